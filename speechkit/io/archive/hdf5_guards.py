"""File objects that stand between HDF5 and the disk, and catch the faults that make it crash or hang.

Beside them is the count of the memory that a file unpacks to.
"""

import io
import os
from pathlib import Path
from typing import Any

from speechkit.runtime import limits
from speechkit.runtime.errors import InputError

_HEAP = b"GCOL\x01\0\0\0"  # starts a global heap, which holds strings


class WriteGuard(io.RawIOBase):
    """A file whose writes never fail, since HDF5 crashes as it closes a file after one has.

    The first fault is kept for the caller to raise, and what HDF5 writes after it stays in memory.
    """

    def __init__(self, path: Path) -> None:
        self.fault: OSError | None = None
        self._file = io.FileIO(path, "w+")
        self._position = self._size = 0
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        """Write `data`, and give its whole length. After a fault, what is left is kept in memory."""
        rest, start = memoryview(data), self._position
        try:
            while rest and self.fault is None:
                self._file.seek(self._position)
                count = self._file.write(rest)
                rest, self._position = rest[count:], self._position + count
        except OSError as fault:
            self.fault = fault.with_traceback(None)
        if rest:
            self._unwritten.append((self._position, bytes(rest)))
            self._position += len(rest)
        self._size = max(self._size, self._position)
        return self._position - start

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` from the file, and from whatever could not be written to it."""
        view, start = memoryview(buffer), self._position
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._unwritten:
            first, end = max(start, offset), min(start + len(view), offset + len(data))
            if first < end:
                view[first - start : end - start] = data[first - offset : end - offset]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as fault:
            self.fault = self.fault or fault
        return self._size

    def close(self) -> None:
        try:
            self._file.close()  # a network's file system may report a full disk only now
        except OSError as fault:
            self.fault = self.fault or fault
        super().close()

    def raise_any_fault(self) -> None:
        """Raise the first fault of the disk, if there has been one, with the file's name."""
        if self.fault is not None:
            raise OSError(self.fault.errno, self.fault.strerror, str(self._file.name))


class HeapGuard:
    """A file that checks each global heap, where HDF5 keeps strings, as it is read.

    Heaps have no checksum, and HDF5 2.0 (h5py 3.16) spins in one whose object has a damaged length:
    opening a file of a few kilobytes had not ended after 6 s of CPU time. The check makes reading an
    archive about a tenth slower.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
        file.seek(0)
        superblock = file.read(16).ljust(16)
        self._length_bytes = superblock[14 if superblock[8] < 2 else 10]  # of a length, in bytes

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` from the file. If a heap begins there, check it first."""
        view = memoryview(buffer).cast("B")
        count = self._file.readinto(view)
        if view[: len(_HEAP)] == _HEAP:
            self._check_heap(self.tell() - count)
        return count

    def _check_heap(self, start: int) -> None:
        """Raise ValueError unless every object of the global heap at byte `start` fits inside it.

        After a header of 16 bytes come the objects, each with a number and a length in a header of its own.
        """
        self.seek(start + 8)
        size = int.from_bytes(self.read(self._length_bytes), "little")
        if start + size > self.seek(0, os.SEEK_END):
            raise ValueError("the heap is longer than the file")
        self.seek(start)
        heap, position = self.read(size), 16
        while position + 16 <= size:
            length = int.from_bytes(heap[position + 8 : position + 8 + self._length_bytes], "little")
            is_free_space = heap[position : position + 2] == b"\0\0"  # whose length includes its head
            step = length if is_free_space else 16 + (length + 7) // 8 * 8
            if not 0 < step <= size - position:
                raise ValueError("an object does not fit its heap")
            position += step


class MemoryBudget:
    """The bytes that the arrays and attributes of the archive `name` may still unpack to, all together."""

    def __init__(self, name: str, left: float = limits.HDF5_FREE) -> None:
        self._name, self._left = name, left

    def allow(self, size: int) -> None:
        self._left += size

    def require(self, size: int, what: str) -> None:
        """Refuse the archive if `what` takes `size` bytes, and fewer are left."""
        if size > self._left:
            raise InputError(
                f"{self._name}: {what} claims {size} bytes, which the file lacks; "
                "make it again, without compression"
            )

    def spend(self, size: int, what: str = "its text") -> None:
        """Count `size` bytes as used, or refuse the archive if fewer are left."""
        self.require(size, what)
        self._left -= size
