"""One Gaussian's statistics for each HMM state in each context: what a tying tree is grown from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from speechkit.arrays import Array, Frames
from speechkit.models.phones import PhoneSet
from speechkit.search.alignment import Alignment

_LEAST_VARIANCE = 1e-6  # for a dimension that never varies


def mean_and_variance(count: float, sums: Array, squares: Array) -> tuple[Array, Array]:
    mean, square = sums / count, squares / count
    return mean, np.maximum(square - mean**2, _LEAST_VARIANCE * np.maximum(square, 1))


def sum_rows(rows: Array, groups: Array, count: int) -> Array:
    """Add up the rows that have the same group, for groups from 0 to `count`."""
    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups))) @ rows


@dataclass(frozen=True)
class ContextStats:
    keys: Array  # (events, 4) the state, then its left phone, right phone and position
    moments: Array  # (events, 1 + 2 dim) the count, sums and squares

    @classmethod
    def merged(cls, keys: Array, moments: Array) -> Self:
        packed = np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1)
        _, first, groups = np.unique(packed, return_index=True, return_inverse=True)
        return cls(keys[first], sum_rows(moments, groups, len(first)))

    def __add__(self, other: Self) -> Self:
        return self.merged(
            np.concatenate([self.keys, other.keys]), np.concatenate([self.moments, other.moments])
        )


def accumulate(frames: Frames, alignments: Sequence[Alignment], phones: PhoneSet) -> ContextStats:
    """`frames` are those of all the alignments, end to end."""
    keys = np.concatenate([np.column_stack([one.states(phones), one.contexts()]) for one in alignments])
    exact = frames.astype(np.float64)
    return ContextStats.merged(keys, np.column_stack([np.ones(len(frames)), exact, exact**2]))


def fit(moments: Array, floor: Array) -> Array:
    """The log-likelihood of each row's frames under their own Gaussian, up to a constant for each frame."""
    count = np.maximum(moments[..., :1], 1e-9)
    means, squares = np.split(moments[..., 1:] / count, 2, axis=-1)
    variances = squares - means**2
    floored = np.maximum(variances, floor)
    return -0.5 * moments[..., 0] * (np.log(floored) + variances / floored).sum(axis=-1)
