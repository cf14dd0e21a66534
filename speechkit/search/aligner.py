"""Forced alignment of an utterance to its transcript."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import JUNCTION, Graph
from speechkit.models.gmm.gmm_hmm import GmmHmm, scores_on_demand
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment
from speechkit.search.banded import UNALIGNED, JoinedGraphs, best_arcs
from speechkit.search.forward_backward import Occupancy, forward_backward
from speechkit.search.viterbi import Path, SearchSettings, best_path

_ACOUSTIC_SCALE = 0.1  # Kaldi's scripts align at this scale, so that a beam means the same here


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    beam: float = option(20.0, "Beam for alignment, in log-likelihood times 0.1. inf turns it off.", above=0)
    retry_beam: float = option(200.0, "Beam for a second try, if no path survives. 0 makes none.", least=0)

    @property
    def beams(self) -> list[float]:
        return [self.beam, self.retry_beam] if self.retry_beam > self.beam else [self.beam]


def fewest_frames(graph: Graph) -> int:
    """The length of the shortest path through a transcript's graph."""
    nodes = len(graph.node_state)
    frames = [nodes] * nodes
    frames[graph.start] = 0
    emits = (graph.node_state != JUNCTION).tolist()
    first_arc, targets = graph.first_arc.tolist(), graph.arc_target.tolist()
    for node in range(nodes):
        for target in targets[first_arc[node] : first_arc[node + 1]]:
            frames[target] = min(frames[target], frames[node] + emits[target])
    return min(count for count, final in zip(frames, graph.final, strict=True) if final < float("inf"))


def too_short(frames: int, needed: int) -> UtteranceError:
    return UtteranceError(
        f"it has {frames} frames, but its transcript needs at least {needed}; check that they belong together"
    )


def _failure(graph: Graph, frames: Frames, options: AlignOptions) -> UtteranceError:
    if len(frames) < (needed := fewest_frames(graph)):
        return too_short(len(frames), needed)
    return UtteranceError(
        f"no path survived a beam of {options.beams[-1]:g}, so its transcript may not match its audio; "
        "check them, or raise --retry-beam"
    )


def _complete_path(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Path:
    for beam in options.beams:
        scores = scores_on_demand(model, frames, graph.pdfs)
        path = best_path(graph, model.hmms, scores, SearchSettings(_ACOUSTIC_SCALE, beam))
        if path is not None and path.complete:
            return path
    raise _failure(graph, frames, options)


def align_frames(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Alignment:
    """The likeliest path through a transcript's graph."""
    if isinstance(model, GmmHmm):
        ends = np.array([0, len(frames)])
        arcs = best_arcs(model, JoinedGraphs.of([graph]), frames, ends, _ACOUSTIC_SCALE, options.beams)
        if len(times := np.flatnonzero(arcs >= 0)):
            states = graph.states[graph.node_state[graph.arc_target[arcs[times]]], :PDF]
            words = [graph.words[word - 1] for word in graph.arc_word[arcs[times]].tolist() if word]
            return Alignment.from_states(states, np.append(times[1:], len(frames)) - times, words)
    return Alignment.from_path(_complete_path(model, graph, frames, options), graph)


def best_occupancy(
    model: GmmHmm,
    graphs: JoinedGraphs,
    graph_of: Callable[[int], Graph],
    frames: Frames,
    offsets: Array,
    options: AlignOptions,
) -> tuple[Occupancy, dict[int, str]]:
    """The likeliest paths of utterances end to end, and why any of them has none, by its number."""
    arcs = best_arcs(model, graphs, frames, offsets, _ACOUSTIC_SCALE, options.beams)
    pdfs = graphs.pdfs[graphs.target[np.maximum.accumulate(arcs).clip(0)]]
    arrivals, kept, faults = (arcs >= 0).astype(float), np.ones(len(arcs), bool), {}
    for index in np.flatnonzero(arcs[offsets[:-1]] == UNALIGNED).tolist():
        span, graph = slice(*offsets[index : index + 2]), graph_of(index)
        try:
            path = _complete_path(model, graph, frames[span], options)
        except UtteranceError as fault:
            kept[span], faults[index] = False, str(fault)
        else:
            pdfs[span] = graph.states[graph.node_state[path.nodes], PDF].repeat(path.lengths)
            arrivals[span.start + offsets_of(path.lengths)[:-1]] = 1
    found = Occupancy(np.arange(len(arcs), dtype=np.int32), pdfs, np.ones(len(arcs)), arrivals)
    return found.only(kept) if faults else found, faults


def expected_occupancy(
    model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions
) -> Occupancy:
    """All paths, each weighted by its probability."""
    for beam in options.beams:
        scores = scores_on_demand(model, frames, graph.pdfs, whole=True)
        if found := forward_backward(graph, model.hmms, scores, beam / _ACOUSTIC_SCALE):
            return found[0]
    raise _failure(graph, frames, options)
