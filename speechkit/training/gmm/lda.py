"""Linear discriminant analysis: the directions that best separate the HMM states."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.runtime.arrays import Array, Frames
from speechkit.training.tree_statistics import sum_rows

_RIDGE = 1e-6  # of each dimension's variance, since spliced frames can be linearly dependent


@dataclass(frozen=True)
class LdaStats:
    """The count and the sum of each class's frames, and the scatter of all frames."""

    counts: Array  # (classes,)
    sums: Array  # (classes, dim)
    scatter: Array  # (dim, dim) the sum of x xᵀ

    def __add__(self, other: Self) -> Self:
        return type(self)(self.counts + other.counts, self.sums + other.sums, self.scatter + other.scatter)


def accumulate(frames: Frames, classes: Array, class_count: int) -> LdaStats:
    """The statistics of `frames` (frames, dim), whose `classes` (frames,) are below `class_count`."""
    exact = frames.astype(np.float64)
    return LdaStats(
        np.bincount(classes, minlength=class_count), sum_rows(exact, classes, class_count), exact.T @ exact
    )


def solve(stats: LdaStats, dim: int) -> Array:
    """The LDA transform [A b], of shape (dim, dimensions before + 1).

    After it the mean is zero, and the covariance within classes is the identity.
    """
    seen, total = stats.counts > 0, max(stats.counts.sum(), 1)
    mean = stats.sums.sum(axis=0) / total
    mean_scatter = (stats.sums[seen].T / stats.counts[seen]) @ stats.sums[seen] / total
    within, between = stats.scatter / total - mean_scatter, mean_scatter - np.outer(mean, mean)
    within += _RIDGE * np.diag(np.maximum(np.diag(within + between), _RIDGE * (1 + mean**2)))
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    matrix = np.linalg.eigh(whiten @ between @ whiten.T)[1].T[::-1][:dim] @ whiten
    return np.column_stack([matrix, -matrix @ mean])
