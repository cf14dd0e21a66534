"""Feature matrices as they come out of an archive."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Frames
from speechkit.errors import InputError, UtteranceError
from speechkit.features.history import History
from speechkit.io.entries import Entry, Header


def frames_of(entry: Entry) -> Frames:
    """The entry as a contiguous float32 matrix. Other programs write archives too, so this checks it."""
    array = entry.array
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise UtteranceError(
            f"it is {array.dtype} of shape {array.shape}; store a matrix of frames by dimensions"
        )
    if array.size == 0:
        raise UtteranceError("it has no frames; remove it, or check its audio")
    frames = np.ascontiguousarray(array, dtype=np.float32)
    if not np.isfinite(frames).all():
        raise UtteranceError("its features hold NaN or infinity; compute them again")
    return frames


@dataclass(frozen=True)
class Space:
    """The features that a model or a transform was made for."""

    history: History
    dim: int
    owner: str

    def reader(self, name: str, header: Header) -> Callable[[Entry], Frames]:
        """Refuse an archive from another space. Otherwise give a `frames_of` that checks the dimension."""
        History.from_attributes(header.attributes).require(self.history, name=name, wanted_by=self.owner)

        def read(entry: Entry) -> Frames:
            frames = frames_of(entry)
            if frames.shape[1] != self.dim:
                raise InputError(
                    f"{name} does not match {self.owner}: {entry.key} has {frames.shape[1]} dimensions, "
                    f"not {self.dim}; make the features the same way"
                )
            return frames

        return read
