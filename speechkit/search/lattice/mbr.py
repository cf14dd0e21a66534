"""Minimum-Bayes-risk decoding: the words with the fewest expected errors.

H. Xu, D. Povey, L. Mangu and J. Zhu, "Minimum Bayes risk decoding and system combination based on a recursion
for edit distance", Computer Speech and Language 25 (2011).

The hypothesis has a slot for each word, and an empty one between words and at each end. The lattice is
aligned to the slots, each slot takes its likeliest word, and this is repeated until nothing changes. A node
is aligned only to the slots near its time, so that time and memory are linear in the utterance's length.
"""

from dataclasses import dataclass

import numpy as np

from speechkit.io.annotations.ctm import FrameSpan
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.oracle import Band, nearest_path
from speechkit.search.lattice.paths import Incoming, best_path, incoming_arcs, node_costs, word_arcs

_WIDTH = 24  # slots on each side of a node's time
_DELTA = 1e-5  # the paper's δ, which makes an inserted word take an empty slot if it can
_TIE = 1e-9  # closer distances are equal; otherwise rounding would choose among alignments, and so words
_ITERATIONS = 100
_TASK = "--mbr"
_MATCH, _INSERTION, _DELETION = range(3)


@dataclass(frozen=True)
class MbrHypothesis:
    """A word sequence, which need not be that of any one path."""

    labels: Array  # (words,) as on the lattice's arcs
    spans: list[FrameSpan]
    posteriors: Array  # (words,)
    risk: float  # an upper bound on the expected number of errors

    def nearest_path(self, lattice: Lattice, costs: Array) -> Array:
        """The path of `lattice` that is the fewest word errors away."""
        band = Band.around(lattice.times, np.array([span.start for span in self.spans]), _WIDTH, _TASK)
        return nearest_path(lattice, costs, lattice.arcs["word"], self.labels, band)


def mbr_hypothesis(lattice: Lattice, costs: Array) -> MbrHypothesis:
    """The words of least risk that are found from the best path, if a path's probability is exp(−cost)."""
    forward, _ = node_costs(lattice, costs, summed=True)
    incoming, times = incoming_arcs(lattice), lattice.times.astype(np.float64)
    # The probability that a path into an arc's target came by that arc.
    weights = np.exp(forward[lattice.arcs["target"]] - forward[lattice.arcs["source"]] - costs)[incoming.arcs]
    targets = lattice.arcs["target"][incoming.arcs]
    weights /= np.bincount(targets, weights)[targets]  # large costs leave errors that would break ties
    best = word_arcs(lattice, best_path(lattice, costs))
    labels, starts, ends = best["word"], times[best["source"]], times[best["target"]]
    for _ in range(_ITERATIONS):
        slots = np.full(2 * len(labels) + 1, NO_WORD, np.int32)
        slots[1::2] = labels
        slot_times = np.append(np.column_stack([starts, (starts + ends) / 2]), times[-1])
        band = Band.around(times, np.maximum.accumulate(slot_times), _WIDTH, _TASK)
        risk, pairs = _align(incoming, weights, times, slots, band, len(lattice.words) + 1)
        slot, word = np.divmod(pairs[:, 0].astype(np.int64), len(lattice.words) + 1)
        order = np.lexsort([word != slots[slot], -pairs[:, 1], slot])  # a tie changes nothing
        winners = order[np.diff(slot[order], prepend=-1) > 0]
        spoken = winners[word[winners] != NO_WORD]
        labels, posteriors = word[spoken], pairs[spoken, 1]
        starts, ends = pairs[spoken, 2:].T / posteriors
        if np.array_equal(word[winners], slots):
            break
    words = [lattice.words[label - 1] for label in labels.tolist()]
    return MbrHypothesis(
        labels, list(map(FrameSpan, words, *_apart(starts, ends))), posteriors.clip(0, 1), risk
    )


