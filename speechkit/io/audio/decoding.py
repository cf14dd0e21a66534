"""Checking a file of audio, or a command's output, and decoding it a block at a time."""

import os
import shlex
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from speechkit.io.atomic import scratch_folder
from speechkit.io.audio import container_headers, headers, mp3, wave_archives
from speechkit.io.audio.containers import UNKNOWN_COUNT, ContainerFile, open_container
from speechkit.io.audio.file_bytes import FileBytes, truncated
from speechkit.io.commands import names_command, require_commands
from speechkit.io.streams import FormatError
from speechkit.io.text.files import excerpt
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.processes import shell_command

FULL_SCALE = 32768.0
LOUDEST_UNIT_FLOAT = 64.0  # a float file that goes beyond this already holds 16-bit values

_BLOCK = 1 << 20  # samples; a damaged header can claim more than memory holds
_BLOCKS_AHEAD = 2
_FLOATS = ("FLOAT", "DOUBLE")
_PLAIN = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW", *_FLOATS)  # FLAC's too
_MP3 = "MPEG_LAYER_III"
_MP3_RUN_IN = 7.0  # seconds decoded and dropped after a seek; after silence, a frame's bits lie that far back


class SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that is read straight through.

    soundfile seeks after each read if it can, which fails in a FLAC file of unknown length.
    """

    def __init__(self, source: Path | int) -> None:
        """Open a path, or a descriptor that stays the caller's."""
        if isinstance(source, Path):
            path = source.absolute()  # Windows reads bytes in its code page, and other systems need them
            super().__init__(str(path) if sys.platform == "win32" else os.fsencode(path))
        else:
            super().__init__(os.dup(source))

    def seekable(self) -> bool:
        return False


