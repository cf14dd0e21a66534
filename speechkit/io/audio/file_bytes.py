"""The bytes of a file that may be far too large to read, and a mended copy of one."""

import os
import shutil
from pathlib import Path
from typing import BinaryIO, NamedTuple


class FileBytes:
    """An open file that is measured and sliced as `bytes` are. Only the slices are read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, file.seek(0, os.SEEK_END)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(self._size)
        self._file.seek(start)
        return self._file.read(max(0, stop - start))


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
