"""The posterior probabilities of a lattice's arcs and words."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.lattice.lattice import Lattice
from speechkit.search.lattice.paths import node_costs, word_arcs


def arc_posteriors(lattice: Lattice, costs: Array) -> Array:
    """(arcs,) The probability that a path takes each arc, if a path's is in proportion to exp(−its cost)."""
    forward, backward = node_costs(lattice, costs, summed=True)
    through = forward[lattice.arcs["source"]] + costs + backward[lattice.arcs["target"]]
    return np.exp(np.minimum(forward[-1] - through, 0.0))


def word_posteriors(lattice: Lattice, posteriors: Array, path: Array) -> Array:
    """(words,) The posterior of each word of `path`, from the `posteriors` of all arcs.

    At each frame of the word, the arcs of the same word that cover the frame are summed, and the greatest
    sum is taken: C_max of Wessel, Schlüter, Macherey and Ney (2001).
    """
    stride = int(lattice.times.max()) + 2

    def spans(arcs: Array) -> Array:
        """(2, arcs) Starts and ends on one axis, which has a stretch for each word. None is empty."""
        starts, ends = lattice.times[arcs["source"]], lattice.times[arcs["target"]]
        return arcs["word"].astype(np.int64) * stride + np.stack([starts, np.maximum(ends, starts + 1)])

    wanted = spans(word_arcs(lattice, path))
    points, point_of = np.unique(spans(lattice.arcs).ravel(), return_inverse=True)
    sums = np.cumsum(np.bincount(point_of, np.concatenate([posteriors, -posteriors])))
    bounds = np.searchsorted(points, wanted).T.tolist()
    return np.array([sums[start:end].max() for start, end in bounds]).clip(0.0, 1.0)
