"""Arrays that a long job reads many times: in memory as far as `--memory` allows, and otherwise on disk."""

import errno
import math
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar

import numpy as np

from speechkit.io.atomic import scratch_folder
from speechkit.runtime.arrays import Array

T = TypeVar("T")

DEFAULT_MEMORY = 1500 << 20  # bytes
_PROGRAM = 300 << 20  # what a tool needs besides its data: libraries, a model and its statistics
_PER_JOB = 100 << 20


@dataclass(frozen=True)
class SpilledArray:
    """Where an array lies on disk. Any process that sees the file can read it."""

    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: str

    def __len__(self) -> int:
        return self.shape[0]

    def read_into(self, array: Array) -> Array:
        """Read the data into `array`, which is contiguous and of the same size, and return that."""
        with open(self.path, "rb") as file:  # noqa: PTH123
            file.seek(self.offset)
            if file.readinto(array.data) != array.nbytes:
                raise OSError(errno.EIO, os.strerror(errno.EIO), self.path)
        return array


StoredArray: TypeAlias = Array | SpilledArray  # `len` and `shape` serve both


def fetch(stored: StoredArray) -> Array:
    """The stored array, read from disk if it is there. The caller must not change it."""
    return (
        stored.read_into(np.empty(stored.shape, stored.dtype)) if isinstance(stored, SpilledArray) else stored
    )


def stored_rows(stored: StoredArray, start: int, stop: int) -> StoredArray:
    """The rows `[start:stop]` of a stored array, which stay where they are."""
    if not isinstance(stored, SpilledArray):
        return stored[start:stop]
    rows, row_shape = range(len(stored))[start:stop], stored.shape[1:]
    offset = stored.offset + rows.start * math.prod(row_shape) * np.dtype(stored.dtype).itemsize
    return replace(stored, offset=offset, shape=(len(rows), *row_shape))


def fetch_rows(stored: StoredArray, start: int, stop: int) -> Array:
    """The rows `[start:stop]` of a stored array, reading only them. The caller must not change them."""
    return fetch(stored_rows(stored, start, stop))


def fetch_joined(parts: Sequence[StoredArray]) -> Array:
    """The stored arrays, concatenated along their first axis. The caller must not change the result."""
    if len(parts) == 1:
        return fetch(parts[0])
    joined, start = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype), 0
    for part in parts:
        if isinstance(part, SpilledArray):
            part.read_into(joined[start : start + len(part)])
        else:
            joined[start : start + len(part)] = part
        start += len(part)
    return joined


def _size(arrays: Sequence[Array]) -> int:
    return sum(array.nbytes for array in arrays)


