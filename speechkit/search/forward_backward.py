"""How likely each HMM state is at each frame, over all the paths through a transcript's graph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.graph.hmm_graph import Graph
from speechkit.models.gmm.likelihoods import LazyScores, Mixtures, TiledFrames, as_lazy, fill
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

_LEAST_POSTERIOR = 1e-4


@dataclass(frozen=True)
class Occupancy:
    """The posteriors of pdfs, as a sparse matrix by frames. For an alignment, every weight is 1."""

    times: Array
    pdfs: Array
    weights: Array  # the probability of being in the state
    arrivals: Array  # and of having just entered it

    @classmethod
    def empty(cls) -> Self:
        """The occupancy of no frames."""
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))

    def only(self, chosen: Array) -> "Occupancy":
        """The entries that the mask or indices `chosen` pick."""
        return Occupancy(self.times[chosen], self.pdfs[chosen], self.weights[chosen], self.arrivals[chosen])

    @classmethod
    def joined(cls, parts: Sequence[Self], offsets: Array) -> Self:
        """The occupancy of utterances laid end to end, each starting at its offset."""
        times = np.concatenate([part.times + offset for part, offset in zip(parts, offsets, strict=False)])
        rest = zip(*((part.pdfs, part.weights, part.arrivals) for part in parts), strict=True)
        return cls(times, *map(np.concatenate, rest))


def forward_backward(
    graph: Graph, hmms: Hmms, blocks: Iterable[Array | LazyScores], beam: float = np.inf
) -> tuple[Occupancy, float] | None:
    """The occupancy and the total log-likelihood, or None if no path is within `beam` nats of the best.

    `blocks` are log-likelihoods of `graph.pdfs`, and lazy ones must come in one block. Only arcs within an
    HMM may lead to an earlier node, so that the nodes alive at one frame form a narrow band.
    """
    parts = [as_lazy(block) for block in blocks]
    lazy = parts[0] if len(parts) == 1 else as_lazy(np.concatenate([part.table for part in parts]))
    scores = lazy.table
    common = (graph.first_arc, graph.arc_target, graph.arc_cost, graph.node_column, graph.final)
    transitions = hmms.transitions[graph.pdfs]
    room = 64 * len(scores)
    bands = np.empty((len(scores), 3), np.int64)
    while True:
        trellis = np.empty((room, 2))
        total = _forward(*common, transitions, *lazy, graph.start, float(beam), bands, trellis)
        if not np.isnan(total):
            break
        room *= 4
    if total == -np.inf:
        return None
    _backward(*common, transitions, scores, total, bands, trellis)
    lows, highs, places = bands.T
    kept = np.flatnonzero(trellis[: places[-1] + highs[-1] - lows[-1], 0] > _LEAST_POSTERIOR)
    times = (np.searchsorted(places, kept, side="right") - 1).astype(np.int32)
    pdfs = graph.pdfs[graph.node_column[kept - places[times] + lows[times]]]
    return Occupancy(times, pdfs, trellis[kept, 0], trellis[kept, 1]), total


@kernel
def _log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))"""
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if low > high - 25 else high


@kernel
def _forward(
    first_arc: Array,
    arc_target: Array,
    arc_cost: Array,
    node_column: Array,
    final: Array,
    transitions: Array,
    scores: Array,
    mixtures: Mixtures,
    tiled: TiledFrames,
    start: int,
    beam: float,
    bands: Array,
    trellis: Array,
) -> float:
    """The forward pass. Gives the total log-likelihood, or NaN if `trellis` is too small.

    `bands` gets each frame's first node, end node and place in `trellis`. That gets log α, and the part of
    it that has just entered the node.
    """
    alpha, entering = np.full(len(final), -np.inf), np.full(len(final), -np.inf)
    entering[start] = 0.0
    low, high, place, total = start, start + 1, 0, -np.inf
    for time in range(len(scores) + 1):
        best, node = -np.inf, low
        while node < high:
            column = node_column[node]
            leaving = alpha[node] + transitions[column, 1] if column >= 0 else entering[node]
            if leaving > -np.inf:
                for arc in range(first_arc[node], first_arc[node + 1]):
                    target = arc_target[arc]
                    entering[target] = _log_add(entering[target], leaving - arc_cost[arc])
                    low, high = min(low, target), max(high, target + 1)
            if time == len(scores):
                total = _log_add(total, leaving - final[node])
            node += 1
        if time == len(scores):
            break
        for node in range(low, high):
            column = node_column[node]
            if column >= 0 and max(entering[node], alpha[node]) > -np.inf:
                if np.isnan(scores[time, column]):
                    fill(scores, mixtures, tiled, time, column)
                entering[node] += scores[time, column]
                alpha[node] = _log_add(
                    entering[node], alpha[node] + transitions[column, 0] + scores[time, column]
                )
                best = max(best, alpha[node])
        if best == -np.inf:
            break
        first, end = high, low
        for node in range(low, high):
            if alpha[node] > best - beam:
                first, end = min(first, node), node + 1
            else:
                alpha[node] = entering[node] = -np.inf
        if place + end - first > len(trellis):
            return np.nan
        low, high = first, end
        bands[time, 0], bands[time, 1], bands[time, 2] = low, high, place
        for node in range(low, high):
            trellis[place, 0], trellis[place, 1], entering[node] = alpha[node], entering[node], -np.inf
            place += 1
    return total


@kernel
def _backward(
    first_arc: Array,
    arc_target: Array,
    arc_cost: Array,
    node_column: Array,
    final: Array,
    transitions: Array,
    scores: Array,
    total: float,
    bands: Array,
    trellis: Array,
) -> None:
    """The backward pass, which turns both columns of `trellis` into posteriors."""
    onward = np.full(len(final), -np.inf)  # the log-likelihood of the rest, on entering a node next
    later_low, later_high = len(final), len(final)  # the band of the frame after
    for time in range(len(scores) - 1, -1, -1):
        low, high, place = bands[time, 0], bands[time, 1], bands[time, 2]
        betas = np.full(high - low, -np.inf)
        for node in range(max(later_high, high) - 1, low - 1, -1):
            column = node_column[node]
            if column >= 0 and (node >= high or trellis[place + node - low, 0] == -np.inf):
                continue
            leaving = -np.float64(final[node]) if time == len(scores) - 1 else -np.inf
            for arc in range(first_arc[node], first_arc[node + 1]):
                leaving = _log_add(leaving, onward[arc_target[arc]] - arc_cost[arc])
            if column >= 0:
                staying = onward[node] + transitions[column, 0]
                betas[node - low] = _log_add(staying, leaving + transitions[column, 1])
            else:
                onward[node] = leaving
        for node in range(min(later_low, low), max(later_high, high)):
            onward[node] = -np.inf
        for node in range(low, high):
            beta, cell = betas[node - low], trellis[place + node - low]
            if beta > -np.inf:
                onward[node] = beta + scores[time, node_column[node]]
            likely = cell[0] + beta - total > -20
            cell[0] = np.exp(cell[0] + beta - total) if likely else 0.0
            cell[1] = np.exp(cell[1] + beta - total) if likely else 0.0
        later_low, later_high = low, high
