"""Temporary names that say which process made them, so that those of a killed one can be cleared away."""

import os
import re
import shutil
import socket
import time
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from speechkit.runtime import interrupts

_NAME = re.compile(r"\..*\.speechkit-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.tmp", re.DOTALL)
_ABANDONED = 30 * 24 * 3600  # seconds; another machine's process cannot be asked whether it lives
_IS_POSIX = hasattr(os, "geteuid")  # on Windows, `os.kill` cannot ask about a process without harming it

_folders_used: set[Path] = set()


@cache
def _machine_id() -> str:
    """An id that is equal for processes that see the same process ids. Containers on one host do not."""
    name = socket.gethostname()
    with suppress(OSError):
        name += str(Path("/proc/self/ns/pid").readlink())
    return f"{zlib.crc32(os.fsencode(name)):08x}"


def _is_alive(process: int) -> bool:
    """Whether a process with this id is running on this machine."""
    try:
        os.kill(process, 0)
    except OSError as fault:
        return not isinstance(fault, ProcessLookupError)
    return True


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that it holds. Any failure is ignored."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@cache
def _remove_abandoned(folder: Path, process: int) -> None:
    """Delete this user's temporary files in `folder` whose process has died.

    It runs once for each folder and `process`, since a tool may write thousands of files into one.
    """
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if match := _NAME.fullmatch(entry.name):
                with suppress(OSError):
                    status = entry.stat(follow_symlinks=False)
                    if match[1] == _machine_id() and _IS_POSIX:
                        dead = not _is_alive(int(match[2]))
                    else:
                        dead = time.time() - status.st_mtime > _ABANDONED
                    if dead and (not _IS_POSIX or status.st_uid == os.geteuid()):
                        remove(Path(entry))


def _remove_own() -> None:
    """Delete this process's temporary files, while its other threads may still be writing them."""
    for folder in _folders_used.copy():
        with suppress(OSError):
            for path in list(folder.iterdir()):
                match = _NAME.fullmatch(path.name)
                if match and (match[1], int(match[2])) == (_machine_id(), os.getpid()):
                    with suppress(OSError):  # out of reach first, so that none adds to it or commits a part
                        path = path.rename(_new_name(path))
                    remove(path)


interrupts.on_forced_exit(_remove_own)


def _new_name(path: Path) -> Path:
    owner = f"speechkit-{_machine_id()}-{os.getpid()}"
    return path.with_name(f".{path.name[:40]}.{owner}-{os.urandom(4).hex()}.tmp")


def temporary_beside(path: Path) -> Path:
    """A new hidden name in the folder of `path`, which is first rid of what killed tools left there."""
    interrupts.check()
    _folders_used.add(path.parent)
    _remove_abandoned(path.parent, os.getpid())
    return _new_name(path)
