"""Maximum-likelihood estimation of mixtures and self-loops: accumulate, then solve."""

from dataclasses import dataclass, fields, replace
from operator import iadd
from typing import Self

import numpy as np

from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.runtime.options import Options, option
from speechkit.search.forward_backward import Occupancy
from speechkit.training.tree_statistics import mean_and_variance

_LEAST_TRANSITION = 0.01
_LEAST_WEIGHT = 1e-5
_LEAST_OCCUPANCY = 1e-3


@dataclass(frozen=True, kw_only=True)
class UpdateOptions(Options):
    """The smoothing and pruning of Gaussians in the M-step."""

    variance_floor: float = option(
        0.01, "Least variance, as a fraction of the variance of all frames.", above=0
    )
    variance_prior: float = option(
        50.0, "Weight, in frames, of the prior that draws each variance to the average one.", least=0
    )
    min_gaussian_occupancy: float = option(
        10.0, "Remove a Gaussian with fewer frames, unless it is its state's heaviest.", least=0
    )


@dataclass(frozen=True)
class GmmStats:
    """Sums over frames, weighted by the posterior of each Gaussian."""

    occupancy: Array  # (gaussians,)
    sums: Array  # (gaussians, dim)
    squares: Array  # (gaussians, dim)
    arrivals: Array  # (pdfs,) the expected number of entries into each, which gives its self-loop
    log_likelihood: float
    frames: float

    @classmethod
    def empty(cls, gmms: Gmms) -> Self:
        """The statistics of no frames, for these mixtures."""
        sums, squares = np.zeros((2, *gmms.means.shape))
        return cls(np.zeros(len(sums)), sums, squares, np.zeros(len(gmms.sizes)), 0.0, 0.0)

    def overall(self) -> tuple[Array, Array]:
        """The mean and the variance (dim,) of all frames."""
        return mean_and_variance(self.occupancy.sum(), self.sums.sum(axis=0), self.squares.sum(axis=0))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def __iadd__(self, other: Self) -> Self:
        """Add into this one's arrays, since the statistics of large models are summed thousands of times."""
        return type(self)(*map(iadd, vars(self).values(), vars(other).values()))


def accumulate(
    gmms: Gmms, frames: Frames, occupancy: Occupancy, moment_frames: Frames | None = None
) -> GmmStats:
    """The E-step: the statistics of `frames` (frames, dim), given the posteriors of their pdfs.

    With `moment_frames`, the sums and squares are of those, and `frames` only give the Gaussians' posteriors.
    """
    stats = replace(GmmStats.empty(gmms), frames=occupancy.weights.sum())
    log_likelihood = add_frames(
        stats, gmms, frames, occupancy, frames if moment_frames is None else moment_frames
    )
    return replace(stats, log_likelihood=log_likelihood)


def add_frames(
    stats: GmmStats, gmms: Gmms, frames: Frames, occupancy: Occupancy, moment_frames: Frames
) -> float:
    """Add what `accumulate` would give to the arrays of `stats`, and return the frames' log-likelihood."""
    posteriors = gmms.posteriors(frames, occupancy.times, occupancy.pdfs, occupancy.weights)
    _add_moments(
        moment_frames,
        posteriors.times,
        posteriors.gaussians,
        posteriors.weights,
        stats.occupancy,
        stats.sums,
        stats.squares,
    )
    stats.arrivals[:] += np.bincount(occupancy.pdfs, occupancy.arrivals, len(gmms.sizes))
    return posteriors.log_likelihood


def add_adapted_frames(
    adapted: GmmStats, unadapted: GmmStats, gmms: Gmms, frames: Frames, occupancy: Occupancy
) -> None:
    """Add `frames` to `unadapted`, and to `adapted` as each Gaussian's transform in `gmms` maps them.

    Both take the posteriors of the transformed `gmms`.
    """
    posteriors = gmms.posteriors(frames, occupancy.times, occupancy.pdfs, occupancy.weights)
    rows = posteriors.times
    if gmms.transforms is not None:
        rows = (rows + len(frames) * gmms.transforms.classes[posteriors.gaussians]).astype(np.int32)
    by_class = gmms.by_class(frames).reshape(-1, gmms.dim)
    for stats, moments, times in ((adapted, by_class, rows), (unadapted, frames, posteriors.times)):
        sums = stats.occupancy, stats.sums, stats.squares
        _add_moments(moments, times, posteriors.gaussians, posteriors.weights, *sums)
        stats.arrivals[:] += np.bincount(occupancy.pdfs, occupancy.arrivals, len(gmms.sizes))


@vector_kernel
def _add_moments(
    frames: Frames, times: Array, rows: Array, weights: Array, counts: Array, sums: Array, squares: Array
) -> None:
    """Add the frame at each of `times`, with its weight, to that row of the counts, sums and squares."""
    for index in range(len(times)):
        time, row, weight = np.uint64(times[index]), np.uint64(rows[index]), weights[index]
        counts[row] += weight
        for d in range(frames.shape[1]):
            sums[row, d] += weight * frames[time, d]
            squares[row, d] += weight * frames[time, d] * frames[time, d]


def solve_mixtures(old: Gmms, stats: GmmStats, options: UpdateOptions) -> Gmms:
    """The M-step for the mixtures: new weights, means and variances from `stats`.

    A Gaussian or a state that had no frames keeps its old values. Other Gaussians with too few are removed.
    """
    seen = (stats.occupancy > _LEAST_OCCUPANCY)[:, None]
    count = np.maximum(stats.occupancy, _LEAST_OCCUPANCY)[:, None]
    means = np.where(seen, stats.sums / count, old.means)
    scatter = np.where(seen, np.maximum(stats.squares - count * means**2, 0), 0)
    average = scatter.sum(axis=0) / count.sum()
    variances = (scatter + options.variance_prior * average) / (count + options.variance_prior)
    variances = np.where(
        seen, np.maximum(variances, options.variance_floor * stats.overall()[1]), old.variances
    )

    pdf = old.owners
    total = np.add.reduceat(stats.occupancy, old.offsets[:-1])
    visited = total > _LEAST_OCCUPANCY
    heaviest = np.maximum.reduceat(stats.occupancy, old.offsets[:-1])[pdf]
    survives = (stats.occupancy >= np.minimum(options.min_gaussian_occupancy, heaviest)) | ~visited[pdf]
    weights = (
        np.where(visited[pdf], np.maximum(stats.occupancy, _LEAST_WEIGHT * total[pdf]), old.weights)
        * survives
    )
    weights /= np.bincount(pdf, weights)[pdf]
    weights, means, variances = (
        values[survives].astype(np.float32) for values in (weights, means, variances)
    )
    return Gmms(offsets_of(np.bincount(pdf[survives])), weights, means, variances)


def solve(model: GmmHmm, stats: GmmStats, options: UpdateOptions) -> GmmHmm:
    """The M-step: `model` with its mixtures, self-loops and occupancy re-estimated from `stats`."""
    gmms = solve_mixtures(model.gmms, stats, options)
    total = np.add.reduceat(stats.occupancy, model.gmms.offsets[:-1])
    stay = np.clip(
        1 - stats.arrivals / np.maximum(total, _LEAST_OCCUPANCY), _LEAST_TRANSITION, 1 - _LEAST_TRANSITION
    )
    self_loop = np.where(total > _LEAST_OCCUPANCY, stay, model.hmms.self_loop).astype(np.float32)
    return replace(
        model, gmms=gmms, occupancy=total.astype(np.float32), hmms=replace(model.hmms, self_loop=self_loop)
    )
