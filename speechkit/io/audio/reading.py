"""The one reader of audio: a file of any coding, or a command's output, on Kaldi's scale of ±32768."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from speechkit.io.audio.container_headers import demuxer_of, second_choice
from speechkit.io.audio.decoding import FULL_SCALE as FULL_SCALE
from speechkit.io.audio.decoding import LOUDEST_UNIT_FLOAT as LOUDEST_UNIT_FLOAT
from speechkit.io.audio.decoding import SequentialFile, open_audio
from speechkit.io.audio.file_bytes import FileBytes
from speechkit.io.audio.resampling import resample, resample_blocks
from speechkit.io.audio.wave_archives import split_offset
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.options import Options, option

# Lossless audio, lossy audio, then video: of two files with one stem, the earlier is taken.
SUFFIXES = (
    ".wav", ".flac", ".sph", ".aiff", ".aif", ".au", ".aifc", ".caf", ".w64", ".rf64", ".bwf", ".wv", ".ape",
    ".ogg", ".opus", ".mp3", ".oga", ".spx", ".m4a", ".m4b", ".m4p", ".aac", ".mka", ".weba", ".wma", ".mp2",
    ".ac3", ".amr", ".awb", ".3ga",
    ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".mpg", ".mpeg", ".mts",
    ".m2ts", ".ts", ".vob", ".mxf", ".3gp", ".3g2",
)  # fmt: skip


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
        if samples.shape[1] == 2:  # the bits of `mean`, in a tenth of its time
            return resample((samples[:, 0] + samples[:, 1]) / 2, self.rate, rate)
        return resample(samples[:, 0] if samples.shape[1] == 1 else samples.mean(axis=1), self.rate, rate)


def from_samples(samples: ArrayLike, rate: int) -> Audio:
    """Make `Audio` of an array of shape (time,) or (time, channels), sampled at `rate` Hz.

    Floats within ±1 and integers of 24 or 32 bits are brought to the scale of ±32768.
    """
    try:
        array = np.asarray(samples)
    except ValueError:  # such as the pair that soundfile.read gives
        raise InputError("the samples are not one array; give them alone, and their rate apart") from None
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

    def convert(self, blocks: Iterable[Array], rate: int) -> Iterator[Array]:
        """Turn blocks of shape (time, channels) at `rate` Hz into blocks of shape (time,) in this format."""
        if fault := self.options.rate_fault(rate, self.rate):
            raise UtteranceError(f"its audio is {fault}")
        mixed = (Audio(block, rate).waveform(rate, self.options) for block in blocks)
        return resample_blocks(mixed, rate, self.rate)


def read_audio(location: str | Path, *, key: str = "KEY", mono: MonoFormat | None = None) -> Audio:
    """Read the audio of a file, or of a shell command that ends in `|`. `key` is only for messages.

    With `mono` it is converted as it is decoded, which keeps a long recording small. Every fault is an
    `UtteranceError`, but a forbidden command stops the whole job.
    """
    with open_audio(location, key=key) as decoder:
        if mono is None:
            parts = list(decoder.blocks())
            return Audio(parts[0] if len(parts) == 1 else np.concatenate(parts), decoder.rate)
        waveform = np.concatenate(list(mono.convert(decoder.blocks(), decoder.rate)))
        return Audio(waveform[:, None], mono.rate, decoder.position / decoder.rate)


def probe_audio(path: str | Path) -> tuple[int, int] | None:
    """The rate and the number of channels from a file's header, or None if it has no readable header."""
    archive, offset = split_offset(str(path))
    if not os.path.isfile(archive):  # noqa: PTH113 (unlike Path.is_file, it takes an overlong name)
        return None
    try:
        with Path(archive).open("rb") as raw:
            data = FileBytes(raw)
            is_plain = offset is None and demuxer_of(data) is None
            has_second_choice = second_choice(data) is not None
        if is_plain:
            with suppress(soundfile.SoundFileError, TypeError), SequentialFile(Path(path)) as file:
                return file.samplerate, file.channels
            if not has_second_choice:
                return None
        with open_audio(Path(path) if offset is None else str(path)) as decoder:
            return decoder.rate, decoder.channels
    except (OSError, UtteranceError):
        return None
