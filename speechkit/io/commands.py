"""Shell commands in the user's files and arguments, which run as in Kaldi unless they are forbidden."""

import os
from string import whitespace

from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import commands_allowed


def is_read_command(location: str) -> bool:
    """Whether `location` is `command |`, whose output is read. A wav.scp knows no other kind."""
    return location.endswith("|")


def names_command(location: str) -> bool:
    """Whether the place of a recording is `command |`. The name of a file that exists never is."""
    return is_read_command(location) and not os.path.lexists(location)


def is_command(location: str) -> bool:
    """Whether `location` is `command |`, which is read from, or `| command`, which is written to."""
    return is_read_command(location.rstrip(whitespace)) or location.lstrip(whitespace).startswith("|")


def require_commands(command: str) -> None:
    """Refuse `command` if `--no-commands` is in force. Call this before any command is run."""
    if not commands_allowed.get():
        raise InputError(f"`{command}` is a command, which --no-commands forbids; name a file in its place")
