"""`--help` from the cache.

Writing a tool's page takes its options, and so NumPy, h5py and all else that it imports. That costs
0.18 to 0.28 s of CPU time, against 0.05 s from the cache, and help should take under 0.2 s.
"""

import json
import os
import shutil
import sys
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress

from speechkit.runtime import cache

WIDEST = 110  # columns


def topic(arguments: Sequence[str]) -> str | None:
    """The tool whose help is all that a command line asks for, or "" for the list of tools."""
    if list(arguments[-1:]) not in (["-h"], ["--help"]) or len(arguments) > 2 or "" in arguments:
        return None
    return "".join(arguments[:-1])


def _source_checksum() -> str:
    """A checksum that changes with any source file, and with the names of a checkout's recipes."""
    stamps: list[object] = [sorted(cache.PACKAGE.parent.glob("recipes/*/run.sh"))]
    for folder, inner, names in os.walk(cache.PACKAGE):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with suppress(OSError):  # an editor's lock is a link to nothing
                status = os.stat(f"{folder}/{name}")  # noqa: PTH116 (three times as fast)
                stamps.append((name, status.st_mtime_ns, status.st_size))
    return f"{zlib.crc32(ascii(stamps).encode()):08x}"


class HelpPages:
    """The cached help of every tool, for this terminal's width and the sources as they are now.

    Make it before the tools are imported, so that an edit in between cannot leave stale pages.
    """

    def __init__(self) -> None:
        self._key = "help", _source_checksum(), str(min(shutil.get_terminal_size().columns, WIDEST))
        self._stored = cache.read(*self._key)

    def show(self, topic: str) -> bool:
        """Print the cached page of `topic`, and return whether that worked.

        If not, the tool prints it, and also knows what to do about a closed pipe or an odd locale.
        """
        with suppress(OSError, UnicodeError, KeyError):
            if sys.stdout and self._stored:
                page = json.loads(self._stored)[topic].encode(sys.stdout.encoding)
                with open(sys.stdout.fileno(), "wb", closefd=False) as out:
                    out.write(page)
                return True
        return False

    def need_saving(self) -> bool:
        """Whether the cache lacks these pages and can be written."""
        return not self._stored and cache.writable_folder() is not None

    def save(self, pages: Mapping[str, str]) -> None:
        """Write the pages, by topic, to the cache."""
        cache.write(*self._key, json.dumps(pages).encode())
