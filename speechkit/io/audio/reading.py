"""The one reader of audio: a file of any coding, or a command's output, on Kaldi's scale of ±32768."""

import math
import os
import shlex
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from speechkit.io.atomic import scratch_folder
from speechkit.io.audio import headers
from speechkit.io.audio.resampling import resample, resample_blocks
from speechkit.io.commands import is_read_command, require_commands
from speechkit.io.text.files import excerpt
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.options import Options, option

FULL_SCALE = 32768.0
SUFFIXES = (".wav", ".flac", ".sph", ".aiff", ".aif", ".au", ".ogg", ".opus", ".mp3")  # lossless first

_BLOCK = 1 << 22  # samples; a damaged header can claim more than memory holds
_UNKNOWN_COUNT = 1 << 62
LOUDEST_UNIT_FLOAT = 64.0  # a float file that goes beyond this already holds 16-bit values


@dataclass(frozen=True, kw_only=True)
class AudioOptions(Options):
    """Which channel of a recording to take, and whether it may be resampled."""

    channel: int = option(-1, "Channel to take: 0 is the left, 1 the right, and -1 mixes them all.", least=-1)
    allow_downsample: bool = option(True, "Resample audio whose rate is above --sample-frequency.")
    allow_upsample: bool = option(False, "Resample audio whose rate is below --sample-frequency.")

    def rate_fault(self, rate: int, wanted: int) -> str | None:
        """The reason why audio at `rate` Hz may not be resampled to `wanted` Hz, or None if it may."""
        if max(rate, wanted) > limits.RESAMPLING * math.gcd(rate, wanted):
            return f"sampled at {rate} Hz, too odd a rate to bring to {wanted}; mend its header or convert it"
        if rate == wanted or (self.allow_downsample if rate > wanted else self.allow_upsample):
            return None
        remedy = "--allow-downsample" if rate > wanted else "--allow-upsample"
        return f"sampled at {rate} Hz, not {wanted}; give --sample-frequency={rate}, or {remedy}"


@dataclass(frozen=True)
class Audio:
    """A recording's samples, on the scale of ±32768, and their rate."""

    samples: Array  # (time, channels), float32
    rate: int  # Hz
    original_duration: float | None = None  # the length in seconds before resampling, which rounds it up

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def duration(self) -> float:
        """The recording's length in seconds."""
        return len(self.samples) / self.rate if self.original_duration is None else self.original_duration

    def channel(self, index: int) -> "Audio":
        """The audio of one channel, counted from 0."""
        if index >= self.channels:
            raise UtteranceError(
                f"its audio has no channel {index}; choose one from 0 to {self.channels - 1}"
            )
        return Audio(self.samples[:, index : index + 1], self.rate)

    def waveform(self, rate: int, options: AudioOptions | None = None) -> Array:
        """(time,) The channel that `options` chooses, or the mean of all, resampled to `rate` Hz."""
        options = options or AudioOptions()
        if fault := options.rate_fault(self.rate, rate):
            raise UtteranceError(f"its audio is {fault}")
        samples = self.samples if options.channel < 0 else self.channel(options.channel).samples
        return resample(samples[:, 0] if samples.shape[1] == 1 else samples.mean(axis=1), self.rate, rate)


def from_samples(samples: ArrayLike, rate: int) -> Audio:
    """Make `Audio` of an array of shape (time,) or (time, channels), sampled at `rate` Hz.

    Floats within ±1 and integers of 24 or 32 bits are brought to the scale of ±32768.
    """
    array = np.asarray(samples)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fi" or not 0 < array.size <= len(array) ** 2:
        raise InputError(
            f"the samples are {array.dtype} of shape {array.shape}; "
            "give floats or signed integers, of shape (time,) or (time, channels)"
        )
    if rate not in limits.SAMPLE_RATES:
        raise InputError(f"the sample rate is {rate!r}; give it as a whole number of Hz, such as 16000")
    floats = array.reshape(len(array), -1).astype(np.float32)
    if not (peak := np.abs(floats).max()) <= 2 * FULL_SCALE**2:
        raise InputError("the samples hold NaN, infinite or enormous values; make them again")
    if array.dtype.kind == "f" and peak <= LOUDEST_UNIT_FLOAT:
        floats *= FULL_SCALE
    elif peak > FULL_SCALE and array.dtype.kind == "i":  # 24 or 32 bits, as soundfile and SciPy give them
        floats /= 2 * FULL_SCALE
    return Audio(floats, int(rate))


class MonoFormat(NamedTuple):
    """A request for one channel at `rate` Hz, chosen and resampled as `options` says."""

    rate: int
    options: AudioOptions


def read_audio(location: str | Path, *, key: str = "KEY", mono: MonoFormat | None = None) -> Audio:
    """Read the audio of a file, or of a shell command that ends in `|`. `key` is only for messages.

    With `mono` it is converted as it is decoded, which keeps a long recording small. Every fault is an
    `UtteranceError`, but a forbidden command stops the whole job.
    """
    if isinstance(location, str) and is_read_command(location):
        name = f"the output of `{location}`"
        return _check_and_decode(_command_output(location), None, name, key, mono)
    path = Path(location)
    try:
        if path.is_char_device():  # which may never end
            raise UtteranceError(f"{path} is a device; name a file of audio")
        data = path.read_bytes()
    except (FileNotFoundError, ValueError):  # ValueError is a NUL in the name
        raise UtteranceError(
            f"{path} does not exist; check the path in wav.scp, where a command must end in |"
        ) from None
    except OSError as fault:
        raise UtteranceError(f"cannot read {path}: {fault.strerror}; check the path and its rights") from None
    return _check_and_decode(data, path, str(path), key, mono)


