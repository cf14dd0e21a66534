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


def component_posteriors(gmm: Gmms, frames: Frames) -> Posteriors:
    """The posterior p(s | y) of each component for (time, dim) noisy frames (Chijiwa et al., eq. 6)."""
    return gmm.posteriors(frames, np.arange(len(frames)), np.zeros(len(frames), int), np.ones(len(frames)))


@dataclass(frozen=True)
class Splice:
    """A GMM of noisy speech, and for each of its components an affine map towards clean speech."""

    gmm: Gmms
    maps: Array  # (components, dim, dim + 1) float32, each [A r]

    @property
    def biases(self) -> Array:
        """(components, dim) The bias r of each map."""
        return self.maps[:, :, -1]

    def enhanced(self, frames: Frames, posteriors: Posteriors, biases: Array | None = None) -> Frames:
        """(time, dim) The estimate of the clean frames, from noisy frames and their components' posteriors.

        x̂ = Σₛ p(s | y) (Aₛ y + rₛ) (Chijiwa et al., eq. 5). With other (components, dim) `biases` in place
        of r, it is eq. 12.
        """
        offsets = np.ascontiguousarray(self.biases if biases is None else biases, np.float32)
        return _mix_maps(
            self.maps, offsets, frames, posteriors.times, posteriors.gaussians, posteriors.weights
        )

    def arrays(self, prefix: str) -> dict[str, Array]:
        """The arrays that store the model, with names that start with `prefix`."""
        return {**self.gmm.arrays(f"{prefix}.gmm"), f"{prefix}.maps": self.maps}

    @classmethod
    def load(cls, bundle: Bundle, prefix: str, dim: int) -> Self:
        """The model that `arrays` stored under `prefix`, checked to be for frames of `dim` dimensions."""
        gmm = Gmms.load(bundle, f"{prefix}.gmm", 1)
        if gmm.dim != dim:
            raise bundle.damaged(f"{prefix}.gmm.means")
        maps = bundle.floats(f"{prefix}.maps", len(gmm.weights), dim, dim + 1)
        return cls(gmm, np.ascontiguousarray(maps, np.float32))


@vector_kernel
def _mix_maps(
    maps: Array, biases: Array, frames: Frames, times: Array, components: Array, weights: Array
) -> Frames:
    """(time, dim) Each frame's sum of A y + r over its components, weighted by their sparse posteriors."""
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
    """Sums over stereo frames, weighted by each component's posterior. ξ is [y − μ, 1], μ its mean."""

    gram: Array  # (components, dim + 1, dim + 1) ξ ξᵀ
    cross: Array  # (components, dim + 1, dim) ξ (x − y)ᵀ

    def __add__(self, other: Self) -> Self:
        return type(self)(self.gram + other.gram, self.cross + other.cross)


def accumulate(gmm: Gmms, noisy: Frames, clean: Frames) -> SpliceStats:
    """The statistics of the same (time, dim) frames with and without noise."""
    posteriors, count, dim = component_posteriors(gmm, noisy), len(gmm.weights), gmm.dim
    stats = SpliceStats(np.zeros((count, dim + 1, dim + 1)), np.zeros((count, dim + 1, dim)))
    order = np.argsort(posteriors.gaussians, kind="stable")
    ends = np.cumsum(np.bincount(posteriors.gaussians, minlength=count))
    for component, entries in enumerate(np.split(order, ends[:-1])):
        frames = noisy[posteriors.times[entries]].astype(np.float64)
        extended = np.column_stack([frames - gmm.means[component], np.ones(len(entries))])
        weighted = extended.T * posteriors.weights[entries]
        stats.gram[component] = weighted @ extended
        stats.cross[component] = weighted @ (clean[posteriors.times[entries]] - frames)
    return stats


def solve(gmm: Gmms, stats: SpliceStats, *, full: bool = True, prior_frames: float = 0.0) -> Splice:
    """The model whose maps fit the statistics by weighted least squares (Chijiwa et al., eq. 6).

    A and r are fitted together, where the paper fits one and then the other. Without `full`, A is the
    identity. `prior_frames` is the weight of the prior that A is the identity, in frames.
    """
    dim, free = gmm.dim, slice(0 if full else -1, None)
    variances = np.column_stack([gmm.variances, np.zeros(len(gmm.weights))])
    ridge = (prior_frames + 1e-6) * variances + 1e-6 * np.eye(dim + 1)[-1]
    gram = stats.gram + ridge[:, :, None] * np.eye(dim + 1)
    change = np.zeros((len(gram), dim, dim + 1))
    change[:, :, free] = np.linalg.solve(gram[:, free, free], stats.cross[:, free]).transpose(0, 2, 1)
    change[:, :, -1] -= np.einsum("sij,sj->si", change[:, :, :-1], gmm.means)
    return Splice(gmm, (np.eye(dim, dim + 1) + change).astype(np.float32))
