"""One Gaussian's statistics for each HMM state in each context: what a tying tree is grown from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.models.phones import PhoneSet
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.alignment import JoinedAlignment

_LEAST_VARIANCE = 1e-6  # for a dimension that never varies


def mean_and_variance(count: float, sums: Array, squares: Array) -> tuple[Array, Array]:
    mean, square = sums / count, squares / count
    return mean, np.maximum(square - mean**2, _LEAST_VARIANCE * np.maximum(square, 1))


def sum_rows(rows: Array, groups: Array, count: int) -> Array:
    """Add up the rows that have the same group, for groups from 0 to `count`."""
    sums = np.zeros((count, rows.shape[1]))
    _add_rows(np.ascontiguousarray(rows, np.float64), groups.astype(np.int64), sums)
    return sums


@kernel
def _add_rows(rows: Array, groups: Array, sums: Array) -> None:
    for index in range(len(groups)):
        row, total = rows[index], sums[groups[index]]
        for d in range(len(row)):
            total[d] += row[d]


@kernel
def _add_frames(frames: Frames, groups: Array, moments: Array) -> None:
    dim = frames.shape[1]
    for time in range(len(groups)):
        frame, sums, squares = frames[time], moments[groups[time], 1:], moments[groups[time], 1 + dim :]
        moments[groups[time], 0] += 1
        for d in range(dim):
            sums[d] += frame[d]
        for d in range(dim):
            squares[d] += np.float64(frame[d]) * frame[d]


def _distinct(keys: Array) -> tuple[Array, Array]:
    """The different rows in order, and which of them each row is."""
    packed = np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1)
    _, first, groups = np.unique(packed, return_index=True, return_inverse=True)
    return keys[first], groups


@dataclass(frozen=True)
class ContextStats:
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
        keys, groups = _distinct(np.concatenate([part.keys for part in self.parts]))
        moments, start = np.zeros((len(keys), self.parts[0].moments.shape[1])), 0
        for part in self.parts:
            _add_rows(part.moments, groups[start : start + len(part.keys)], moments)
            start += len(part.keys)
        return ContextStats(keys, moments)

    def __add__(self, other: Self) -> Self:
        pile = type(self)(self.parts + other.parts)
        first, *others = (len(part.keys) for part in pile.parts)
        return self.of(pile.merged()) if sum(others) > 2 * first else pile


def accumulate(frames: Frames, alignment: JoinedAlignment, phones: PhoneSet) -> ContextStats:
    keys, groups = _distinct(np.column_stack([alignment.states(phones), alignment.contexts()]))
    moments = np.zeros((len(keys), 1 + 2 * frames.shape[1]))
    _add_frames(frames, groups, moments)
    return ContextStats(keys, moments)


def fit(moments: Array, floor: Array) -> Array:
    """The log-likelihood of each row's frames under their own Gaussian, up to a constant for each frame."""
    count = np.maximum(moments[..., :1], 1e-9)
    means, squares = np.split(moments[..., 1:] / count, 2, axis=-1)
    variances = squares - means**2
    floored = np.maximum(variances, floor)
    return -0.5 * moments[..., 0] * (np.log(floored) + variances / floored).sum(axis=-1)
