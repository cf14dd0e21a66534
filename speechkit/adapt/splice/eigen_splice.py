"""Eigen-SPLICE: fitting SPLICE's biases to one noise, from a little stereo speech (Chijiwa et al., §3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from speechkit.adapt.splice.splice import Splice, component_posteriors
from speechkit.io.archive.bundle import Bundle
from speechkit.runtime.arrays import Array, Frames

_LEAST_VARIANCE = 1e-9  # against the largest


@dataclass(frozen=True)
class BiasStats:
    """Sums over stereo frames of the posteriors p = p(s | y), and of plain SPLICE's error E."""

    gram: Array  # (components, components) p pᵀ
    cross: Array  # (components, dim) p Eᵀ
    squares: Array  # (dim,) E²
    residuals: Array  # (components, dim) p (x − Aₛ y − rₛ)ᵀ: each component's own error

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.gram + other.gram,
            self.cross + other.cross,
            self.squares + other.squares,
            self.residuals + other.residuals,
        )

    @property
    def counts(self) -> Array:
        """(components,) The occupancy of each component, in frames."""
        return self.gram.sum(axis=1)


def accumulate(splice: Splice, noisy: Frames, clean: Frames) -> BiasStats:
    """The statistics of `splice`'s errors on the same (time, dim) frames with and without noise."""
    posteriors = component_posteriors(splice.gmm, noisy)
    weights = scipy.sparse.csr_array(
        (posteriors.weights, (posteriors.gaussians, posteriors.times)), (len(splice.maps), len(noisy))
    )
    errors = (clean - splice.enhanced(noisy, posteriors)).astype(np.float64)
    sums = weights @ np.column_stack([noisy, np.ones(len(noisy))])
    residuals = weights @ clean.astype(np.float64) - np.einsum("sij,sj->si", splice.maps, sums)
    return BiasStats(
        (weights @ weights.T).toarray(), weights @ errors, np.square(errors).sum(axis=0), residuals
    )


def environment_biases(stats: BiasStats, prior_frames: float) -> Array:
    """(components, dim) The change to the shared biases that fits one environment (Chijiwa et al., eq. 8).

    It shrinks towards 0 where the environment has few frames of a component, against `prior_frames`.
    """
    return stats.residuals / (stats.counts[:, None] + prior_frames + 1e-9)


@dataclass(frozen=True)
class EigenBiases:
    """How the biases vary between environments, as changes from the shared ones."""

    mean: Array  # (components, dim) eq. 10
    directions: Array  # (count, components, dim) eq. 11, orthonormal, largest first
    variances: Array  # (count,) of the environments along each
    errors: Array  # (dim,) the variance of plain SPLICE's error in a frame

    @classmethod
    def from_environments(cls, environments: list[BiasStats], prior_frames: float) -> Self:
        """The mean and principal components of the environments' biases (Chijiwa et al., eq. 9 to 11)."""
        biases = np.array([environment_biases(stats, prior_frames) for stats in environments])
        mean = biases.mean(axis=0)
        _, values, rows = np.linalg.svd((biases - mean).reshape(len(biases), -1), full_matrices=False)
        significant = values**2 > _LEAST_VARIANCE * values[0] ** 2
        errors = sum(stats.squares for stats in environments) / sum(
            stats.gram.sum() for stats in environments
        )
        directions = rows[significant].reshape(-1, *mean.shape)
        return cls(mean, directions, values[significant] ** 2 / len(biases), np.maximum(errors, 1e-10))

    def arrays(self) -> dict[str, Array]:
        """The arrays that store these beside their SPLICE model."""
        return {f"eigen.{name}": array.astype(np.float32) for name, array in vars(self).items()}

    @classmethod
    def load(cls, bundle: Bundle, splice: Splice) -> Self:
        """The eigen-biases that `arrays` stored, checked to have the shape of `splice`'s biases."""
        shape = splice.biases.shape
        directions = bundle.floats("eigen.directions", None, *shape)
        arrays = (
            bundle.floats("eigen.mean", *shape),
            directions,
            bundle.floats("eigen.variances", len(directions), above=0),
            bundle.floats("eigen.errors", shape[1], above=0),
        )
        return cls(*(array.astype(np.float64) for array in arrays))


def _solve_normal_equations(
    directions: Array, gram: Array, cross: Array, precisions: Array, prior: Array
) -> Array:
    """(count,) The weights w = (Σ MᵀM + prior)⁻¹ Σ MᵀE, with each dimension weighted by `precisions`.

    Σ MᵀM needs only the Gram matrix of the posteriors, so no frame is visited again.
    """
    weighted = (directions * precisions).reshape(len(directions), cross.size)
    normal = weighted @ (gram @ directions).reshape(weighted.shape).T + np.diag(prior)
    return np.linalg.lstsq(normal, weighted @ cross.ravel())[0]


def solve_eigen(eigen: EigenBiases, stats: BiasStats, count: int) -> tuple[Array, Array]:
    """The change to the shared biases, (components, dim), and its weights in `count` principal directions.

    The weights give the least squared error on the stereo frames (Chijiwa et al., eq. 13 and 14).
    """
    directions, cross = eigen.directions[:count], stats.cross - stats.gram @ eigen.mean
    weights = _solve_normal_equations(
        directions, stats.gram, cross, np.ones_like(eigen.errors), np.zeros(len(directions))
    )
    return eigen.mean + np.tensordot(weights, directions, 1), weights


def solve_map(eigen: EigenBiases, stats: BiasStats, count: int, prior_frames: float) -> tuple[Array, Array]:
    """The MAP change to the shared biases, (components, dim), and its weights in `count` directions.

    Unlike in `solve_eigen`, a bias may leave the subspace, against a prior that weighs `prior_frames`.
    With δ = V w + e, it minimises  Σ (E − p δ)² / ψ + τ Σ e² / ψ + Σ w² / λ,  where ψ is `eigen.errors`,
    λ the variances and τ the prior. Solving for e first leaves eq. 14 for w, with each sum scaled by
    τ (G + τ I)⁻¹.
    """
    directions, cross = eigen.directions[:count], stats.cross - stats.gram @ eigen.mean
    inverse = np.linalg.inv(stats.gram + prior_frames * np.eye(len(cross)))
    shrinkage = prior_frames * inverse
    weights = _solve_normal_equations(
        directions, shrinkage @ stats.gram, shrinkage @ cross, 1 / eigen.errors, 1 / eigen.variances[:count]
    )
    subspace_change = np.tensordot(weights, directions, 1)
    return eigen.mean + subspace_change + inverse @ (cross - stats.gram @ subspace_change), weights
