"""The place of each recording that a Kaldi specifier of audio lists: `scp:wav.scp` or `ark:wav.ark`."""

import logging
import os
import shutil
import weakref
from contextlib import ExitStack
from pathlib import Path

from speechkit.io.archive.keys import plain_key
from speechkit.io.archive.scripts import read_pairs
from speechkit.io.atomic import scratch_folder
from speechkit.io.audio import wave_archives
from speechkit.io.audio.file_bytes import FileBytes
from speechkit.io.commands import is_command
from speechkit.io.specifiers import Specifier
from speechkit.io.streams import FormatError, open_source, unzipped
from speechkit.io.text.files import open_input, read_table
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)


class Spool:
    """A temporary file, which is removed when nothing refers to this object any longer."""

    def __init__(self) -> None:
        stack = ExitStack()
        self.path = stack.enter_context(scratch_folder()) / "wav.ark"
        weakref.finalize(self, stack.close)


def _add(recordings: dict[str, str], key: str, place: str, specifier: Specifier) -> None:
    if recordings.setdefault(key, place) != place:
        raise InputError(f"{specifier.name} has the key {key} twice; give each its own id")


def _has_offsets(path: str) -> bool:
    """Whether `path` is an ordinary file that is not gzipped."""
    if path == "-" or is_command(path) or not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return False
    with open_input(path) as file:
        return file.read(2) != b"\x1f\x8b"


def _read_archive(specifier: Specifier) -> tuple[dict[str, str], Spool | None]:
    """The `path:offset` of each recording of an `ark:`. A pipe or a gzipped file is first spooled."""
    path, spool, recordings = Path(specifier.path), None, dict[str, str]()
    if not _has_offsets(specifier.path):
        path = (spool := Spool()).path
        with (
            open_source(specifier.path) as raw,
            unzipped(raw, specifier.name) as stream,
            path.open("wb") as copy,
        ):
            shutil.copyfileobj(stream, copy)
    with path.open("rb") as file:
        try:
            for key, offset in wave_archives.offsets(FileBytes(file)):
                _add(recordings, plain_key(key), f"{path}:{offset}", specifier)
        except FormatError as fault:
            where = f"after {next(reversed(recordings))}" if recordings else "at its start"
            message = f"{specifier.name}, {where}: {fault}"
            if not specifier.has("p"):
                raise InputError(
                    f"{message}; give a whole Kaldi archive of audio, or write scp: before a list of files"
                ) from None
            log.warning("the rest is skipped: %s", message)
    return recordings, spool


def read_recordings(specifier: Specifier) -> tuple[dict[str, str], Spool | None]:
    """The path, `path:offset` or command of each recording by key, and any spool that those lie in."""
    if specifier.form == "ark":
        return _read_archive(specifier)
    if specifier.form != "scp":
        raise InputError(f"cannot read {specifier.name} as audio; name a data directory or a wav.scp")
    if not is_command(specifier.path):
        return read_table(specifier.path, normalise=False), None
    recordings: dict[str, str] = {}
    for _, key, place in read_pairs(specifier.path, permissive=specifier.has("p")):
        _add(recordings, key, place, specifier)
    return recordings, None
