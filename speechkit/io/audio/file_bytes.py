"""The bytes of a file that may be far too large to read, and a mended copy of one."""

import os
import shutil
from pathlib import Path
from typing import BinaryIO, NamedTuple

from speechkit.runtime.errors import UtteranceError


def truncated(name: str) -> UtteranceError:
    """The error for a recording that cannot be decoded to its end."""
    return UtteranceError(f"{name} is truncated or damaged; copy or make it again")


class FileBytes:
    """An open file from byte `origin` on, measured and sliced as `bytes` are. Only the slices are read."""

    def __init__(self, file: BinaryIO, origin: int = 0) -> None:
        self._file, self._origin, self._size = file, origin, max(0, file.seek(0, os.SEEK_END) - origin)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(self._size)
        self._file.seek(self._origin + start)
        return self._file.read(max(0, stop - start))

    def after(self, offset: int) -> "FileBytes":
        """The bytes from `offset` on."""
        return FileBytes(self._file, self._origin + offset)


class Repair(NamedTuple):
    """A new header for a file, which replaces all that comes before `offset`."""

    header: bytes
    offset: int

    def write(self, source: Path, target: Path) -> None:
        """Copy the file `source` to `target`, with the new header."""
        with source.open("rb") as old, target.open("wb") as new:
            new.write(self.header)
            old.seek(self.offset)
            shutil.copyfileobj(old, new, 1 << 20)