def probe_audio(path: str | Path) -> tuple[int, int] | None:
    """The rate and the number of channels from a file's header, or None if it has no readable header."""
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path.is_file, it takes an overlong name)
        return None
    try:
        with _open(Path(path)) as file:
            return file.samplerate, file.channels
    except (soundfile.SoundFileError, TypeError):
        return None


def _command_output(command: str) -> bytes:
    """Run a wav.scp's `command |`, and return its standard output."""
    require_commands(command)
    try:
        result = subprocess.run(command[:-1], shell=True, stdin=subprocess.DEVNULL, capture_output=True)
    except (OSError, ValueError) as fault:  # too long, or with letters that the locale lacks
        raise UtteranceError(
            f"cannot run `{excerpt(command)}` ({fault}); mend the command in wav.scp"
        ) from None
    if result.returncode:
        error_lines = result.stderr.decode(errors="replace").strip().splitlines()
        reason = error_lines[-1] if error_lines else f"exit code {result.returncode}"
        raise UtteranceError(f"`{command}` failed ({reason}); mend the command in wav.scp")
    return result.stdout


def _check_and_decode(data: bytes, path: Path | None, name: str, key: str, mono: MonoFormat | None) -> Audio:
    """Check the bytes of an audio file, and decode them. `path` is None for a command's output."""
    if not data:
        raise UtteranceError(f"{name} is empty; replace or remove it")
    if headers.is_shorten(data):
        raise UtteranceError(
            f"{name} is SPHERE compressed with shorten; convert it to WAV, as this line of a wav.scp would: "
            f"{key} sph2pipe -f wav -p {shlex.quote(str(path or 'FILE'))} |"
        )
    if headers.is_truncated(data):
        raise _truncated(name)
    mended = headers.with_true_length(data)
    if mended is None and path is not None and path.is_file() and path.suffix.lower() != ".raw":
        return _decode(path, name, mono)
    # From a real file, libsndfile decodes without calling back into Python, and so without the GIL.
    with scratch_folder() as folder:
        (folder / "audio").write_bytes(mended or data)
        return _decode(folder / "audio", name, mono)


def _truncated(name: str) -> UtteranceError:
    return UtteranceError(f"{name} is truncated or damaged; copy or make it again")


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that is read straight through.

    soundfile seeks after each read if it can, which fails in a FLAC file of unknown length.
    """

    def seekable(self) -> bool:
        return False


def _open(path: Path) -> _SequentialFile:
    return _SequentialFile(os.fsencode(path.absolute()))


def _decode(path: Path, name: str, mono: MonoFormat | None) -> Audio:
    """Decode the file with libsndfile onto the scale of ±32768, converting it to `mono` if that is given."""
    try:
        file = _open(path)
    except soundfile.SoundFileError:
        raise UtteranceError(f"{name} is not audio in a known format; convert it to WAV or FLAC") from None
    with file:
        if file.samplerate not in limits.SAMPLE_RATES:
            raise UtteranceError(f"{name} claims a sample rate of {file.samplerate} Hz; mend its header")
        peaks: list[float] = []
        sizes: list[int] = []
        blocks, rate = _blocks(file, name, sizes, peaks), file.samplerate
        if mono:
            if fault := mono.options.rate_fault(rate, mono.rate):
                raise UtteranceError(f"its audio is {fault}")
            mixed = (
                Audio(block, file.samplerate).waveform(file.samplerate, mono.options) for block in blocks
            )
            blocks, rate = (part[:, None] for part in resample_blocks(mixed, rate, mono.rate)), mono.rate
        parts = list(blocks)
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if max(peaks, default=1.0) <= LOUDEST_UNIT_FLOAT:
            samples *= FULL_SCALE
        return Audio(samples, rate, sum(sizes) / file.samplerate if mono else None)


def _blocks(file: _SequentialFile, name: str, sizes: list[int], peaks: list[float]) -> Iterator[Array]:
    """Yield the samples in blocks of shape (time, channels).

    Each block's length is appended to `sizes` and, in a float file, its peak to `peaks`.
    """
    size, total = max(1, min(file.frames + 1, _BLOCK // file.channels)), 0
    while total % size == 0:
        try:
            block = file.read(size, dtype="float32", always_2d=True)
        except soundfile.SoundFileError:
            raise _truncated(name) from None
        if not len(block):
            break
        if file.subtype in ("FLOAT", "DOUBLE"):
            peaks.append(float(np.abs(block).max()))
            if not peaks[-1] <= 2 * FULL_SCALE**2:
                raise UtteranceError(f"{name} holds NaN, infinite or enormous samples; make it again")
        total += len(block)
        sizes.append(len(block))
        yield block
    if file.format == "FLAC" and total < file.frames < _UNKNOWN_COUNT:
        raise _truncated(name)
    if total == 0:
        raise UtteranceError(f"{name} holds no samples; replace or remove it")
