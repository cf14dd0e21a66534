"""Keeping the warnings that a job logs, for its report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_current: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class _Keeper(logging.Handler):
    """Adds each new warning of its own job to `lines`. A job's worker threads inherit its context."""

    def __init__(self, lines: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        if _current.get() is self._lines:
            self._lines.append(record.getMessage())


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Give a list that gains each warning that is logged within the block."""
    lines: list[str] = []
    keeper, logger, token = _Keeper(lines), logging.getLogger("speechkit"), _current.set(lines)
    logger.addHandler(keeper)
    try:
        yield lines
    finally:
        logger.removeHandler(keeper)
        _current.reset(token)
