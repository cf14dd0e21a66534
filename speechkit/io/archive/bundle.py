"""Archives that hold one thing, such as a model or a graph, as named arrays that are read together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from speechkit.io.archive.access import Write, open_archive
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.atomic import Location
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError


@dataclass(frozen=True)
class Bundle:
    """Checked access to stored arrays. Compiled loops trust their indices, so none may be out of range."""

    name: str
    attributes: Attributes
    arrays: Mapping[str, Array]

    def damaged(self, key: str) -> InputError:
        """The error to raise when the array or attribute `key` is missing or invalid."""
        return InputError(f"{self.name} is damaged: its `{key}` is missing or invalid; make it again")

    def _get(self, key: str, kinds: str, shape: tuple[int | None, ...]) -> Array:
        """The array `key`, checked against NumPy's dtype `kinds` and a shape in which None is any size."""
        array = self.arrays.get(key)
        if array is None or array.dtype.kind not in kinds or array.ndim != len(shape):
            raise self.damaged(key)
        if any(wanted not in (None, size) for size, wanted in zip(array.shape, shape, strict=True)):
            raise self.damaged(key)
        return array

    def texts(self, key: str) -> tuple[str, ...]:
        """The strings of the one-dimensional array `key`."""
        return tuple(self._get(key, "O", (None,)))

    def integers(self, key: str, *shape: int | None, least: int = 0, below: int = 2**31) -> Array:
        """The array `key` as int32, checked for its shape (None is any size) and least ≤ value < below."""
        array = self._get(key, "iu", shape)
        if array.size and not least <= int(array.min()) <= int(array.max()) < below:
            raise self.damaged(key)
        return np.ascontiguousarray(array, np.int32)

    def floats(
        self, key: str, *shape: int | None, above: float = -np.inf, below: float | None = np.inf
    ) -> Array:
        """The float array `key`, checked for its shape (None is any size) and above < value < below.

        `below=None` admits infinity.
        """
        array = self._get(key, "f", shape)
        if not (array > above).all() or (below is not None and not (array < below).all()):
            raise self.damaged(key)
        return array

    def offsets(self, key: str, total: int, *, least_step: int = 0) -> Array:
        """(runs + 1,) The offsets `key` of a ragged array, checked to rise from 0 to `total`.

        Each run must have at least `least_step` items.
        """
        array = self.integers(key, None)
        if len(array) < 2 or array[0] != 0 or array[-1] != total or np.diff(array).min() < least_step:
            raise self.damaged(key)
        return array


def read_bundle(source: Location, kind: str) -> Bundle:
    """Read every array of the archive `source`, which must be of `kind`, into memory."""
    with open_archive(source, kind) as archive:
        return Bundle(archive.name, archive.header.attributes, {entry.key: entry.array for entry in archive})


def write_bundle(write: Write, arrays: Mapping[str, Array]) -> None:
    """Write each named array as an entry, in the order of the names."""
    for key, array in sorted(arrays.items()):
        write(Entry(key, array))