def _apart(starts: Array, ends: Array) -> list[list[int]]:
    """Whole frames for words with these mean starts and ends. Two that overlap meet half way."""
    middles = (ends[:-1] + starts[1:]) / 2
    bounds = np.column_stack([starts, ends])
    bounds[1:, 0], bounds[:-1, 1] = np.maximum(starts[1:], middles), np.minimum(ends[:-1], middles)
    return np.maximum.accumulate(np.rint(bounds).astype(np.int64).ravel()).reshape(-1, 2).T.tolist()


@kernel
def _along_arc(
    distances: Array, band: Band, source: int, target: int, word: int, slots: Array, row: Array, moves: Array
) -> None:
    """Write to `row` the edit distance to each column after one arc, and to `moves` the last edit."""
    low, high, there = band.low[source], band.high[source], band.origin[source]
    for column in range(low, band.high[target] + 1):
        least, move = np.inf, _MATCH
        if low < column <= high + 1:
            least = distances[there + column - 1] + (word != slots[column - 1])
        if column <= high:
            inserted = distances[there + column] + (word != NO_WORD) * (1 + _DELTA)
            if inserted < least - _TIE:
                least, move = inserted, _INSERTION
        if column > low:
            deleted = row[column - 1] + (slots[column - 1] != NO_WORD)
            if deleted < least - _TIE:
                least, move = deleted, _DELETION
        row[column], moves[column] = least, move


@kernel
def _align(
    incoming: Incoming, weights: Array, times: Array, slots: Array, band: Band, labels: int
) -> tuple[float, Array]:
    """The expected edit distance from the lattice to `slots`, and the statistics of the words in each slot.

    Each pair has a row: slot × `labels` + word, its posterior γ, and γ times its mean start and end.
    """
    distances, flows = np.zeros(band.cells), np.zeros(band.cells)  # the paper's α′ and β′
    row, moves = np.empty(len(slots) + 1), np.empty(len(slots) + 1, np.int8)
    for column in range(band.high[0]):
        distances[column + 1] = distances[column] + (slots[column] != NO_WORD)
    for node in range(1, len(times)):
        for arc in range(incoming.first[node], incoming.first[node + 1]):
            _along_arc(distances, band, incoming.sources[arc], node, incoming.words[arc], slots, row, moves)
            for column in range(band.low[node], band.high[node] + 1):
                distances[band.origin[node] + column] += weights[arc] * row[column]

    # The first rows are those of no word in each slot.
    numbers, sums = {0: 0}, [0.0] * (4 * len(slots))
    for slot in range(len(slots)):
        numbers[slot * labels], sums[4 * slot] = slot, slot * labels
    flows[-1] = 1.0
    for node in range(len(times) - 1, 0, -1):
        for arc in range(incoming.first[node], incoming.first[node + 1]):
            source, word, flow = incoming.sources[arc], incoming.words[arc], 0.0
            _along_arc(distances, band, source, node, word, slots, row, moves)
            for column in range(band.high[node], band.low[source] - 1, -1):
                if column >= band.low[node]:
                    flow += weights[arc] * flows[band.origin[node] + column]
                if flow == 0:
                    continue
                if moves[column] == _DELETION:
                    sums[4 * (column - 1) + 1] += flow
                    continue
                flows[band.origin[source] + column - (moves[column] == _MATCH)] += flow
                if moves[column] == _MATCH:
                    pair = (column - 1) * labels + word
                    place = 4 * numbers.setdefault(pair, len(numbers))
                    while len(sums) < place + 4:
                        sums.append(0.0)
                    sums[place] = pair
                    sums[place + 1] += flow
                    sums[place + 2] += flow * times[source]
                    sums[place + 3] += flow * times[node]
                flow = 0.0
    flow = 0.0
    for column in range(band.high[0], 0, -1):
        flow += flows[column]
        sums[4 * (column - 1) + 1] += flow
    pairs = np.empty((len(numbers), 4))
    for place in range(len(sums)):
        pairs[place // 4, place % 4] = sums[place]
    return distances[-1], pairs
