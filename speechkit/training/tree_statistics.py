"""One Gaussian's statistics for each HMM state in each context: what a tying tree is grown from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.models.phones import PhoneSet
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import kernel, vector_kernel
from speechkit.search.alignment import JoinedAlignment

_LEAST_VARIANCE = 1e-6  # for a dimension that never varies


def mean_and_variance(count: float, sums: Array, squares: Array) -> tuple[Array, Array]:
    """The mean and the variance (dim,) of `count` frames with these sums. The variance is above zero."""
    mean, square = sums / count, squares / count
    return mean, np.maximum(square - mean**2, _LEAST_VARIANCE * np.maximum(square, 1))


def sum_rows(rows: Array, groups: Array, count: int) -> Array:
    """(count, dim) The float64 sum of the `rows` (n, dim) in each group. `groups` (n,) are below `count`."""
    sums = np.zeros((count, rows.shape[1]))
    _add_rows(np.ascontiguousarray(rows, np.float64), groups.astype(np.int64), sums)
    return sums


@kernel
def _add_rows(rows: Array, groups: Array, sums: Array) -> None:
    """Add each of `rows` to the row of `sums` that `groups` gives it."""
    for index in range(len(groups)):
        row, total = rows[index], sums[groups[index]]
        for d in range(len(row)):
            total[d] += row[d]


@kernel
def _add_frames(frames: Frames, groups: Array, moments: Array) -> None:
    """Add each frame's count, values and squares to its group's row of `moments`."""
    dim = frames.shape[1]
    for time in range(len(groups)):
        frame, sums, squares = frames[time], moments[groups[time], 1:], moments[groups[time], 1 + dim :]
        moments[groups[time], 0] += 1
        for d in range(dim):
            sums[d] += frame[d]
        for d in range(dim):
            squares[d] += np.float64(frame[d]) * frame[d]


def _unique_rows(keys: Array) -> tuple[Array, Array]:
    """The different rows of `keys`, sorted, and for each row of `keys` its index among them."""
    packed = np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1)
    _, first, groups = np.unique(packed, return_index=True, return_inverse=True)
    return keys[first], groups


@dataclass(frozen=True)
class ContextStats:
    """The moments of the frames of each event, which is an HMM state in one context."""

    keys: Array  # (events, 4) the state, then its left phone, right phone and position
    moments: Array  # (events, 1 + 2 dim) the count, sums and squares


@dataclass(frozen=True)
class TreeStats:
    """A sum of ContextStats. Merging takes a sort, so parts wait until they outgrow what is merged."""

    parts: tuple[ContextStats, ...]

    @classmethod
    def of(cls, stats: ContextStats) -> Self:
        return cls((stats,))

    def merged(self) -> ContextStats:
        """The sum of all parts, with one row for each event."""
        keys, groups = _unique_rows(np.concatenate([part.keys for part in self.parts]))
        moments, start = np.zeros((len(keys), self.parts[0].moments.shape[1])), 0
        for part in self.parts:
            _add_rows(part.moments, groups[start : start + len(part.keys)], moments)
            start += len(part.keys)
        return ContextStats(keys, moments)

    def __add__(self, other: Self) -> Self:
        total = type(self)(self.parts + other.parts)
        first, *others = (len(part.keys) for part in total.parts)
        return self.of(total.merged()) if sum(others) > 2 * first else total


def accumulate(frames: Frames, alignment: JoinedAlignment, phones: PhoneSet) -> ContextStats:
    """The moments of `frames` (frames, dim) for each state and context that `alignment` has."""
    keys, groups = _unique_rows(np.column_stack([alignment.states(phones), alignment.contexts()]))
    moments = np.zeros((len(keys), 1 + 2 * frames.shape[1]))
    _add_frames(frames, groups, moments)
    return ContextStats(keys, moments)


@vector_kernel
def gaussian_log_likelihood(moments: Array, floor: Array) -> float:
    """The log-likelihood of some frames under the diagonal Gaussian that fits them, up to a constant a frame.

    `moments` (1 + 2 dim,) are their count, which is above zero, their sums and their squares.
    `floor` (dim,) is the least variance.
    """
    dim, total, product = len(floor), 0.0, 1.0
    for d in range(dim):
        variance = moments[1 + dim + d] / moments[0] - (moments[1 + d] / moments[0]) ** 2
        total += variance / max(variance, floor[d])
        product *= max(variance, floor[d])
        if not 1e-200 < product < 1e200:  # a logarithm for each dimension would take most of the time
            total, product = total + np.log(product), 1.0
    return -0.5 * moments[0] * (total + np.log(product))


@vector_kernel
def gaussian_log_likelihoods(moments: Array, floor: Array) -> Array:
    """(rows,) The `gaussian_log_likelihood` of each row of `moments`."""
    likelihoods = np.empty(len(moments))
    for row in range(len(moments)):
        likelihoods[row] = gaussian_log_likelihood(moments[row], floor)
    return likelihoods
