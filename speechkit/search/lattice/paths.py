"""Paths through a lattice. A path is an array of the numbers of its arcs, from first to last."""

from typing import NamedTuple

import numpy as np

from speechkit.io.annotations.ctm import FrameSpan
from speechkit.runtime.arrays import Array, concatenated_ranges
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.grouping import sort_by_group
from speechkit.search.alignment import Alignment
from speechkit.search.lattice.lattice import FRAMES, NO_WORD, Lattice

_MOST_CELLS = 1 << 26  # of a table with a row for each node, which is then about a gigabyte


def node_costs(lattice: Lattice, costs: Array, *, summed: bool = False) -> tuple[Array, Array]:
    """Two (nodes,) arrays: the least cost from the start to each node, and from each node to the end.

    `costs` has one for each arc. With `summed`, each is minus the log of the sum over paths of exp(−cost).
    """
    if np.shape(costs) != lattice.arcs.shape:  # the kernel does not check its indices
        raise ValueError(f"costs of the shape {np.shape(costs)} do not fit {len(lattice.arcs)} arcs")
    forward, backward = np.full((2, len(lattice.times)), np.inf)
    forward[0] = backward[-1] = 0.0
    sources, targets = (lattice.arcs[end].astype(np.int32) for end in ("source", "target"))
    costs = np.array(costs, np.float64)
    _relax(sources, targets, costs, summed, forward)
    _relax(targets[::-1].copy(), sources[::-1].copy(), costs[::-1].copy(), summed, backward)
    if not np.isfinite(forward[-1]):
        raise UtteranceError("no path of its lattice has a finite cost; use less extreme weights")
    return forward, backward


@kernel
def _relax(sources: Array, targets: Array, costs: Array, summed: bool, reached: Array) -> None:
    """Carry the costs in `reached` (nodes,) along each arc in turn."""
    for arc in range(len(costs)):
        old, new = reached[targets[arc]], reached[sources[arc]] + costs[arc]
        least = min(old, new)
        if summed and least < np.inf:
            least -= np.log1p(np.exp(least - max(old, new)))
        reached[targets[arc]] = least


class Incoming(NamedTuple):
    """A lattice's arcs in the order of their targets, as kernels take them."""

    first: Array  # (nodes + 1,) where the arcs into each node start
    arcs: Array  # the number of each in the lattice
    sources: Array
    words: Array


def incoming_arcs(lattice: Lattice) -> Incoming:
    """The arcs that enter each node."""
    order, first = sort_by_group(lattice.arcs["target"], len(lattice.times))
    return Incoming(first, order, lattice.arcs["source"][order], lattice.arcs["word"][order])


def check_cells(cells: int, task: str, remedy: str = "cut it into shorter utterances") -> None:
    """Refuse a lattice for which `task` would need a table of too many cells."""
    if cells > _MOST_CELLS:
        raise UtteranceError(
            f"its lattice is too large for {task}, which needs {cells:,} cells "
            f"and may have {_MOST_CELLS:,}; {remedy}"
        )


def best_path(lattice: Lattice, costs: Array) -> Array:
    """The arcs of the path of least cost, where `costs` has one for each arc."""
    _, backward = node_costs(lattice, costs)
    sources, targets = lattice.arcs["source"], lattice.arcs["target"]
    best_arcs = np.flatnonzero(costs + backward[targets] == backward[sources])[::-1]
    leaving = np.zeros(len(backward), np.int64)
    leaving[sources[best_arcs]] = best_arcs
    path, node = [], 0
    while node < len(backward) - 1:
        path.append(leaving[node])
        node = targets[path[-1]]
    return np.array(path, np.int64)


def word_arcs(lattice: Lattice, path: Array) -> Array:
    """(words,) The rows of `lattice.arcs` on `path` that have a word."""
    arcs = lattice.arcs[path]
    return arcs[arcs["word"] != NO_WORD]


def path_words(lattice: Lattice, path: Array) -> list[str]:
    """The words of `path`."""
    return [lattice.words[word - 1] for word in word_arcs(lattice, path)["word"].tolist()]


def word_spans(lattice: Lattice, path: Array) -> list[FrameSpan]:
    """The spelling and frames of each word of `path`."""
    arcs = word_arcs(lattice, path)
    starts, ends = (lattice.times[arcs[end]].tolist() for end in ("source", "target"))
    return list(map(FrameSpan, path_words(lattice, path), starts, ends))


def path_alignment(lattice: Lattice, path: Array) -> Alignment:
    """The HMM state of each frame of `path`, and its words."""
    arcs = lattice.arcs[path]
    rows = concatenated_ranges(arcs["first_visit"], arcs["end_visit"] - arcs["first_visit"])
    if not len(rows):
        raise UtteranceError("its lattice has no HMM states; use one from decode --write-lattices")
    visits = lattice.visits[rows]
    return Alignment.from_states(visits[:, :FRAMES], visits[:, FRAMES], path_words(lattice, path))
