"""Eigen-SPLICE: fitting SPLICE's biases to one noise, from a little stereo speech (Chijiwa et al., §3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from speechkit.adapt.splice.splice import Splice, component_shares
from speechkit.io.archive.bundle import Bundle
from speechkit.runtime.arrays import Array, Frames

_LEAST_VARIANCE = 1e-9  # against the largest


@dataclass(frozen=True)
class BiasStats:
    """Sums over stereo frames of the shares p(s | y), and of what plain SPLICE leaves wrong."""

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
        return self.gram.sum(axis=1)


def accumulate(splice: Splice, noisy: Frames, clean: Frames) -> BiasStats:
    found = component_shares(splice.gmm, noisy)
    shares = scipy.sparse.csr_array(
        (found.weights, (found.gaussians, found.times)), (len(splice.maps), len(noisy))
    )
    errors = (clean - splice.enhanced(noisy, found)).astype(np.float64)
    sums = shares @ np.column_stack([noisy, np.ones(len(noisy))])
    residuals = shares @ clean.astype(np.float64) - np.einsum("sij,sj->si", splice.maps, sums)
    return BiasStats((shares @ shares.T).toarray(), shares @ errors, np.square(errors).sum(axis=0), residuals)


@dataclass(frozen=True)
class EigenBiases:
    """How the biases vary between environments, as changes from the shared ones."""

    mean: Array  # (components, dim) eq. 10
    directions: Array  # (count, components, dim) eq. 11, orthonormal, largest first
    variances: Array  # (count,) of the environments along each
    errors: Array  # (dim,) the variance of what plain SPLICE leaves wrong in a frame

    @classmethod
    def of(cls, environments: list[BiasStats], prior_frames: float) -> Self:
        """Eq. 8, shrunk towards the shared bias where an environment hardly visits a component."""
        biases = np.array(
            [one.residuals / (one.counts[:, None] + prior_frames + 1e-9) for one in environments]
        )
        mean = biases.mean(axis=0)
        _, values, rows = np.linalg.svd((biases - mean).reshape(len(biases), -1), full_matrices=False)
        kept = values**2 > _LEAST_VARIANCE * values[0] ** 2
        errors = sum(one.squares for one in environments) / sum(one.gram.sum() for one in environments)
        directions = rows[kept].reshape(-1, *mean.shape)
        return cls(mean, directions, values[kept] ** 2 / len(biases), np.maximum(errors, 1e-10))

    def arrays(self) -> dict[str, Array]:
        return {f"eigen.{name}": array.astype(np.float32) for name, array in vars(self).items()}

    @classmethod
    def load(cls, bundle: Bundle, splice: Splice) -> Self:
        shape = splice.biases.shape
        directions = bundle.reals("eigen.directions", None, *shape)
        arrays = (
            bundle.reals("eigen.mean", *shape),
            directions,
            bundle.reals("eigen.variances", len(directions), above=0),
            bundle.reals("eigen.errors", shape[1], above=0),
        )
        return cls(*(array.astype(np.float64) for array in arrays))


def _weights(directions: Array, gram: Array, cross: Array, precisions: Array, prior: Array) -> Array:
    """Eq. 14. Σ MᵀM needs only the Gram matrix of the shares, so no frame is visited again."""
    weighted = (directions * precisions).reshape(len(directions), cross.size)
    normal = weighted @ (gram @ directions).reshape(weighted.shape).T + np.diag(prior)
    return np.linalg.lstsq(normal, weighted @ cross.ravel())[0]


def solve_weights(eigen: EigenBiases, stats: BiasStats, count: int) -> tuple[Array, Array]:
    """The change to the shared biases, within `count` principal directions, and its weights."""
    directions, cross = eigen.directions[:count], stats.cross - stats.gram @ eigen.mean
    weights = _weights(directions, stats.gram, cross, np.ones_like(eigen.errors), np.zeros(len(directions)))
    return eigen.mean + np.tensordot(weights, directions, 1), weights


def solve_map(eigen: EigenBiases, stats: BiasStats, count: int, prior_frames: float) -> tuple[Array, Array]:
    """The same, but the biases may leave the subspace, at the cost of `prior_frames` frames' error each.

    With δ = V w + e, it minimises  Σ (E − p δ)² / ψ + τ Σ e² / ψ + Σ w² / λ,  where ψ is `eigen.errors`,
    λ the variances and τ the prior. Solving for e first leaves eq. 14 for w, with each sum scaled by
    τ (G + τ I)⁻¹.
    """
    directions, cross = eigen.directions[:count], stats.cross - stats.gram @ eigen.mean
    inverse = np.linalg.inv(stats.gram + prior_frames * np.eye(len(cross)))
    kept = prior_frames * inverse
    weights = _weights(
        directions, kept @ stats.gram, kept @ cross, 1 / eigen.errors, 1 / eigen.variances[:count]
    )
    within = np.tensordot(weights, directions, 1)
    return eigen.mean + within + inverse @ (cross - stats.gram @ within), weights
