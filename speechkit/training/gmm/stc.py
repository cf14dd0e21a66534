"""Semi-tied covariances, or MLLT: the one matrix under which diagonal Gaussians fit best (Gales, 1999)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.fmllr import FmllrStats
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.search.forward_backward import Occupancy
from speechkit.training.tree_statistics import sum_rows

_SWEEPS = 100


@dataclass(frozen=True)
class StcStats:
    """The fMLLR statistics of the frames, and the moments that `centred` needs to subtract the means."""

    frames: FmllrStats
    moments: Array  # (gaussians, 1 + dim) the occupancy, and the sum of the frames

    def __add__(self, other: Self) -> Self:
        return type(self)(self.frames + other.frames, self.moments + other.moments)


def accumulate(gmms: Gmms, frames: Frames, occupancy: Occupancy) -> StcStats:
    """The STC statistics of `frames` (frames, dim), given the posteriors of their pdfs."""
    posteriors = gmms.posteriors(frames, occupancy.times, occupancy.pdfs, occupancy.weights)
    rows = np.insert(frames, 0, 1, axis=1)[posteriors.times] * posteriors.weights[:, None]
    moments = sum_rows(rows, posteriors.gaussians, len(gmms.weights))
    return StcStats(fmllr.accumulate(gmms, frames, posteriors), moments)


def centred(stats: StcStats, gmms: Gmms) -> FmllrStats:
    """The statistics for `solve`: Gᵢ = Σ γ (x − μ)(x − μ)ᵀ / σᵢ² for each dimension i.

    That is fMLLR's Gᵢ with its Gaussian's mean subtracted from each frame.
    """
    means, quadratic = gmms.means.astype(np.float64), stats.frames.quadratic.copy()
    half = stats.moments[:, 1:] - stats.moments[:, :1] * means / 2
    for row, variances in zip(quadratic, gmms.variances.T, strict=True):
        cross = (half.T / variances) @ means
        row[:-1, :-1] -= cross + cross.T
    return FmllrStats(stats.frames.count, np.zeros_like(stats.frames.linear), quadratic)


def solve(stats: FmllrStats) -> Array | None:
    """The STC transform [H 0] (dim, dim + 1) from centred statistics, or None if they are singular."""
    dim = len(stats.linear)
    free = np.ones((dim, dim + 1), bool)
    free[:, dim] = False
    return fmllr.solve(stats, free, fmllr.identity(dim), _SWEEPS)
