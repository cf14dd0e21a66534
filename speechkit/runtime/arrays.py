"""Names for the array types in signatures, and the index arithmetic of ragged arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Frames: TypeAlias = NDArray[np.float32]  # (time, dim)
Integer: TypeAlias = int | np.integer[Any]  # in kernels, which cast so that a callee is compiled only once


def offsets_of(sizes: Array) -> Array:
    """(runs + 1,) Where runs of these sizes start when laid end to end, and then where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def concatenated_ranges(starts: Array | int, sizes: Array) -> Array:
    """(sum of sizes,) `range(start, start + size)` for each start and size, concatenated, as int32."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1], dtype=np.int32) + np.repeat(starts - offsets[:-1], sizes).astype(np.int32)
