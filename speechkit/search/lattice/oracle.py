"""The path of a lattice that is the fewest word errors away from a reference."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.paths import Incoming, check_cells, incoming_arcs, node_costs

_DELETION = -1


class Band(NamedTuple):
    """The cells of a table of edit distances that are computed. A column counts the reference's words so far.

    Neither bound of the columns may fall along an arc.
    """

    low: Array  # (nodes,) each node's first column
    high: Array  # its last
    origin: Array  # where its column 0 would be, among the cells of all nodes
    cells: int

    @classmethod
    def between(cls, low: Array, high: Array, task: str) -> Self:
        """The band from `low` to `high`. Refuses one that is too large, naming the `task`."""
        ends = np.cumsum(high - low + 1)
        check_cells(int(ends[-1]), task)
        return cls(low, high, ends - high - 1, int(ends[-1]))

    @classmethod
    def around(cls, times: Array, word_times: Array, width: int, task: str) -> Self:
        """The columns within `width` words of each of the nodes' `times`, given the sorted `word_times`."""
        low = np.maximum(np.searchsorted(word_times, times) - width, 0)
        high = np.minimum(np.searchsorted(word_times, times, side="right") + width, len(word_times))
        low[times == times[0]], high[times == times[-1]] = 0, len(word_times)
        return cls.between(low, high, task)


def oracle_path(lattice: Lattice, costs: Array, reference: Sequence[str]) -> Array:
    """The path with the fewest errors against `reference`, in any letter case, and of those the cheapest."""
    numbers: dict[str, int] = {}
    labels = [NO_WORD, *(numbers.setdefault(word.casefold(), len(numbers) + 1) for word in lattice.words)]
    wanted = np.array([numbers.get(word.casefold(), -1) for word in reference], np.int64)
    low = np.zeros(len(lattice.times), np.int64)
    band = Band.between(low, low + len(wanted), "the oracle")
    return nearest_path(lattice, costs, np.array(labels, np.int32)[lattice.arcs["word"]], wanted, band)


def nearest_path(lattice: Lattice, costs: Array, labels: Array, wanted: Array, band: Band) -> Array:
    """The cheapest of the paths whose `labels` (arcs,) are the fewest edits from `wanted`, within `band`."""
    _, backward = node_costs(lattice, costs)
    sources, incoming = lattice.arcs["source"], incoming_arcs(lattice)
    excess = costs + backward[lattice.arcs["target"]] - backward[sources]
    ties = excess / (1 + 2 * excess.sum())  # under half an error on any path
    moves = _edit(incoming._replace(words=labels[incoming.arcs]), ties[incoming.arcs], wanted, band)
    node, column, path = len(lattice.times) - 1, len(wanted), []
    while node:
        move = int(moves[band.origin[node] + column])
        column -= move % 2
        if move != _DELETION:
            path.append(move // 2)
            node = sources[move // 2]
    return np.array(path[::-1], np.int64)


@kernel
def _edit(incoming: Incoming, ties: Array, wanted: Array, band: Band) -> Array:
    """(cells,) The best move into each cell: _DELETION, or twice an arc, plus 1 if it takes a wanted word."""
    errors, moves = np.full(band.cells, np.inf), np.full(band.cells, _DELETION, np.int32)
    errors[0] = 0.0
    for node in range(len(band.low)):
        here = band.origin[node]
        for arc in range(incoming.first[node], incoming.first[node + 1]):
            source, word = incoming.sources[arc], incoming.words[arc]
            for step in range(1 + (word != NO_WORD)):
                first = max(band.low[node], band.low[source] + step)
                last = min(band.high[node], band.high[source] + step)
                for column in range(first, last + 1):
                    is_error = word != (wanted[column - 1] if step else NO_WORD)
                    reached = errors[band.origin[source] + column - step] + is_error + ties[arc]
                    if reached < errors[here + column]:
                        errors[here + column], moves[here + column] = reached, 2 * incoming.arcs[arc] + step
        for cell in range(here + band.low[node], here + band.high[node]):
            if errors[cell] + 1 < errors[cell + 1]:
                errors[cell + 1], moves[cell + 1] = errors[cell] + 1, _DELETION
    return moves
