"""Arrays that a long job reads many times: in memory as far as `--memory` allows, and otherwise on disk."""

import errno
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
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
class Spilled:
    """Where an array lies on disk. Any process that sees the file can read it."""

    path: str
    offset: int
    shape: tuple[int, ...]
    dtype: str

    def __len__(self) -> int:
        return self.shape[0]

    def read_into(self, array: Array) -> Array:
        with open(self.path, "rb") as file:  # noqa: PTH123
            file.seek(self.offset)
            if file.readinto(array.data) != array.nbytes:
                raise OSError(errno.EIO, os.strerror(errno.EIO), self.path)
        return array


StoredArray: TypeAlias = Array | Spilled  # `len` and `shape` serve both


def fetch(kept: StoredArray) -> Array:
    """The array, which must not be changed."""
    return kept.read_into(np.empty(kept.shape, kept.dtype)) if isinstance(kept, Spilled) else kept


def fetch_joined(parts: Sequence[StoredArray]) -> Array:
    """The arrays end to end."""
    if len(parts) == 1:
        return fetch(parts[0])
    joined, start = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype), 0
    for part in parts:
        if isinstance(part, Spilled):
            part.read_into(joined[start : start + len(part)])
        else:
            joined[start : start + len(part)] = part
        start += len(part)
    return joined


def _size(arrays: Sequence[Array]) -> int:
    return sum(array.nbytes for array in arrays)


class Store:
    """Safe in any thread. What comes first stays in memory, which is best for data that is read in rounds.

    A copy in another process has no room in memory, and shares what is on disk.
    """

    def __init__(self, room: float = np.inf, make_folder: Callable[[], Path] | None = None) -> None:
        self._room, self._make_folder = room, make_folder
        self._folder: Path | None = None
        self._spool: BinaryIO | None = None
        self._remembered: dict[str, tuple[object, int, Any]] = {}  # a version, its bytes and its value
        self._lock = threading.RLock()

    def __getstate__(self) -> Path:
        return self.folder

    def __setstate__(self, folder: Path) -> None:
        Store.__init__(self, 0)
        self._folder = folder

    @property
    def folder(self) -> Path:
        with self._lock:
            if self._folder is None:
                assert self._make_folder is not None
                self._folder = self._make_folder()
            return self._folder

    def reserve(self, size: int) -> None:
        """Count memory that the job holds elsewhere."""
        with self._lock:
            self._room -= size

    def keep(self, array: Array) -> StoredArray:
        with self._lock:
            if array.nbytes <= self._room:
                self._room -= array.nbytes
                return array
            if self._spool is None:
                self._spool = (self.folder / "spool").open("wb")
            place = Spilled(self._spool.name, self._spool.tell(), array.shape, array.dtype.str)
            self._spool.write(np.ascontiguousarray(array).data)
            self._spool.flush()
            return place

    def settle(self) -> None:
        """Let other machines see all that has been kept."""
        if self._spool is not None:
            os.fsync(self._spool.fileno())

    def _recalled(self, name: str, version: object) -> Any:
        with self._lock:
            if name not in self._remembered:
                return None
            own, size, value = self._remembered[name]
            if own == version:
                return value
            del self._remembered[name]
            self._room += size
            return None

    def _remember(self, name: str, version: object, size: int, value: object) -> bool:
        with self._lock:
            if size > self._room or name in self._remembered:
                return False
            self._room -= size
            self._remembered[name] = (version, size, value)
            return True

    def if_room(self, name: str, version: object, make: Callable[[], T], size_of: Callable[[T], int]) -> T:
        """`make()`, which is remembered until another version is asked for, but never put on disk."""
        if (value := self._recalled(name, version)) is None:
            value = make()
            self._remember(name, version, size_of(value), value)
        return value

    def once(self, name: str, version: int, make: Callable[[], Sequence[Array]]) -> Sequence[Array]:
        """`make()`, which is kept until another version is asked for.

        A file appears whole or not at all, so work that a killed process began can simply be done again.
        """
        if (arrays := self._recalled(name, version)) is not None:
            return arrays
        if self._folder is not None:
            with suppress(FileNotFoundError), (self._folder / name / str(version)).open("rb") as file:
                return [np.load(file, allow_pickle=False) for _ in range(int(np.load(file)))]
        arrays = make()
        if not self._remember(name, version, _size(arrays), arrays):
            self._write(self.folder / name / str(version), arrays)
        return arrays

    def _write(self, path: Path, arrays: Sequence[Array]) -> None:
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


@contextmanager
def open_store(memory: int, jobs: int = 1, *, beside: Path | None = None) -> Iterator[Store]:
    """For a tool that may use `memory` bytes in all. The rest goes to $TMPDIR, or `beside` a path."""
    with ExitStack() as stack:
        room = memory - _PROGRAM - jobs * _PER_JOB
        store = Store(room, lambda: stack.enter_context(scratch_folder(beside)))
        try:
            yield store
        finally:
            store.close()
