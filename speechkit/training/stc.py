"""Semi-tied covariances, or MLLT: the one matrix under which diagonal Gaussians fit best (Gales, 1999)."""

from dataclasses import replace

import numpy as np

from speechkit.adapt import fmllr
from speechkit.adapt.fmllr import FmllrStats
from speechkit.arrays import Array, Frames
from speechkit.models.gmm import Gmms
from speechkit.search.forward_backward import Occupancy
from speechkit.training.context_statistics import sum_rows

_SWEEPS = 100


def accumulate(gmms: Gmms, frames: Frames, occupancy: Occupancy) -> FmllrStats:
    """Gᵢ = Σ γ (x − μ)(x − μ)ᵀ / σᵢ². That is fMLLR's Gᵢ with each frame taken from its Gaussian's mean."""
    posteriors = gmms.posteriors(frames, occupancy.times, occupancy.pdfs, occupancy.weights)
    stats = fmllr.accumulate(gmms, frames, posteriors)
    count, means = len(gmms.weights), gmms.means.astype(np.float64)
    sums = sum_rows(frames[posteriors.times] * posteriors.weights[:, None], posteriors.gaussians, count)
    half = sums - np.bincount(posteriors.gaussians, posteriors.weights, count)[:, None] * means / 2
    for row, variances in zip(stats.quadratic, gmms.variances.T, strict=True):
        cross = (half.T / variances) @ means
        row[:-1, :-1] -= cross + cross.T
    return replace(stats, linear=np.zeros_like(stats.linear))


def solve(stats: FmllrStats) -> Array | None:
    """[H 0], or None if the frames do not span the space."""
    dim = len(stats.linear)
    free = np.ones((dim, dim + 1), bool)
    free[:, dim] = False
    return fmllr.solve(stats, free, fmllr.identity(dim), _SWEEPS)
