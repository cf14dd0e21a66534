"""The bytes behind a specifier: a file, `-`, `command |` to read from, or `| command` to write to."""

import gzip
import os
import stat
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from speechkit.io.atomic import is_stream, open_stream
from speechkit.io.commands import is_command, is_read_command, require_commands
from speechkit.io.text.files import damaged_gzip, open_input, open_output
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError
from speechkit.runtime.processes import shell_command

_PIECE = 1 << 22  # bytes
_EXIT_WAIT = 1.0  # seconds for a command whose output was faulty to show that it has failed


class FormatError(InputError):
    """Bytes that are not in their format. The caller adds where they came from, and what to do."""


def read_exactly(stream: BinaryIO, size: int, *, most: int | None = None) -> bytearray:
    """Read `size` bytes, or raise `FormatError` if the stream ends first or `size` is over `most`.

    It reads in pieces, so that a corrupt size claims no more memory than the stream really holds.
    """
    limit = most or limits.ARRAY
    if not 0 <= size <= limit:
        raise FormatError(f"it claims {size} bytes, and the limit is {limit}")
    data = bytearray()
    while len(data) < size:
        if not (piece := stream.read(min(size - len(data), _PIECE))):
            raise FormatError("it is cut short")
        data += piece
    return data


def on_disk(path: str) -> str:
    """The name by which to open a path that came from text: its UTF-8 bytes, whatever the locale."""
    return os.fsdecode(path.encode(errors="surrogateescape"))


def is_regular_file(stream: BinaryIO) -> bool:
    """Whether the stream is an ordinary file, and not a pipe or a device."""
    return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)


def is_piped(target: str) -> bool:
    """Whether something reads `target` while it is being written."""
    if target == "-":
        return not is_regular_file(sys.stdout.buffer)
    return is_stream(target)


def refuse_terminal(stream: BinaryIO) -> None:
    """Refuse to write a binary archive to a stream that is a terminal."""
    if stream.isatty():
        raise InputError("an archive is binary, not for a terminal; name a file, pipe it, or use ark,t:-")


def _require_success(command: str, code: int) -> None:
    if code:
        raise InputError(f"`{command}` failed with exit code {code}; mend that command") from None


@contextmanager
def _output_of(command: str, stdin: int | None) -> Iterator[BinaryIO]:
    """Run `command |`, and yield its standard output. A failed command raises as the block ends."""
    require_commands(command)
    if not is_read_command(command):
        raise InputError(f"cannot read from `{command}`; put the | after a command that is read from")
    with shell_command(command[:-1], stdin=stdin, stdout=subprocess.PIPE) as process:
        stream = cast(BinaryIO, process.stdout)
        try:
            yield stream
            while stream.read(_PIECE):
                pass
            _require_success(command, process.wait())
        except InputError:
            with suppress(subprocess.TimeoutExpired):  # a failure is the cause of the fault, and says more
                _require_success(command, process.wait(_EXIT_WAIT))
            raise


@contextmanager
def open_source(path: str, *, stdin: int | None = None) -> Iterator[BinaryIO]:
    """Open a file, `-` or `command |` to read bytes. `stdin` is the command's, as `subprocess` takes it.

    A command that has failed raises as the block ends, so end it before any output is committed.
    """
    with _output_of(path.strip(), stdin) if is_command(path) else open_input(path) as stream:
        yield stream


@contextmanager
def unzipped(stream: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """Yield the buffered `stream`, through gzip if it is compressed. Messages call it `name`."""
    if stream.peek(1)[:1] != b"\x1f":  # type: ignore[attr-defined]
        yield stream
        return
    try:
        with gzip.GzipFile(fileobj=stream, mode="rb") as plain:
            yield cast(BinaryIO, plain)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise damaged_gzip(name) from None


@contextmanager
def _input_of(command: str) -> Iterator[BinaryIO]:
    """Run `| command`, and yield its standard input. A failed command raises as the block ends."""
    require_commands(command)
    if not command.startswith("|"):
        raise InputError(f"cannot write to `{command}`; put the | before a command that is written to")
    with shell_command(command[1:], stdin=subprocess.PIPE) as process:
        stream = cast(BinaryIO, process.stdin)
        try:
            yield stream
            stream.flush()
        except BrokenPipeError:
            with suppress(subprocess.TimeoutExpired):  # if it still runs, the broken pipe is another output's
                _require_success(command, process.wait(_EXIT_WAIT))
                raise InputError(
                    f"`{command}` ended before it had read everything; mend that command"
                ) from None
            raise
        finally:
            with suppress(BrokenPipeError):
                stream.close()
            process.wait()
    _require_success(command, process.returncode)


@contextmanager
def open_sink(path: str, *, streaming: bool = False) -> Iterator[BinaryIO]:
    """Open a file, `-` or `| command` to write bytes.

    A file is atomic, and gzipped if it ends in .gz. Unless `streaming`, a pipe gets all or nothing.
    """
    if is_command(path):
        with _input_of(path.strip()) as stream:
            yield stream
    elif streaming and is_piped(path):
        with open_stream(path) as stream:
            yield stream
    else:
        with open_output(path) as stream:
            yield stream
