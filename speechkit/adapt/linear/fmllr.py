"""fMLLR, or constrained MLLR: the affine map x → A x + b under which a speaker's frames are likeliest.

With W = [A b] and ξ = [x 1], it maximises  β log|A| + Σᵢ (wᵢ kᵢᵀ − ½ wᵢ Gᵢ wᵢᵀ)  one row wᵢ at a time
(Gales, 1998, "Maximum likelihood linear transformations for HMM-based speech recognition").
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.models.gmm.mixtures import Gmms, Posteriors
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel

STRUCTURES = ("full", "block", "diag", "offset", "none")  # from most parameters to fewest
_BLOCK = 256  # frames
_LEAST_EIGENVALUE = 1e-7  # of a Gᵢ scaled to a unit diagonal


@dataclass(frozen=True)
class FmllrStats:
    """Sums over frames and Gaussians, which hold all that the objective needs of the speech."""

    count: float  # β
    linear: Array  # (dim, dim + 1) kᵢ
    quadratic: Array  # (dim, dim + 1, dim + 1) Gᵢ

    @classmethod
    def zero(cls, dim: int) -> Self:
        """The statistics of no frames."""
        return cls(0.0, np.zeros((dim, dim + 1)), np.zeros((dim, dim + 1, dim + 1)))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic
        )


def identity(dim: int) -> Array:
    """(dim, dim + 1) The transform [I 0], which changes nothing."""
    return np.eye(dim, dim + 1)


def accumulate(gmms: Gmms, frames: Frames, posteriors: Posteriors) -> FmllrStats:
    """The statistics β, kᵢ and Gᵢ of (time, any dimension) frames, given the Gaussians' posteriors.

    `frames` are unadapted, even if `posteriors` come from adapted ones. They may have another dimension than
    `gmms`, as they have before LDA.
    """
    dim, width = gmms.dim, frames.shape[1] + 1
    extended, precision, scaled_mean = _frame_sums(
        frames, gmms.means, gmms.variances, posteriors.times, posteriors.gaussians, posteriors.weights
    )
    packed = np.zeros((dim, width * (width + 1) // 2))
    for start in range(0, len(extended), _BLOCK):
        packed += precision[start : start + _BLOCK].T @ _outer_products(extended[start : start + _BLOCK])
    quadratic = np.empty((dim, width, width))
    rows, columns = np.tril_indices(width)
    quadratic[:, rows, columns] = quadratic[:, columns, rows] = packed
    return FmllrStats(float(posteriors.weights.sum()), scaled_mean.T @ extended, quadratic)


@vector_kernel
def _frame_sums(
    frames: Frames, means: Array, variances: Array, times: Array, gaussians: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """For each frame that has a posterior: ξ, and the sums over its Gaussians of γ / σ² and γ μ / σ²."""
    rows, count = np.zeros(len(frames), np.int64), 0  # each frame's row, plus one
    for time in times:
        if rows[time] == 0:
            count += 1
            rows[time] = count
    extended = np.ones((count, frames.shape[1] + 1))
    for time in range(len(frames)):
        for d in range(frames.shape[1] if rows[time] else 0):
            extended[np.uint64(rows[time] - 1), d] = frames[time, d]
    precision, scaled_mean = np.zeros((count, means.shape[1])), np.zeros((count, means.shape[1]))
    for index in range(len(times)):
        row, gaussian = np.uint64(rows[times[index]] - 1), np.uint64(gaussians[index])
        for d in range(means.shape[1]):
            weighted_precision = weights[index] / variances[gaussian, d]
            precision[row, d] += weighted_precision
            scaled_mean[row, d] += weighted_precision * means[gaussian, d]
    return extended, precision, scaled_mean


@vector_kernel
def _outer_products(vectors: Array) -> Array:
    """(time, size (size + 1) / 2) The lower triangle of each row's outer product with itself."""
    size = vectors.shape[1]
    products = np.empty((len(vectors), size * (size + 1) // 2))
    for time in range(len(vectors)):
        for i in range(size):
            for j in range(i + 1):
                products[time, np.uint64(i * (i + 1) // 2 + j)] = vectors[time, i] * vectors[time, j]
    return products


def objective(stats: FmllrStats, transform: Array) -> float:
    """The auxiliary function of a (dim, dim + 1) transform, in nats, up to a constant."""
    quadratic = np.einsum("ij,ijk,ik->", transform, stats.quadratic, transform)
    log_determinant = np.linalg.slogdet(transform[:, :-1])[1]
    return float(stats.count * log_determinant + (transform * stats.linear).sum() - quadratic / 2)


def free_elements(structure: str, dim: int, blocks: int = 1) -> Array:
    """(dim, dim + 1) True for the elements of W that a transform of this structure may change."""
    group = np.arange(dim) * (blocks if structure == "block" else 1 if structure == "full" else dim) // dim
    free = np.full((dim, dim + 1), structure != "none")
    free[:, :dim] &= (group[:, None] == group) & (structure != "offset")
    return free


def solve(stats: FmllrStats, free: Array, start: Array, iterations: int) -> Array | None:
    """(dim, dim + 1) `start`, with its `free` elements improved by `iterations` sweeps over the rows.

    It gives None if the statistics cannot determine those elements.
    """
    dim = len(start)
    free_pairs = free[:, :, None] & free[:, None, :]
    quadratic = np.where(free_pairs, stats.quadratic, np.eye(dim + 1))
    scale = np.sqrt(np.einsum("ijj->ij", quadratic).clip(0))  # STC's are differences, and can round below 0
    if stats.count <= 0 or not (scale > 0).all():
        return None
    scales = scale[:, :, None] * scale[:, None, :]
    try:  # a test of the least eigenvalue, ten times as quick as finding it
        np.linalg.cholesky(quadratic / scales - _LEAST_EIGENVALUE * np.eye(dim + 1))
    except np.linalg.LinAlgError:
        return None
    inverses = np.linalg.inv(quadratic / scales) / scales * free_pairs
    fixed = start * ~free
    # Each row's optimum if the determinant did not count.
    anchors = fixed + np.einsum(
        "ijk,ik->ij", inverses, stats.linear - np.einsum("ijk,ik->ij", stats.quadratic, fixed)
    )
    if not free[:, :dim].any():
        return anchors
    transform = start.copy()
    _update_rows(
        transform, np.linalg.inv(start[:, :dim]).T.copy(), anchors, inverses, stats.count, iterations
    )
    return transform if np.isfinite(transform).all() else None


@vector_kernel
def _update_rows(
    transform: Array, cofactors: Array, anchors: Array, inverses: Array, count: float, iterations: int
) -> None:
    """Sweep `iterations` times over the rows of `transform`, updating it and `cofactors` in place.

    wᵢ = (α pᵢ + kᵢ) Gᵢ⁻¹, where pᵢ is row i of `cofactors`, A⁻ᵀ, and α solves α² e₁ + α e₂ = β. `anchors`
    holds each kᵢ Gᵢ⁻¹, `inverses` each Gᵢ⁻¹, and `count` is β.
    """
    dim = len(transform)
    direction, change, cofactor = np.empty(dim + 1), np.empty(dim + 1), np.empty(dim)
    for _ in range(iterations):
        for i in range(dim):
            for j in range(dim + 1):
                total = 0.0
                for k in range(dim):
                    total += inverses[i, j, k] * cofactors[i, k]
                direction[j] = total
            # A loop that both stores and sums is vectorised or not by where its arrays lie, and so would
            # round differently from run to run.
            for j in range(dim):
                cofactor[j] = cofactors[i, j]
            e1 = e2 = 0.0
            for j in range(dim):
                e1 += cofactor[j] * direction[j]
                e2 += cofactor[j] * anchors[i, j]
            # Of the two roots, the one with the sign of e₂ is the smaller, and the higher maximum.
            root = np.sqrt(e2 * e2 + 4 * e1 * count)
            alpha = 2 * count / (e2 + root if e2 >= 0 else e2 - root)
            for j in range(dim + 1):
                change[j] = alpha * direction[j] + anchors[i, j] - transform[i, j]
                transform[i, j] += change[j]
            ratio = alpha * e1 + e2  # of the new determinant to the old, for Sherman and Morrison's update
            for row in range(dim):
                total = 0.0
                for k in range(dim):
                    total += cofactors[row, k] * change[k]
                total /= ratio
                for k in range(dim):
                    cofactors[row, k] -= total * cofactor[k]
