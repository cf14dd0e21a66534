"""Files that only save time: compiled kernels and help pages. Losing one is never a fault."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def _folders() -> list[Path]:
    """The folders that may hold the cache, in the order in which they are tried.

    That is $NUMBA_CACHE_DIR alone if it is set, and otherwise the installation's folder and the user's.
    """
    subfolder = f"speechkit/{zlib.crc32(os.fsencode(PACKAGE)):08x}"  # each installation has its own
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, subfolder)]
    folders = [PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # a user with no home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", subfolder))
    return folders


def writable_folder() -> Path | None:
    """The first cache folder that can be written, which is created if need be, or None."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def read(name: str, edition: str, variant: str) -> bytes | None:
    """The data that `write` stored under these names, or None if it is missing or damaged.

    A folder that cannot be written may still hold it.
    """
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / f"{name}-{edition}-{variant}.cache").read_bytes()
            if len(stored) > 4 and stored[:4] == _checksum(stored[4:]):
                return stored[4:]
    return None


def write(name: str, edition: str, variant: str, data: bytes) -> None:
    """Store `data` as one variant of this edition of `name`, and delete the other editions.

    An edition stands for the sources, and a variant for one use of them, such as a kernel's argument types.
    The file's name says all that is in it, so processes and machines may share a folder without a lock.
    """
    if (folder := writable_folder()) is None:
        return
    draft = folder / f"{name}-{edition}-{os.urandom(8).hex()}.draft"
    with suppress(OSError):
        try:
            draft.write_bytes(_checksum(data) + data)
            draft.replace(folder / f"{name}-{edition}-{variant}.cache")
        finally:
            draft.unlink(missing_ok=True)
        for other in folder.glob(f"{name}-*"):
            if not other.name.startswith(f"{name}-{edition}-"):
                other.unlink(missing_ok=True)
