"""SPLICE: from noisy features to clean ones, by an affine map for each component of a GMM of noisy speech.

Equations are those of Chijiwa, Suzuki, Minematsu and Hirose, "Evaluation of speech recognition in noisy
environments using Eigen-SPLICE".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.models.gmm.mixtures import Gmms, Posteriors
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel


def component_shares(gmm: Gmms, frames: Frames) -> Posteriors:
    """p(s | y) of eq. 6."""
    return gmm.posteriors(frames, np.arange(len(frames)), np.zeros(len(frames), int), np.ones(len(frames)))


@dataclass(frozen=True)
class Splice:
    gmm: Gmms
    maps: Array  # (components, dim, dim + 1) float32, each [A r]

    @property
    def biases(self) -> Array:
        return self.maps[:, :, -1]

    def enhanced(self, frames: Frames, shares: Posteriors, biases: Array | None = None) -> Frames:
        """Eq. 5, or with other `biases` eq. 12."""
        own = np.ascontiguousarray(self.biases if biases is None else biases, np.float32)
        return _mix(self.maps, own, frames, shares.times, shares.gaussians, shares.weights)

    def arrays(self, prefix: str) -> dict[str, Array]:
        return {**self.gmm.arrays(f"{prefix}.gmm"), f"{prefix}.maps": self.maps}

    @classmethod
    def load(cls, bundle: Bundle, prefix: str, dim: int) -> Self:
        gmm = Gmms.load(bundle, f"{prefix}.gmm", 1)
        if gmm.dim != dim:
            raise bundle.damaged(f"{prefix}.gmm.means")
        maps = bundle.reals(f"{prefix}.maps", len(gmm.weights), dim, dim + 1)
        return cls(gmm, np.ascontiguousarray(maps, np.float32))


@vector_kernel
def _mix(
    maps: Array, biases: Array, frames: Frames, times: Array, components: Array, weights: Array
) -> Frames:
    mixed = np.zeros_like(frames)
    dim = frames.shape[1]
    for index in range(len(times)):
        frame, component = frames[times[index]], components[index]
        for row in range(dim):
            coefficients, total = maps[component, row], biases[component, row]
            for column in range(dim):
                total += coefficients[column] * frame[column]
            mixed[times[index], row] += weights[index] * total
    return mixed


@dataclass(frozen=True)
class SpliceStats:
    """Sums over stereo frames, weighted by each component's share. ξ is [y − μ, 1], with μ its mean."""

    gram: Array  # (components, dim + 1, dim + 1) ξ ξᵀ
    cross: Array  # (components, dim + 1, dim) ξ (x − y)ᵀ

    def __add__(self, other: Self) -> Self:
        return type(self)(self.gram + other.gram, self.cross + other.cross)


def accumulate(gmm: Gmms, noisy: Frames, clean: Frames) -> SpliceStats:
    shares, count, dim = component_shares(gmm, noisy), len(gmm.weights), gmm.dim
    stats = SpliceStats(np.zeros((count, dim + 1, dim + 1)), np.zeros((count, dim + 1, dim)))
    order = np.argsort(shares.gaussians, kind="stable")
    ends = np.cumsum(np.bincount(shares.gaussians, minlength=count))
    for component, own in enumerate(np.split(order, ends[:-1])):
        heard = noisy[shares.times[own]].astype(np.float64)
        extended = np.column_stack([heard - gmm.means[component], np.ones(len(own))])
        weighted = extended.T * shares.weights[own]
        stats.gram[component] = weighted @ extended
        stats.cross[component] = weighted @ (clean[shares.times[own]] - heard)
    return stats


def solve(gmm: Gmms, stats: SpliceStats, *, full: bool = True, prior_frames: float = 0.0) -> Splice:
    """Fit A and r together by weighted least squares, where eq. 6 fits one and then the other.

    `prior_frames` draws A towards the identity, as that many frames would for which it is right.
    """
    dim, free = gmm.dim, slice(0 if full else -1, None)
    spread = np.column_stack([gmm.variances, np.zeros(len(gmm.weights))])
    ridge = (prior_frames + 1e-6) * spread + 1e-6 * np.eye(dim + 1)[-1]
    gram = stats.gram + ridge[:, :, None] * np.eye(dim + 1)
    change = np.zeros((len(gram), dim, dim + 1))
    change[:, :, free] = np.linalg.solve(gram[:, free, free], stats.cross[:, free]).transpose(0, 2, 1)
    change[:, :, -1] -= np.einsum("sij,sj->si", change[:, :, :-1], gmm.means)
    return Splice(gmm, (np.eye(dim, dim + 1) + change).astype(np.float32))
