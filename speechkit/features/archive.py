"""Feature matrices as they come out of an archive."""

import numpy as np

from speechkit.io.archive.entries import Entry
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError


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
