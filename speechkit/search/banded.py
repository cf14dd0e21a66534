"""The quick way to align: Viterbi search in a band of each transcript's graph, for many utterances at once.

The HMMs of such a graph are in topological order, so the nodes within the beam lie close together, and plain
arrays can stand for the tokens of `viterbi.py`. Threads that return to Python for each short utterance lose
more in handing over the GIL than a second core gains. What is too long for this is left to `viterbi.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import JUNCTION, Graph
from speechkit.models.gmm.likelihoods import Mixtures, TiledFrames, score_tile
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.compiling.simd import LANES, load, store

UNALIGNED = -1  # in place of a node

_ROOM = 1 << 22  # nodes in the bands of all the frames of one utterance
_MOST_FRAMES = 1 << 18  # in one call, counted once for each class of a transform
_NEVER = 1e300  # a cost


class JoinedGraphs(NamedTuple):
    """Transcripts' graphs end to end. Each begins with its start."""

    first_node: Array  # (graphs + 1,)
    pdfs: Array  # (nodes,) JUNCTION for a start
    final: Array
    first_arc: Array
    target: Array
    cost: Array

    @classmethod
    def of(cls, graphs: Sequence[Graph]) -> Self:
        """Join graphs from `transcript_graph`, renumbering their nodes and arcs."""
        first_node = offsets_of(np.array([len(graph.final) for graph in graphs]))
        first_arc = offsets_of(np.array([len(graph.arc_target) for graph in graphs]))
        parts = [
            (np.append(JUNCTION, g.states[:, PDF]), g.first_arc[:-1] + arc, g.arc_target + node)
            for g, node, arc in zip(graphs, first_node.tolist(), first_arc.tolist(), strict=False)
        ]
        pdfs, arcs, target = (np.concatenate(part, dtype=np.int32) for part in zip(*parts, strict=True))
        final, cost = np.concatenate([g.final for g in graphs]), np.concatenate([g.arc_cost for g in graphs])
        return cls(first_node, pdfs, final, np.append(arcs, first_arc[-1]), target, cost)


def best_nodes(
    model: AcousticModel,
    graphs: JoinedGraphs,
    frames: Frames,
    offsets: Array,
    scale: float,
    beams: Sequence[float],
) -> Array | None:
    """(time,) The node of each frame on its utterance's best path, under the first beam that leaves one.

    `offsets` are where the utterances start in `frames`, and `scale` is the acoustic scale. An utterance
    with no path, or too long for the room here, is UNALIGNED. Gives None if the scorer gives no tiles.
    """
    if (tiled := model.scorer.tiled(frames, _MOST_FRAMES)) is None:
        return None
    nodes, costs = np.full(len(frames), UNALIGNED, np.int32), -scale * model.hmms.transitions
    (mixtures, tiles), step_back = tiled, model.hmms.phones.topology.longest_step_back
    offsets, room = offsets.astype(np.int64), np.empty(_ROOM, np.int32)
    _search(graphs, costs, mixtures, tiles, offsets, scale, np.array(beams, float), step_back, room, nodes)
    return nodes


@kernel
def _search(
    graphs: JoinedGraphs,
    transitions: Array,
    mixtures: Mixtures,
    tiled: TiledFrames,
    offsets: Array,
    scale: float,
    beams: Array,
    step_back: int,
    before: Array,
    nodes: Array,
) -> None:
    """Fill `nodes`. `before[rows[time] + node]` is where the best path to that node stood a frame earlier."""
    first_node, pdfs, final, first_arc, target, arc_cost = graphs
    _, tiles, class_count, scratch = tiled
    scores = np.empty(len(transitions) * LANES, np.float32)  # of each pdf, in the tile that `scored` names
    scored = np.zeros(len(transitions), np.int64)  # counted from 1
    now, following = np.empty(len(pdfs)), np.empty(len(pdfs))
    rows = np.empty(len(nodes), np.int64)
    for utterance in range(len(offsets) - 1):
        start, end = np.int64(first_node[utterance]), np.int64(first_node[utterance + 1])
        for beam in beams:
            for node in range(start, end):
                now[node] = following[node] = np.inf
            low, high, limit, used, now[start] = start, start + 1, _NEVER, np.int64(0), 0.0
            for time in range(offsets[utterance], offsets[utterance + 1]):
                low = max(start, low - step_back)
                if used + end - low > len(before):
                    used = np.int64(-1)
                    break
                row = rows[time] = used - low
                reach = high
                for index in range(low, high):
                    here = np.uint64(index)
                    cost, now[here] = now[here], np.inf
                    if not cost <= limit:
                        continue
                    if index != start:
                        source_pdf = np.uint64(pdfs[here])
                        staying = cost + transitions[source_pdf, 0]
                        if staying <= following[here]:
                            following[here], before[np.uint64(row + index)] = staying, index
                        cost += transitions[source_pdf, 1]
                    for arc in range(np.uint64(first_arc[here]), np.uint64(first_arc[np.uint64(index + 1)])):
                        there = np.uint64(target[arc])
                        if cost + arc_cost[arc] < following[there]:
                            following[there] = cost + arc_cost[arc]
                            before[np.uint64(row + target[arc])] = index
                            reach = max(reach, target[arc] + 1)
                used, best, tile = used + reach - low, np.inf, time // LANES
                for index in range(low, reach):
                    here = np.uint64(index)
                    if following[here] < np.inf:
                        pdf = np.int64(pdfs[here])
                        if scored[np.uint64(pdf)] != tile + 1:
                            scored[np.uint64(pdf)] = tile + 1
                            score_tile(mixtures, tiles, class_count, tile, pdf, scratch)
                            store(scores, pdf * LANES, load(scratch, 0))
                        following[here] -= scale * scores[np.uint64(pdf * LANES + time % LANES)]
                        best = min(best, following[here])
                high, limit = reach, min(best + beam, _NEVER)
                while low < high and not following[low] <= limit:
                    following[low], low = np.inf, low + 1
                while low < high and not following[high - 1] <= limit:
                    following[high - 1], high = np.inf, high - 1
                now, following = following, now
            if used < 0:
                break
            last, least = -1, _NEVER
            for node in range(max(low, start + 1), high):
                if now[node] <= limit and now[node] + transitions[pdfs[node], 1] + final[node] < least:
                    last, least = node, now[node] + transitions[pdfs[node], 1] + final[node]
            if last >= 0:
                for time in range(offsets[utterance + 1] - 1, offsets[utterance] - 1, -1):
                    nodes[time], last = last, before[rows[time] + last]
                break
