"""Gaussian mixtures with diagonal covariances, one for each pdf."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.space import apply_affine
from speechkit.io.archive.bundle import Bundle
from speechkit.models.gmm.likelihoods import LazyScores, Mixtures, gaussian_posteriors, in_tiles
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.simd import LANES
from speechkit.runtime.grouping import by_group

_BLOCK = 1 << 18  # scores, which should stay in the cache


@dataclass(frozen=True)
class ClassTransforms:
    """Model-space CMLLR: each Gaussian sees a frame as A x + b of its class, and gains log|A|."""

    classes: Array  # (gaussians,)
    transforms: Array  # (classes, dim, dim + 1)


@dataclass(frozen=True)
class Gmms:
    offsets: Array  # (pdfs + 1,) pdf p owns the Gaussians from offsets[p] to offsets[p + 1]
    weights: Array  # (gaussians,)
    means: Array  # (gaussians, dim)
    variances: Array  # (gaussians, dim)
    view: ClassTransforms | None = None

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @cached_property
    def owners(self) -> Array:
        """(gaussians,) The pdf of each."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def _unviewed(self) -> Mixtures:
        return Mixtures.of(self.offsets, self.weights, self.means, self.variances)

    @cached_property
    def _mixtures(self) -> Mixtures:
        if self.view is None:
            return self._unviewed
        gains = np.maximum(np.linalg.slogdet(self.view.transforms[..., :-1])[1], -1e3)
        constants = (self._unviewed.constants + gains[self.view.classes]).astype(np.float32)
        return self._unviewed._replace(constants=constants, classes=self.view.classes.astype(np.int32))

    def with_transforms(self, view: ClassTransforms) -> "Gmms":
        """These Gaussians with another view, which spares working out their coefficients again."""
        viewed = replace(self, view=view)
        vars(viewed).update(_unviewed=self._unviewed)
        return viewed

    def _views(self, frames: Frames) -> Array:
        """(classes, time, dim)"""
        if self.view is None:
            return np.require(frames, np.float32, ["C", "W"])[None]
        return np.array([apply_affine(transform, frames) for transform in self.view.transforms])

    @property
    def view_count(self) -> int:
        return 1 if self.view is None else len(self.view.transforms)

    def tiled(self, frames: Frames) -> tuple[Mixtures, Array]:
        """What `score_tile` takes."""
        return self._mixtures, in_tiles(self._views(frames), self._mixtures.centre)

    def deferred(self, frames: Frames, pdfs: Array, *, whole: bool = False) -> Iterator[LazyScores]:
        """Yield blocks of (frames, len(pdfs)), whose scores are worked out only when they are asked for."""
        block = max(len(frames), 1) if whole else LANES * max(4, _BLOCK // (LANES * max(len(pdfs), 64)))
        for start in range(0, len(frames), block):
            yield LazyScores.of(self._mixtures, self._views(frames[start : start + block]), pdfs)

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield blocks of (frames, len(pdfs))."""
        return (block.completed() for block in self.deferred(frames, pdfs))

    def posteriors(self, frames: Frames, times: Array, pdfs: Array, weights: Array) -> "Posteriors":
        """Share each weight among the Gaussians of its pdf, by how well they explain its frame."""
        room = self.sizes[pdfs].sum()
        found = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        order, first_item = by_group(pdfs, len(self.sizes))
        task = times[order].astype(np.int32), weights[order].astype(np.float64), first_item
        count, log_likelihood = gaussian_posteriors(self._mixtures, self._views(frames), *task, *found)
        return Posteriors(found[0][:count], found[1][:count], found[2][:count], log_likelihood)

    def arrays(self, prefix: str) -> dict[str, Array]:
        return {
            f"{prefix}.{name}": getattr(self, name) for name in ("offsets", "weights", "means", "variances")
        }

    @classmethod
    def load(cls, bundle: Bundle, prefix: str, pdf_count: int) -> Self:
        means = bundle.reals(f"{prefix}.means", None, None)
        offsets = bundle.offsets(f"{prefix}.offsets", len(means), least_step=1)
        if len(offsets) != pdf_count + 1:
            raise bundle.damaged(f"{prefix}.offsets")
        weights = bundle.reals(f"{prefix}.weights", len(means), above=0)
        return cls(offsets, weights, means, bundle.reals(f"{prefix}.variances", *means.shape, above=0))


@dataclass(frozen=True)
class Posteriors:
    """A sparse matrix of frames by Gaussians. Its entries go pdf by pdf, and not by time."""

    times: Array
    gaussians: Array
    weights: Array
    log_likelihood: float  # of the frames given their pdfs, weighted

    def only(self, chosen: Array) -> "Posteriors":
        return Posteriors(self.times[chosen], self.gaussians[chosen], self.weights[chosen], np.nan)
