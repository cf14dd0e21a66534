"""The settings of one run that every reader obeys. They travel with its work to threads and to a cluster."""

from contextvars import ContextVar
from typing import Any

commands_allowed: ContextVar[bool] = ContextVar("commands_allowed", default=True)  # `--no-commands` clears it
# Tried on files that are not Unicode, so one run can mix legacy and UTF-8 files. `--encoding` sets it.
legacy_encoding: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)

SETTINGS: tuple[ContextVar[Any], ...] = (commands_allowed, legacy_encoding)