class Decoder:
    """Reads an open file forwards, on the scale of ±32768. `name` is for messages.

    An MP3 comes with `raw`, its bytes, which share their position with the decoder.
    """

    def __init__(self, file: SequentialFile | ContainerFile, name: str, raw: BinaryIO | None = None) -> None:
        if file.samplerate not in limits.SAMPLE_RATES:
            raise UtteranceError(f"{name} claims a sample rate of {file.samplerate} Hz; mend its header")
        self._file, self._name, self._raw, self._ended = file, name, raw, False
        self.rate: int = file.samplerate  # Hz
        self.channels: int = file.channels
        self.position = 0  # of the next sample

    @cached_property
    def _scale(self) -> float:
        """The factor to the scale of ±32768. In a float file that depends on its loudest sample."""
        if isinstance(self._file, SequentialFile) and self._file.subtype in _FLOATS:
            with SequentialFile(Path(os.fsdecode(self._file.name))) as again:
                while len(block := again.read(_BLOCK // again.channels, dtype="float32")):
                    if np.abs(block).max() > LOUDEST_UNIT_FLOAT:
                        return 1.0
        return FULL_SCALE

    def blocks(self, stop: int = UNKNOWN_COUNT) -> Iterator[Array]:
        """Yield the samples from `position` up to `stop` or the end, as float32 of shape (time, channels)."""
        file = self._file
        while not self._ended and self.position < stop:
            # What follows a FLAC file's last sample, such as the next key of an archive, is left unread.
            most = file.frames - self.position if file.format == "FLAC" else file.frames + 1
            size = max(1, min(most, _BLOCK // file.channels, stop - self.position))
            try:
                block, scale = file.read(size, dtype="float32", always_2d=True), self._scale
            except soundfile.SoundFileError:
                raise truncated(self._name) from None
            may_be_any = file.subtype in (*_FLOATS, ContainerFile.subtype)
            if may_be_any and not np.abs(block).max(initial=0) <= 2 * FULL_SCALE**2:
                raise UtteranceError(f"{self._name} holds NaN, infinite or enormous samples; make it again")
            self.position += len(block)
            self._ended = len(block) < size
            if self._ended:
                self._check_end()
            if len(block):
                block *= scale
                yield block

    def _check_end(self) -> None:
        """Raise if the samples have ended before the recording does."""
        if self._file.format == "FLAC" and self.position < self._file.frames < UNKNOWN_COUNT:
            raise truncated(self._name)
        if self._raw:
            offset, data = self._raw.tell(), FileBytes(self._raw)
            if mp3.goes_on(data, offset):
                raise UtteranceError(
                    f"{self._name} changes its sample rate or channels at {self.position / self.rate:.1f} s, "
                    "or is damaged there; convert it to WAV or FLAC"
                )
            if mp3.states_length(data) and self.position < self._file.frames - self.rate:
                raise truncated(self._name)
        if self.position == 0:
            raise UtteranceError(f"{self._name} holds no samples; replace or remove it")

    def blocks_ahead(self) -> Generator[Array, None, None]:
        """Yield what `blocks` does, while another thread decodes the next block. Close it before the file."""
        blocks = self.blocks()
        if self._file.frames * self._file.channels < _BLOCK:
            yield from blocks
            return
        with ThreadPoolExecutor(1) as pool:
            pending = deque(pool.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
            while (block := pending.popleft().result()) is not None:
                pending.append(pool.submit(next, blocks, None))
                yield block

    def skip_to(self, position: int) -> None:
        """Move on to the sample `position`, or to the end: by seeking where that is exact, or by decoding."""
        file, is_mp3 = self._file, self._file.subtype == _MP3
        target = min(position, file.frames - 1) - (int(_MP3_RUN_IN * self.rate) if is_mp3 else 0)
        can_seek = (is_mp3 or file.subtype in _PLAIN) and file.frames < UNKNOWN_COUNT
        if isinstance(file, SequentialFile) and can_seek and not self._ended and target > self.position:
            try:
                self.position = file.seek(target)
            except soundfile.SoundFileError:
                raise truncated(self._name) from None
        for _ in self.blocks(position):
            pass


@contextmanager
def open_audio(location: str | Path, *, key: str = "KEY") -> Iterator[Decoder]:
    """Yield a decoder of a file, of `archive:offset`, or of a shell command that ends in `|`.

    `key` is only for messages. Every fault is an `UtteranceError`, but a forbidden command stops the job.
    """
    with ExitStack() as stack:
        # From a real file, libsndfile decodes without calling back into Python, and so without the GIL.
        scratch = cache(lambda: stack.enter_context(scratch_folder()))
        offset = None
        if isinstance(location, str) and names_command(location):
            name, shown, path = f"the output of `{location}`", "FILE", _run(location, scratch())
        else:
            name = shown = str(path := Path(location))
            if isinstance(location, str):
                archive, offset = wave_archives.split_offset(location)
                path = Path(archive)
        with ExitStack() as reading:
            with _naming_faults(path):
                if path.is_char_device():  # which may never end
                    raise UtteranceError(f"{path} is a device; name a file of audio")
                source = reading.enter_context(path.open("rb"))
            if offset is not None and path.is_file():
                path = _extract(FileBytes(source), offset, scratch() / "entry", name)
                source = reading.enter_context(path.open("rb"))
            elif offset is not None:
                raise UtteranceError(f"{path} is not an ordinary file, so it has no offsets; name an archive")
            # A pipe can be read only once, and to soundfile the suffix .raw means that there is no header.
            if not path.is_file() or path.suffix.lower() == ".raw":
                copy = reading.enter_context((path := scratch() / "copy").open("w+b"))
                shutil.copyfileobj(source, copy)
                source = copy  # type: ignore[assignment]
            with _naming_faults(path):
                demuxer = container_headers.demuxer_of(data := FileBytes(source))
                if demuxer is None:
                    _check(data, name, f"{key} sph2pipe -f wav -p {shlex.quote(shown)} |")
                    demuxer = "ogg" if headers.has_several_streams(data) else None
                if demuxer is None:
                    second_choice = container_headers.second_choice(data)
                    repair = headers.repair(data, named_mp3=path.suffix.lower() == ".mp3")
                    is_mp3 = repair.header.startswith(b"\xff") if repair else mp3.states_length(data)
        if demuxer:
            yield Decoder(stack.enter_context(open_container(path, demuxer, name)), name)
            return
        if repair:
            repair.write(path, path := scratch() / "mended")
        raw = stack.enter_context(path.open("rb", buffering=0)) if is_mp3 else None
        file: SequentialFile | ContainerFile
        try:
            file = stack.enter_context(SequentialFile(raw.fileno() if raw else path))
        except soundfile.SoundFileError:
            if second_choice is None:
                raise UtteranceError(
                    f"{name} is not audio in a known format; convert it to WAV or FLAC"
                ) from None
            file = stack.enter_context(open_container(path, second_choice, name))
        yield Decoder(file, name, raw)


def _extract(archive: FileBytes, offset: int, target: Path, name: str) -> Path:
    """Copy the recording at `offset` in a Kaldi archive to the file `target`, and return that."""
    try:
        start, stop = wave_archives.extent_at(archive, offset)
    except FormatError as fault:
        raise UtteranceError(f"cannot read {name}: {fault}; make the archive and its wav.scp again") from None
    with target.open("wb") as file:
        file.writelines(archive[first : min(first + _BLOCK, stop)] for first in range(start, stop, _BLOCK))
    return target


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    """Turn a failure to open or read `path` into an `UtteranceError`."""
    try:
        yield
    except (FileNotFoundError, ValueError):  # ValueError is a NUL in the name
        raise UtteranceError(
            f"{path} does not exist; check the path in wav.scp, where a command must end in |"
        ) from None
    except OSError as fault:
        raise UtteranceError(f"cannot read {path}: {fault.strerror}; check the path and its rights") from None


def _run(command: str, folder: Path) -> Path:
    """Run a wav.scp's `command |`, and return the file in `folder` that holds its standard output."""
    require_commands(command)
    with (
        (folder / "output").open("wb") as output,
        (folder / "errors").open("w+b") as errors,
        ExitStack() as stack,
    ):
        try:
            process = stack.enter_context(
                shell_command(command[:-1], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
            )
        except (OSError, ValueError) as fault:  # too long, or with letters that the locale lacks
            raise UtteranceError(
                f"cannot run `{excerpt(command)}` ({fault}); mend the command in wav.scp"
            ) from None
        assert process.stdout is not None
        shutil.copyfileobj(process.stdout, output)
        if process.wait():
            error_lines = FileBytes(errors)[-(1 << 16) :].decode(errors="replace").strip().splitlines()
            reason = error_lines[-1] if error_lines else f"exit code {process.returncode}"
            raise UtteranceError(f"`{command}` failed ({reason}); mend the command in wav.scp")
    return folder / "output"


def _check(data: FileBytes, name: str, conversion: str) -> None:
    """Raise if a file cannot be decoded whole.

    `conversion` is the line of a wav.scp that would convert it from shorten.
    """
    if not len(data):
        raise UtteranceError(f"{name} is empty; replace or remove it")
    if headers.is_shorten(data):
        raise UtteranceError(
            f"{name} is SPHERE compressed with shorten; convert it to WAV, as this line of a wav.scp would: "
            f"{conversion}"
        )
    if headers.is_truncated(data):
        raise truncated(name)
