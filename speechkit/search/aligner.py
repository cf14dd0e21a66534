"""Forced alignment of an utterance to its transcript."""

from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Frames, offsets_of
from speechkit.errors import UtteranceError
from speechkit.models.gmm_hmm import scores_on_demand
from speechkit.models.hmm import AcousticModel
from speechkit.options import Options, option
from speechkit.search.alignment import Alignment
from speechkit.search.context import PDF
from speechkit.search.forward_backward import Occupancy, forward_backward
from speechkit.search.graph import JUNCTION, Graph
from speechkit.search.viterbi import Path, Search, best_path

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
        path = best_path(graph, model.hmms, scores, Search(_ACOUSTIC_SCALE, beam))
        if path is not None and path.complete:
            return path
    raise _failure(graph, frames, options)


def align_frames(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Alignment:
    """The likeliest path."""
    return Alignment.from_path(_complete_path(model, graph, frames, options), graph)


def best_occupancy(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Occupancy:
    """The likeliest path alone."""
    path, arrivals = _complete_path(model, graph, frames, options), np.zeros(len(frames))
    arrivals[offsets_of(path.lengths)[:-1]] = 1
    pdfs = graph.states[graph.node_state[path.nodes], PDF].repeat(path.lengths)
    return Occupancy(np.arange(len(frames), dtype=np.int32), pdfs, np.ones(len(frames)), arrivals)


def expected_occupancy(
    model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions
) -> Occupancy:
    """All paths, each weighted by its probability."""
    for beam in options.beams:
        scores = scores_on_demand(model, frames, graph.pdfs, whole=True)
        if found := forward_backward(graph, model.hmms, scores, beam / _ACOUSTIC_SCALE):
            return found[0]
    raise _failure(graph, frames, options)
