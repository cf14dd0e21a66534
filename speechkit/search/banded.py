"""The quick way to align: Viterbi search in a band of each transcript's graph, for many utterances at once.

The nodes of such a graph are in topological order, so those within the beam lie close together, and plain
arrays can stand for the tokens of `viterbi.py`. What is too long for that is left to the search there.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import JUNCTION, Graph
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.likelihoods import Mixtures, score_tile
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.compiling.simd import LANES, load, store

STAYS, UNALIGNED = -1, -2  # in place of an arc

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
        first_node = offsets_of(np.array([len(graph.final) for graph in graphs]))
        first_arc = offsets_of(np.array([len(graph.arc_target) for graph in graphs]))
        parts = [
            (np.append(JUNCTION, g.states[:, PDF]), g.first_arc[:-1] + arc, g.arc_target + node)
            for g, node, arc in zip(graphs, first_node.tolist(), first_arc.tolist(), strict=False)
        ]
        pdfs, arcs, target = (np.concatenate(part, dtype=np.int32) for part in zip(*parts, strict=True))
        final, cost = np.concatenate([g.final for g in graphs]), np.concatenate([g.arc_cost for g in graphs])
        return cls(first_node, pdfs, final, np.append(arcs, first_arc[-1]), target, cost)


def best_arcs(
    model: GmmHmm, graphs: JoinedGraphs, frames: Frames, offsets: Array, scale: float, beams: Sequence[float]
) -> Array:
    """(time,) The arc that leads into each frame, under the first beam in which its utterance has a path.

    `offsets` are where the utterances start. Arcs rise along a path, and from one utterance to the next.
    """
    arcs = np.full(len(frames), UNALIGNED, np.int32)
    if len(frames) * model.gmms.view_count <= _MOST_FRAMES:
        costs = -scale * model.hmms.transitions
        tiled = *model.gmms.tiled(frames), model.gmms.view_count
        room = np.empty(_ROOM, np.int32)
        _search(graphs, costs, *tiled, offsets.astype(np.int64), scale, np.array(beams, float), room, arcs)
    return arcs


@kernel
def _search(
    graphs: JoinedGraphs,
    transitions: Array,
    mixtures: Mixtures,
    tiles: Array,
    views: int,
    offsets: Array,
    scale: float,
    beams: Array,
    taken: Array,
    arcs: Array,
) -> None:
    """`taken[rows[time] + node]` is the arc by which the best path to that node reached it at that time."""
    first_node, pdfs, final, first_arc, target, arc_cost = graphs
    scratch = np.empty((mixtures.largest + 1) * LANES, np.float32)
    scores = np.empty(len(transitions) * LANES, np.float32)  # of each pdf, in the tile that `scored` names
    scored = np.zeros(len(transitions), np.int64)  # counted from 1
    now, following = np.empty(len(pdfs)), np.empty(len(pdfs))
    rows = np.empty(len(arcs), np.int64)
    for utterance in range(len(offsets) - 1):
        start, end = np.int64(first_node[utterance]), np.int64(first_node[utterance + 1])
        for beam in beams:
            for node in range(start, end):
                now[node] = following[node] = np.inf
            low, high, limit, used, now[start] = start, start + 1, _NEVER, np.int64(0), 0.0
            for time in range(offsets[utterance], offsets[utterance + 1]):
                if used + end - low > len(taken):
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
                        own = np.uint64(pdfs[here])
                        if cost + transitions[own, 0] <= following[here]:
                            following[here], taken[np.uint64(row + index)] = cost + transitions[own, 0], STAYS
                        cost += transitions[own, 1]
                    for arc in range(np.uint64(first_arc[here]), np.uint64(first_arc[np.uint64(index + 1)])):
                        there = np.uint64(target[arc])
                        if cost + arc_cost[arc] < following[there]:
                            following[there], taken[np.uint64(row + target[arc])] = cost + arc_cost[arc], arc
                            reach = max(reach, target[arc] + 1)
                used, best, tile = used + reach - low, np.inf, time // LANES
                for index in range(low, reach):
                    here = np.uint64(index)
                    if following[here] < np.inf:
                        pdf = np.int64(pdfs[here])
                        if scored[np.uint64(pdf)] != tile + 1:
                            scored[np.uint64(pdf)] = tile + 1
                            score_tile(mixtures, tiles, views, tile, pdf, scratch)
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
                    arcs[time] = taken[rows[time] + last]
                    while arcs[time] != STAYS and first_arc[last] > arcs[time]:  # back to the arc's source
                        last -= 1
                break
