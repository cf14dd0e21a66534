"""`--help` from the cache. Writing a tool's page takes its options, and so all that it imports."""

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


def _sources() -> str:
    """Changes with any source file, and with the names of a checkout's recipes."""
    stamps: list[object] = [sorted(cache.PACKAGE.parent.glob("recipes/*/run.sh"))]
    for folder, inner, names in os.walk(cache.PACKAGE):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with suppress(OSError):  # an editor's lock is a link to nothing
                status = os.stat(f"{folder}/{name}")  # noqa: PTH116 (three times as fast)
                stamps.append((name, status.st_mtime_ns, status.st_size))
    return f"{zlib.crc32(ascii(stamps).encode()):08x}"


class HelpPages:
    """For this terminal, and for the sources as they are now. Make it before any of them is imported."""

    def __init__(self) -> None:
        self._key = "help", _sources(), str(min(shutil.get_terminal_size().columns, WIDEST))
        self._stored = cache.read(*self._key)

    def show(self, topic: str) -> bool:
        """False leaves it to the tool, which also knows what to do about a closed pipe or an odd locale."""
        with suppress(OSError, UnicodeError, KeyError):
            if sys.stdout and self._stored:
                page = json.loads(self._stored)[topic].encode(sys.stdout.encoding)
                with open(sys.stdout.fileno(), "wb", closefd=False) as out:
                    out.write(page)
                return True
        return False

    def are_worth_keeping(self) -> bool:
        return not self._stored and cache.writable_folder() is not None

    def keep(self, pages: Mapping[str, str]) -> None:
        cache.write(*self._key, json.dumps(pages).encode())
