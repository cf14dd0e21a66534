"""Standard error: messages that name their tool, and progress bars when it is a terminal."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from speechkit.runtime import progress

_log = logging.getLogger("speechkit")
_BAR_DELAY = 0.5  # seconds; quicker work shows no bar


def printable(text: str) -> str:
    """The text with unprintable characters escaped, since a key or a word may hold terminal codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class _ConsoleHandler(logging.Handler):
    """Writes each log record to standard error as one line, after the tool's name."""

    def __init__(self, tool: str) -> None:
        super().__init__()
        self._tool = tool

    def emit(self, record: logging.LogRecord) -> None:
        """Write one record to standard error, after the tool's name."""
        level = "warning: " if record.levelno >= logging.WARNING else ""
        wipe_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        sys.stderr.write(f"{wipe_bar}{self._tool}: {level}{printable(record.getMessage())}\n")
        sys.stderr.flush()


def _progress_bar(items: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    """Pass `items` through a progress bar, which is wiped when they end."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, delay=_BAR_DELAY, dynamic_ncols=True)


@contextmanager
def attach_console(tool: str) -> Iterator[None]:
    """Within the block, show the library's log under the name `tool`, and its progress on a terminal."""
    handler = _ConsoleHandler(tool)
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    token = progress.display.set(_progress_bar if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        progress.display.reset(token)
        _log.removeHandler(handler)


def say(message: object) -> None:
    """Write one line to standard error."""
    _log.info("%s", message)
