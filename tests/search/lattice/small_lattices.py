"""Small random lattices, and all of their paths."""

from collections.abc import Iterator

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.lattice.lattice import ARC, Lattice


def random_lattice(seed: int, nodes: int = 7, words: str = "abc") -> Lattice:
    """A lattice with pauses and parallel arcs. Each arc visits one state, of the phone 2 + its label."""
    rng = np.random.default_rng(seed)
    times = np.cumsum([0, *rng.integers(1, 4, nodes - 1)]).astype(np.int32)
    ends = [
        (source, min(source + step, nodes - 1))
        for source in range(nodes - 1)
        for step in (1, *rng.integers(1, 4, rng.integers(0, 3)))
    ]
    arcs = np.zeros(len(ends), ARC)
    arcs["source"], arcs["target"] = np.transpose(ends)
    arcs["word"] = rng.integers(0, len(words) + 1, len(arcs))
    arcs["first_visit"], arcs["end_visit"] = np.arange(len(arcs)), np.arange(len(arcs)) + 1
    arcs["graph"], arcs["acoustic"] = rng.uniform(0, 2, len(arcs)), rng.uniform(-5, 15, len(arcs))
    spoken, frames = arcs["word"] > 0, times[arcs["target"]] - times[arcs["source"]]
    visits = np.column_stack([spoken * (arcs["word"] + 1), spoken * 4, 0 * frames, frames])
    return Lattice(tuple(words), times, arcs, visits.astype(np.int32))


def all_paths(lattice: Lattice, node: int = 0) -> Iterator[Array]:
    """Yield the arcs of every path from `node` to the end."""
    if node == len(lattice.times) - 1:
        yield np.zeros(0, int)
    for arc in np.flatnonzero(lattice.arcs["source"] == node):
        for rest in all_paths(lattice, lattice.arcs["target"][arc]):
            yield np.array([arc, *rest])
