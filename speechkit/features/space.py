"""The features that a model or a transform was made for, and the way into them from an archive."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.features.archive import frames_of
from speechkit.features.history import PROJECTION, History, Step
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError


def apply_affine(transform: Array, frames: Frames) -> Frames:
    """`transform` is [A b]."""
    return (frames @ transform[:, :-1].T.astype(np.float32) + transform[:, -1]).astype(np.float32)


def as_square(transform: Array) -> Array:
    """[A b] over the row [0 1], so that maps compose by a matrix product. It takes a stack of them too."""
    last = np.zeros((*transform.shape[:-2], 1, transform.shape[-1]))
    last[..., -1] = 1
    return np.concatenate([transform, last], axis=-2)


@dataclass(frozen=True)
class FrameReader:
    """Turns the entries of one archive into frames of a space."""

    history: History  # of the frames that it gives
    dim: int  # of those that it takes
    projection: Array | None
    mismatch: str
    remedy: str = "make the features the same way"
    projection_of: Callable[[str], Array] | None = None  # an utterance's own, in place of `projection`

    def __call__(self, entry: Entry) -> Frames:
        frames = frames_of(entry)
        if frames.shape[1] != self.dim:
            raise InputError(
                f"{self.mismatch}: {entry.key} has {frames.shape[1]} dimensions, not {self.dim}; "
                + self.remedy
            )
        projection = self.projection_of(entry.key) if self.projection_of else self.projection
        return frames if projection is None else apply_affine(projection, frames)


def uniform_reader(name: str, header: Header) -> Callable[[Entry], Frames]:
    """For an archive that has no model to match: its first usable utterance sets the dimension."""
    read: FrameReader | None = None

    def read_entry(entry: Entry) -> Frames:
        nonlocal read
        if read is None:
            first = FeatureSpace(
                History(), frames_of(entry).shape[1], f"its own first utterance, {entry.key}"
            )
            read = first.reader(name, header)
        return read(entry)

    return read_entry


@dataclass(frozen=True)
class FeatureSpace:
    """With a projection (LDA, STC), features are taken both before it and after it."""

    history: History  # before the projection
    dim: int  # after it
    owner: str
    projection: Array | None = None  # (dim, dimensions before + 1) float32

    def projected(self, history: History) -> History:
        """The history of some features once they have passed through the projection."""
        if self.projection is None:
            return history
        checksum = hashlib.sha256(self.projection.astype("<f4").tobytes()).hexdigest()[:16]
        return history.then(Step(PROJECTION, {"dim": self.dim, "checksum": checksum}))

    def reader(self, name: str, header: Header) -> FrameReader:
        """Refuse an archive from another space."""
        found, mismatch = History.from_attributes(header.attributes), f"{name} does not match {self.owner}"
        if self.projection is None or len(found.projections) > len(self.history.projections):
            found.require(self.projected(self.history), name=name, wanted_by=self.owner)
            return FrameReader(found, self.dim, None, mismatch)
        found.require(self.history, name=name, wanted_by=self.owner)
        return FrameReader(self.projected(found), self.projection.shape[1] - 1, self.projection, mismatch)

    def unprojected(self) -> Self:
        if self.projection is None:
            return self
        return replace(self, dim=self.projection.shape[1] - 1, projection=None)

    def then(self, transform: Array) -> Self:
        """This space, with a further affine map at the end of its projection."""
        if self.projection is not None:
            transform = transform @ as_square(self.projection)
        return replace(self, dim=len(transform), projection=transform.astype(np.float32))

    def arrays(self) -> Mapping[str, Array]:
        return {} if self.projection is None else {"projection": self.projection}

    @classmethod
    def load(cls, bundle: Bundle, dim: int) -> Self:
        projection = bundle.reals("projection", dim, None) if "projection" in bundle.arrays else None
        return cls(History.from_attributes(bundle.attributes), dim, bundle.name, projection)
