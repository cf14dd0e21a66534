"""Gaussian mixtures with diagonal covariances, one for each pdf."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.space import apply_affine
from speechkit.io.archive.bundle import Bundle
from speechkit.models.gmm.likelihoods import LazyScores, Mixtures, TiledFrames, gaussian_posteriors
from speechkit.models.scorer import Scorer
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.simd import LANES
from speechkit.runtime.grouping import sort_by_group

_BLOCK = 1 << 18  # scores, which should stay in the cache


@dataclass(frozen=True)
class ClassTransforms:
    """Model-space CMLLR: a Gaussian scores its class's A x + b in place of the frame x, and gains log|A|."""

    classes: Array  # (gaussians,)
    matrices: Array  # (classes, dim, dim + 1)


@dataclass(frozen=True)
class Gmms(Scorer):
    """A Gaussian mixture for each pdf. It is the scorer of a GMM-HMM."""

    offsets: Array  # (pdfs + 1,) pdf p owns the Gaussians from offsets[p] to offsets[p + 1]
    weights: Array  # (gaussians,)
    means: Array  # (gaussians, dim)
    variances: Array  # (gaussians, dim)
    transforms: ClassTransforms | None = None
    is_framewise = True

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @cached_property
    def sizes(self) -> Array:
        """(pdfs,) The number of Gaussians in each mixture."""
        return np.diff(self.offsets)

    @cached_property
    def owners(self) -> Array:
        """(gaussians,) The pdf that each Gaussian belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def _unadapted(self) -> Mixtures:
        return Mixtures.of(self.offsets, self.weights, self.means, self.variances)

    @cached_property
    def _mixtures(self) -> Mixtures:
        """The coefficients for the kernels, with the log-Jacobian of any transforms in the constants."""
        if self.transforms is None:
            return self._unadapted
        classes = self.transforms.classes
        log_jacobians = np.maximum(np.linalg.slogdet(self.transforms.matrices[..., :-1])[1], -1e3)
        constants = (self._unadapted.constants + log_jacobians[classes]).astype(np.float32)
        return self._unadapted._replace(constants=constants, classes=classes.astype(np.int32))

    def with_transforms(self, transforms: ClassTransforms) -> "Gmms":
        """These Gaussians under `transforms`, in place of any that they had."""
        adapted = replace(self, transforms=transforms)
        vars(adapted).update(_unadapted=self._unadapted)  # which spares working out the coefficients again
        return adapted

    def by_class(self, frames: Frames) -> Array:
        """(classes, time, dim) The frames after each class's transform."""
        if self.transforms is None:
            return np.require(frames, np.float32, ["C", "W"])[None]
        return np.array([apply_affine(matrix, frames) for matrix in self.transforms.matrices])

    def tiled(self, frames: Frames, most_frames: int) -> tuple[Mixtures, TiledFrames] | None:
        """What `score_tile` takes, or None for over `most_frames` frames, counted once for each class."""
        if len(frames) * (len(self.transforms.matrices) if self.transforms else 1) > most_frames:
            return None
        return self._mixtures, TiledFrames.of(self._mixtures, self.by_class(frames), np.arange(0))

    def lazy_log_likelihoods(
        self, frames: Frames, pdfs: Array, *, whole: bool = False
    ) -> Iterator[LazyScores]:
        """Yield blocks of (frames, len(pdfs)), whose scores are worked out only when they are asked for."""
        block = max(len(frames), 1) if whole else LANES * max(4, _BLOCK // (LANES * max(len(pdfs), 64)))
        for start in range(0, len(frames), block):
            yield LazyScores.of(self._mixtures, self.by_class(frames[start : start + block]), pdfs)

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield blocks of (frames, len(pdfs)): log Σ w N(x; μ, σ²) over each pdf's Gaussians."""
        return (block.completed() for block in self.lazy_log_likelihoods(frames, pdfs))

    def posteriors(self, frames: Frames, times: Array, pdfs: Array, weights: Array) -> "Posteriors":
        """The posteriors of Gaussians, from those of pdfs: `pdfs[n]` has `weights[n]` at frame `times[n]`."""
        room = self.sizes[pdfs].sum()
        columns = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        order, first_item = sort_by_group(pdfs, len(self.sizes))
        items = times[order].astype(np.int32), weights[order].astype(np.float64), first_item
        count, log_likelihood = gaussian_posteriors(self._mixtures, self.by_class(frames), *items, *columns)
        return Posteriors(columns[0][:count], columns[1][:count], columns[2][:count], log_likelihood)

    def arrays(self, prefix: str) -> dict[str, Array]:
        """The arrays to store, by names that start with `prefix`."""
        return {
            f"{prefix}.{name}": getattr(self, name) for name in ("offsets", "weights", "means", "variances")
        }

    @classmethod
    def load(cls, bundle: Bundle, prefix: str, pdf_count: int) -> Self:
        """The mixtures that `arrays` stored in `bundle`, checked."""
        means = bundle.floats(f"{prefix}.means", None, None)
        offsets = bundle.offsets(f"{prefix}.offsets", len(means), least_step=1)
        if len(offsets) != pdf_count + 1:
            raise bundle.damaged(f"{prefix}.offsets")
        weights = bundle.floats(f"{prefix}.weights", len(means), above=0)
        return cls(offsets, weights, means, bundle.floats(f"{prefix}.variances", *means.shape, above=0))


@dataclass(frozen=True)
class Posteriors:
    """The posteriors of Gaussians, as a sparse matrix by frames. Entries go pdf by pdf, and not by time."""

    times: Array
    gaussians: Array
    weights: Array
    log_likelihood: float  # of the frames given their pdfs, weighted

    def only(self, chosen: Array) -> "Posteriors":
        """The entries that the mask or indices `chosen` pick, with no log-likelihood."""
        return Posteriors(self.times[chosen], self.gaussians[chosen], self.weights[chosen], np.nan)
