"""Forced alignment of an utterance to its transcript."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import Graph
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignment
from speechkit.search.banded import UNALIGNED, JoinedGraphs, best_nodes
from speechkit.search.forward_backward import Occupancy, forward_backward
from speechkit.search.viterbi import Path, SearchSettings, best_path

ACOUSTIC_SCALE = 0.1  # Kaldi's scripts align at this scale, so that a beam means the same here


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    beam: float = option(20.0, "Beam for alignment, in log-likelihood times 0.1. inf turns it off.", above=0)
    retry_beam: float = option(200.0, "Beam for a second try, if no path survives. 0 makes none.", least=0)

    @property
    def beams(self) -> list[float]:
        """The beams to try, in order."""
        return [self.beam, self.retry_beam] if self.retry_beam > self.beam else [self.beam]


def fewest_frames(graph: Graph) -> int:
    """The frames on the shortest path through a transcript's graph."""
    first_arc, targets = graph.first_arc.tolist(), graph.arc_target.tolist()
    frames, waiting = {graph.start: 0}, deque([graph.start])
    while graph.final[node := waiting.popleft()] == np.inf:
        for target in targets[first_arc[node] : first_arc[node + 1]]:
            if target not in frames:
                frames[target] = frames[node] + 1
                waiting.append(target)
        if not waiting:
            raise UtteranceError("the model's HMMs have no path for its transcript; check their topology")
    return frames[node]


def too_short(frames: int, needed: int) -> UtteranceError:
    """The fault of an utterance that has fewer frames than its transcript needs."""
    return UtteranceError(
        f"it has {frames} frames, but its transcript needs at least {needed}; check that they belong together"
    )


def _failure(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> UtteranceError:
    """The likely reason that no path was found."""
    if (length := int(model.scorer.row_counts(np.array(len(frames))))) < (needed := fewest_frames(graph)):
        return too_short(length, needed)
    return UtteranceError(
        f"no path survived a beam of {options.beams[-1]:g}, so its transcript may not match its audio; "
        "check them, or raise --retry-beam"
    )


def _complete_path(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Path:
    """The best path to the end of `graph`, by the general search, under the first beam that leaves one."""
    for beam in options.beams:
        scores = model.scorer.lazy_log_likelihoods(frames, graph.pdfs)
        path = best_path(graph, model.hmms, scores, SearchSettings(ACOUSTIC_SCALE, beam))
        if path is not None and path.complete:
            return path
    raise _failure(model, graph, frames, options)


def _aligned_nodes(
    model: AcousticModel,
    graphs: JoinedGraphs,
    graph_of: Callable[[int], Graph],
    frames: Frames,
    offsets: Array,
    options: AlignOptions,
) -> tuple[Array, dict[int, str]]:
    """The node of `graphs` at each row of scores, and why any utterance is UNALIGNED, by its number.

    The banded search goes first, and the general one takes the utterances that it leaves.
    """
    rows, faults = offsets_of(model.scorer.row_counts(np.diff(offsets))), {}
    nodes = best_nodes(model, graphs, frames, offsets, ACOUSTIC_SCALE, options.beams)
    if nodes is None:
        nodes = np.full(rows[-1], UNALIGNED, np.int32)
    for index in np.flatnonzero(nodes[rows[:-1]] == UNALIGNED).tolist():
        try:
            path = _complete_path(model, graph_of(index), frames[slice(*offsets[index : index + 2])], options)
        except UtteranceError as fault:
            faults[index] = str(fault)
        else:
            nodes[rows[index] : rows[index + 1]] = graphs.first_node[index] + path.nodes.repeat(path.lengths)
    return nodes, faults


def _arrivals(nodes: Array) -> Array:
    """(time,) True where a path enters a node."""
    return np.append(True, nodes[1:] != nodes[:-1])


def align_frames(model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions) -> Alignment:
    """The likeliest alignment of one utterance's `frames` to the `graph` of its transcript."""
    ends = np.array([0, len(frames)])
    nodes, faults = _aligned_nodes(model, JoinedGraphs.of([graph]), lambda _: graph, frames, ends, options)
    if faults:
        raise UtteranceError(faults[0])
    times = np.flatnonzero(_arrivals(nodes))
    states = graph.states[graph.node_state[nodes[times]], :PDF]
    return Alignment.from_states(states, np.append(times[1:], len(nodes)) - times, list(graph.words))


def best_occupancy(
    model: AcousticModel,
    graphs: JoinedGraphs,
    graph_of: Callable[[int], Graph],
    frames: Frames,
    offsets: Array,
    options: AlignOptions,
) -> tuple[Occupancy, dict[int, str]]:
    """The occupancy of the likeliest paths of a batch, and why any utterance has none, by its number.

    The utterances lie end to end in `frames`, and start at `offsets`. `graph_of` gives one of `graphs` whole.
    """
    nodes, faults = _aligned_nodes(model, graphs, graph_of, frames, offsets, options)
    times, arrivals = np.arange(len(nodes), dtype=np.int32), _arrivals(nodes).astype(float)
    occupancy = Occupancy(times, graphs.pdfs[nodes], np.ones(len(nodes)), arrivals)
    return occupancy.only(nodes != UNALIGNED) if faults else occupancy, faults


def expected_occupancy(
    model: AcousticModel, graph: Graph, frames: Frames, options: AlignOptions
) -> Occupancy:
    """The Baum-Welch occupancy of one utterance: all paths through `graph`, weighted by their posteriors."""
    for beam in options.beams:
        scores = model.scorer.lazy_log_likelihoods(frames, graph.pdfs, whole=True)
        if result := forward_backward(graph, model.hmms, scores, beam / ACOUSTIC_SCALE):
            return result[0]
    raise _failure(model, graph, frames, options)