class Store:
    """Holds arrays in memory up to `room` bytes, and the rest on disk, in a folder from `make_folder`.

    What comes first stays in memory, which is best for data that is read in passes. Any thread may use it. A
    copy in another process has no room in memory, and shares what is on disk.
    """

    def __init__(self, room: float = np.inf, make_folder: Callable[[], Path] | None = None) -> None:
        self._room, self._make_folder = room, make_folder
        self._folder: Path | None = None
        self._spool: BinaryIO | None = None
        self._in_memory: dict[str, tuple[object, int, Any]] = {}  # a version, its bytes and its value
        self._lock = threading.RLock()

    def __getstate__(self) -> Path:
        return self.folder

    def __setstate__(self, folder: Path) -> None:
        Store.__init__(self, 0)
        self._folder = folder

    @property
    def folder(self) -> Path:
        """The folder for data on disk, which is made when it is first needed."""
        with self._lock:
            if self._folder is None:
                assert self._make_folder is not None
                self._folder = self._make_folder()
            return self._folder

    @property
    def has_disk(self) -> bool:
        """Whether it has a folder, or can make one."""
        return self._folder is not None or self._make_folder is not None

    def reserve(self, size: int) -> None:
        """Take `size` bytes from the room, for memory that the job holds elsewhere."""
        with self._lock:
            self._room -= size

    def keep(self, array: Array) -> StoredArray:
        """Store an array, and return what `fetch` takes: the array if it fits, or else its place on disk."""
        with self._lock:
            if array.nbytes <= self._room:
                self._room -= array.nbytes
                return array
            return self.spill(array)

    def spill(self, array: Array) -> SpilledArray:
        """Store an array on disk, even if there is room in memory."""
        with self._lock:
            if self._spool is None:
                self._spool = (self.folder / "spool").open("wb")
            place = SpilledArray(self._spool.name, self._spool.tell(), array.shape, array.dtype.str)
            self._spool.write(np.ascontiguousarray(array).data)
            self._spool.flush()
            return place

    def sync(self) -> None:
        """Sync the arrays on disk, so that other machines can read them."""
        if self._spool is not None:
            os.fsync(self._spool.fileno())
        for path in self._folder.glob("array-*") if self._folder else ():
            with path.open("ab") as file:
                os.fsync(file.fileno())

    def release(self, stored: StoredArray) -> None:
        """Give up an array that will not be read again, and free its room in memory or its own file."""
        if not isinstance(stored, SpilledArray):
            self.reserve(-stored.nbytes)
        elif Path(stored.path).match("array-*"):
            Path(stored.path).unlink()

    def _from_memory(self, name: str, version: object) -> Any:
        """The value in memory for this version of `name`, or None. Any other version is dropped."""
        with self._lock:
            if name not in self._in_memory:
                return None
            cached_version, size, value = self._in_memory[name]
            if cached_version == version:
                return value
            del self._in_memory[name]
            self._room += size
            return None

    def _hold_in_memory(self, name: str, version: object, size: int, value: object) -> bool:
        """Hold a value of `size` bytes in memory if there is room, and return whether there was."""
        with self._lock:
            if size > self._room or name in self._in_memory:
                return False
            self._room -= size
            self._in_memory[name] = (version, size, value)
            return True

    def cached_in_memory(
        self, name: str, version: object, make: Callable[[], T], size_of: Callable[[T], int]
    ) -> T:
        """The result of `make()`, cached in memory under `name` if it fits, and never put on disk.

        Asking for another version drops it. `size_of` gives its size in bytes.
        """
        if (value := self._from_memory(name, version)) is None:
            value = make()
            self._hold_in_memory(name, version, size_of(value), value)
        return value

    def cached(self, name: str, version: int, make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
        """The arrays from `make()`, cached under `name` in memory or on disk until the version changes.

        A file appears whole or not at all, so work that a killed process began can simply be done again.
        """
        if (arrays := self._from_memory(name, version)) is not None:
            return arrays
        if self._folder is not None:
            with suppress(FileNotFoundError), (self._folder / name / str(version)).open("rb") as file:
                return [np.load(file, allow_pickle=False) for _ in range(int(np.load(file)))]
        arrays = make()
        if not self._hold_in_memory(name, version, _size(arrays), arrays):
            self._write(self.folder / name / str(version), arrays)
        return arrays

    def _write(self, path: Path, arrays: Sequence[Array]) -> None:
        """Save the arrays atomically at `path`, and delete the other versions beside it."""
        path.parent.mkdir(exist_ok=True)
        for old in path.parent.glob("[0-9]*"):
            if old != path:
                old.unlink(missing_ok=True)
        staged = path.with_name(f"new-{secrets.token_hex(8)}")
        with staged.open("wb") as file:
            for array in (np.array(len(arrays)), *arrays):
                np.save(file, array, allow_pickle=False)
        staged.replace(path)

    def close(self) -> None:
        if self._spool is not None:
            with suppress(OSError):  # a full disk has been reported already
                self._spool.close()


class Allowance:
    """Keeps arrays in `store`, with at most `size` bytes of them in memory unless the store has no disk."""

    def __init__(self, store: Store, size: int) -> None:
        self._store, self._left = store, size

    def keep(self, array: Array) -> StoredArray:
        """Store an array, as `Store.keep` does."""
        self._left -= array.nbytes
        return (
            self._store.spill(array) if self._left < 0 and self._store.has_disk else self._store.keep(array)
        )


class ArrayWriter:
    """Writes one array, some rows at a time, to a file of its own in `store`.

    Only a store that has no disk holds it in memory.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._path = store.folder / f"array-{secrets.token_hex(8)}" if store.has_disk else None
        self._blocks: list[Array] = []
        self._length = 0

    def append(self, rows: Array) -> None:
        """Add rows, which have the shape and type of any before them."""
        self._length += len(rows)
        if self._path is None:
            self._blocks.append(rows)
            return
        self._blocks = [rows[:0].copy()]
        with self._path.open("ab") as file:
            file.write(np.ascontiguousarray(rows).data)

    def array(self) -> StoredArray:
        """All the rows, as one stored array. Something must have been appended."""
        if self._path is None:
            return self._store.keep(np.concatenate(self._blocks))
        empty = self._blocks[0]
        return SpilledArray(str(self._path), 0, (self._length, *empty.shape[1:]), empty.dtype.str)


@contextmanager
def open_store(memory: int, jobs: int = 1, *, beside: Path | None = None) -> Iterator[Store]:
    """Yield a store for a tool that may use `memory` bytes in all, with `jobs` threads.

    What does not fit goes to $TMPDIR, or next to the path `beside`, and is removed at the end.
    """
    with ExitStack() as stack:
        room = memory - _PROGRAM - jobs * _PER_JOB
        store = Store(room, lambda: stack.enter_context(scratch_folder(beside)))
        try:
            yield store
        finally:
            store.close()
