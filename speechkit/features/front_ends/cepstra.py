"""From log filter-bank energies to cepstra."""

import numpy as np

from speechkit.runtime.arrays import Array


def dct_matrix(count: int, bins: int) -> Array:
    """The first `count` rows of the orthonormal DCT-II, of shape (count, bins)."""
    matrix = np.sqrt(2 / bins) * np.cos(np.pi / bins * np.outer(np.arange(count), np.arange(bins) + 0.5))
    matrix[0] /= np.sqrt(2)
    return matrix


def lifter_weights(count: int, lifter: float) -> Array:
    """(count,) The weight 1 + (Q / 2) sin(pi i / Q) of cepstrum i, where Q is `lifter`. 0 gives all ones."""
    return 1 + lifter / 2 * np.sin(np.pi * np.arange(count) / lifter) if lifter else np.ones(count)
