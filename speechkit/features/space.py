"""The feature space that a model or a transform was made for, and reading archives into that space."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.features.archives.reading import frames_of
from speechkit.features.history import PROJECTION, History, Step
from speechkit.features.htk_qualifiers import htk_conversion
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError


def apply_affine(transform: Array, frames: Frames) -> Frames:
    """Map each x of (frames, dim) to A x + b, in float32. `transform` is [A b], of shape (out, dim + 1)."""
    return (frames @ transform[:, :-1].T.astype(np.float32) + transform[:, -1]).astype(np.float32)


def as_homogeneous(transform: Array) -> Array:
    """Append the row [0 … 0 1] to an affine map [A b], or to a stack of them, so that maps compose by `@`."""
    last = np.zeros((*transform.shape[:-2], 1, transform.shape[-1]))
    last[..., -1] = 1
    return np.concatenate([transform, last], axis=-2)


@dataclass(frozen=True)
class FrameReader:
    """Checks the entries of one archive, and turns them into frames of a model's feature space."""

    history: History  # of the frames that it gives
    dim: int  # of the frames that it takes
    projection: Array | None  # [A b], applied to each frame
    mismatch: str  # opens the message for a wrong dimension, and `remedy` closes it
    remedy: str = "make the features the same way"
    projection_of: Callable[[str], Array] | None = None  # an utterance's own, in place of `projection`
    conversion: Callable[[Frames], Frames] | None = None  # of HTK's files, before all else

    def __call__(self, entry: Entry) -> Frames:
        """Return the entry's (frames, dim), after any projection. A wrong dimension is an `InputError`."""
        frames = self.conversion(frames_of(entry)) if self.conversion else frames_of(entry)
        if frames.shape[1] != self.dim:
            raise InputError(
                f"{self.mismatch}: {entry.key} has {frames.shape[1]} dimensions, not {self.dim}; "
                + self.remedy
            )
        projection = self.projection_of(entry.key) if self.projection_of else self.projection
        return frames if projection is None else apply_affine(projection, frames)


def uniform_reader(name: str, header: Header) -> Callable[[Entry], Frames]:
    """Return a reader for the archive `name` that requires the dimension of its first usable utterance.

    It serves where there is no model to match.
    """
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
    """The features that a model expects: their history, their dimension, and any projection (LDA, STC).

    With a projection, it accepts features both before it and after it.
    """

    history: History  # before the projection
    dim: int  # after it
    owner: str  # the model or transform, as messages name it
    projection: Array | None = None  # (dim, dimensions before + 1) float32

    def projected(self, history: History) -> History:
        """Return `history` with the step of this space's projection added, if it has one."""
        if self.projection is None:
            return history
        checksum = hashlib.sha256(self.projection.astype("<f4").tobytes()).hexdigest()[:16]
        return history.then(Step(PROJECTION, {"dim": self.dim, "checksum": checksum}))

    def reader(self, name: str, header: Header) -> FrameReader:
        """Return the reader for the archive `name` with this header, or raise if it is of another space.

        The reader applies the projection, unless the features have been through it already.
        """
        history, mismatch = (
            History.from_attributes(header.attributes, name),
            f"{name} does not match {self.owner}",
        )
        conversion = htk_conversion(header, self.history, mismatch)
        if self.projection is None or len(history.projections) > len(self.history.projections):
            history.require(self.projected(self.history), name=name, wanted_by=self.owner)
            return FrameReader(history, self.dim, None, mismatch, conversion=conversion)
        history.require(self.history, name=name, wanted_by=self.owner)
        dim = self.projection.shape[1] - 1
        return FrameReader(self.projected(history), dim, self.projection, mismatch, conversion=conversion)

    def unprojected(self) -> Self:
        """The space of the features before the projection."""
        if self.projection is None:
            return self
        return replace(self, dim=self.projection.shape[1] - 1, projection=None)

    def then(self, transform: Array) -> Self:
        """This space, with the affine map `transform`, [A b], composed onto the end of its projection."""
        if self.projection is not None:
            transform = transform @ as_homogeneous(self.projection)
        return replace(self, dim=len(transform), projection=transform.astype(np.float32))

    def arrays(self) -> Mapping[str, Array]:
        """The arrays to store in a model file: the projection, if there is one."""
        return {} if self.projection is None else {"projection": self.projection}

    @classmethod
    def load(cls, bundle: Bundle, dim: int) -> Self:
        """Read the space from the file of a model whose frames have `dim` dimensions."""
        projection = bundle.floats("projection", dim, None) if "projection" in bundle.arrays else None
        return cls(History.from_attributes(bundle.attributes, bundle.name), dim, bundle.name, projection)
