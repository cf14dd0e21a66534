"""Silencing the parts of a whole job, whose messages name options that it lacks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def silenced(*modules: str) -> Iterator[None]:
    """Drop the progress lines and warnings of these modules and packages while the block runs."""
    loggers = list(map(logging.getLogger, modules))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
