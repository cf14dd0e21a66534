"""Raw samples or WAV from a pipe, as they come."""

import logging
import os
import queue
import struct
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from speechkit.io.audio.decoding import FULL_SCALE, LOUDEST_UNIT_FLOAT
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import Options, flag, option

log = logging.getLogger(__name__)

_WIDTHS = {"u8": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4}  # bytes
_WAV_FORMATS = {(1, 8): "u8", (1, 16): "s16le", (1, 24): "s24le", (1, 32): "s32le", (3, 32): "f32le"}
_INTEGER_SCALES = {"i2": 1.0, "i4": 0.5 / FULL_SCALE}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_SIZE = 0x7FFF0000  # a recorder that cannot know the length writes 0, or about 2 GiB or more
_OTHER_FORMATS = (b"fLaC", b"OggS", b"NIST", b"FORM", b".snd", b"RIFX", b"caff", b"ID3\x03", b"ID3\x04")
_MOST_CHANNELS = 64
_MOST_CHUNK = 1 << 24  # bytes in a part of the header
_READ = 1 << 13  # bytes
_BACKLOG = 1024  # reads
_POLL = 0.05  # seconds
_DRAIN = 0.3  # seconds that a recorder has to write its last samples, once told to stop


@dataclass(frozen=True, kw_only=True)
class RawOptions(Options):
    """What a header would say of samples that have none."""

    raw_rate: int | None = option(
        None,
        "With --live, the rate of samples that have no header, in Hz.",
        least=limits.SAMPLE_RATES[0],
        most=limits.SAMPLE_RATES[-1],
    )
    raw_channels: int | None = option(
        None, "Their number of channels.  [default: 1]", least=1, most=_MOST_CHANNELS
    )
    raw_format: str | None = option(None, "Their coding.  [default: s16le]", choices=tuple(_WIDTHS))


def scaled_block(samples: ArrayLike) -> Array:
    """A block of (time,) or (time, channels), as float32 of shape (time, channels) on the scale of ±32768.

    The type alone gives the scale, since a quiet block must be read as a loud one is.
    """
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("the samples are not one array; give them alone") from None
    array = array[:, None] if array.ndim == 1 else array
    scale = FULL_SCALE if array.dtype.kind == "f" else _INTEGER_SCALES.get(array.dtype.str[1:])
    if scale is None or array.ndim != 2 or not 0 < array.shape[1] <= _MOST_CHANNELS:
        raise InputError(
            f"the samples are {array.dtype} of shape {array.shape}; "
            "give floats, int16 or int32, of shape (time,) or (time, channels)"
        )
    if array.dtype.kind == "f" and not np.abs(array).max(initial=0) <= LOUDEST_UNIT_FLOAT:
        raise InputError("the samples hold NaN, or floats far beyond ±1; scale them, or give int16")
    return array.astype(np.float32) * np.float32(scale)


class Inflow:
    """The bytes of a descriptor. A thread reads them, so that a recorder need not wait for busy work."""

    def __init__(self, descriptor: int) -> None:
        self._queue: queue.Queue[bytes | OSError] = queue.Queue(_BACKLOG)
        self._unread, self._has_ended, self._deadline = b"", False, np.inf
        threading.Thread(target=self._fill, args=(os.dup(descriptor),), daemon=True).start()

    @property
    def is_stopped(self) -> bool:
        return self._deadline < np.inf

    def stop(self) -> None:
        """End the bytes after those that are already on their way. A signal's handler may call it."""
        self._deadline = min(self._deadline, time.monotonic() + _DRAIN)

    def _fill(self, descriptor: int) -> None:
        try:
            while time.monotonic() < self._deadline and (data := os.read(descriptor, _READ)):
                self._queue.put(data)
            self._queue.put(b"")
        except OSError as fault:
            self._queue.put(fault)
        finally:
            os.close(descriptor)

    def some(self) -> bytes:
        """The next bytes, as soon as there are any, or none at the end."""
        data, self._unread = self._unread, b""
        while not data and not self._has_ended:
            try:
                item = self._queue.get(timeout=_POLL)
            except queue.Empty:
                self._has_ended = time.monotonic() > self._deadline
                continue
            if isinstance(item, OSError):
                raise item
            data, self._has_ended = item, not item
        return data

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        data = bytearray()
        while len(data) < size and (more := self.some()):
            data += more
        self.unread(bytes(data[size:]))
        return bytes(data[:size])

    def unread(self, data: bytes) -> None:
        """Put `data` back, to be read next."""
        self._unread = data + self._unread


class PipedAudio:
    """Reads the header of `inflow`, or takes it from `raw`, and then gives its samples."""

    def __init__(self, inflow: Inflow, raw: RawOptions, name: str) -> None:
        self._inflow, self._name = inflow, name
        self._size: int | None = None  # bytes of samples, if a header knows
        if not (head := inflow.read(12)):
            raise InputError(f"{name} is empty; check the program that should write audio to it")
        if head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE":
            self.rate, self.channels, self._format = self._read_header()
            found = {"raw_rate": self.rate, "raw_channels": self.channels, "raw_format": self._format}
            for key, value in found.items():
                if getattr(raw, key) not in (None, value):
                    raise OptionError(f"{name} is WAV, whose header says {value}; drop {flag(key)}")
        elif head[:4] in _OTHER_FORMATS or head[4:8] == b"ftyp":
            raise InputError(f"{name} is neither WAV nor raw samples; convert it with `ffmpeg -i - -f wav -`")
        elif raw.raw_rate is None:
            raise InputError(f"{name} has no WAV header; for raw samples, give their rate with --raw-rate")
        else:
            self.rate, self.channels = raw.raw_rate, raw.raw_channels or 1
            self._format = raw.raw_format or "s16le"
            inflow.unread(head)

    def _read_header(self) -> tuple[int, int, str]:
        """Read up to the first sample, and give the rate, the number of channels and the coding."""
        damaged = InputError(f"the WAV header of {self._name} is damaged or cut short; check what wrote it")
        description = b""
        while len(head := self._inflow.read(8)) == 8:
            size = int.from_bytes(head[4:], "little")
            if head[:4] == b"data":
                self._size = size if 0 < size < _UNKNOWN_SIZE else None
                break
            if size > _MOST_CHUNK:
                raise damaged
            body = self._inflow.read(size + size % 2)
            description = body if head[:4] == b"fmt " else description
        if len(head) < 8 or len(description) < 16:
            raise damaged
        tag, channels, rate, _, width, bits = struct.unpack_from("<HHIIHH", description)
        if tag == _EXTENSIBLE:
            tag = int.from_bytes(description[24:26], "little")
        if (coding := _WAV_FORMATS.get((tag, bits))) is None or width != channels * bits // 8:
            raise InputError(
                f"{self._name} is WAV of format {tag} with {bits} bits in {width} bytes; record 16-bit PCM"
            )
        if rate not in limits.SAMPLE_RATES or not 0 < channels <= _MOST_CHANNELS:
            raise damaged
        return rate, channels, coding

    def blocks(self) -> Iterator[Array]:
        """Yield the samples as they come, as float32 of shape (time, channels) on the scale of ±32768."""
        width, rest, left = _WIDTHS[self._format] * self.channels, b"", self._size
        while left != 0 and (data := self._inflow.some()):
            if left is not None:
                self._inflow.unread(data[left:])
                data, left = data[:left], max(0, left - len(data))
            data = rest + data
            whole = len(data) - len(data) % width
            rest = data[whole:]
            if whole:
                yield self._decoded(data[:whole]).reshape(-1, self.channels)
        if self._inflow.is_stopped:
            return
        if left:
            raise InputError(f"{self._name} ends {left} bytes before its header says; check what wrote it")
        if self._size is not None:
            self._skip_trailer(self._size % 2)
        if rest:
            log.warning("%s ends within a sample; check its format and its number of channels", self._name)

    def _skip_trailer(self, padding: int) -> None:
        """Read any tags after the samples, and refuse anything else, which would be audio that is lost."""
        self._inflow.read(padding)
        while head := self._inflow.read(8):
            size = int.from_bytes(head[4:], "little")
            if head[:4] == b"RIFF" or not head[:4].strip().isalnum() or size > _MOST_CHUNK:
                raise InputError(
                    f"{self._name} goes on after the end of its WAV; pipe one WAV, or raw samples"
                )
            self._inflow.read(size + size % 2)

    def _decoded(self, data: bytes) -> Array:
        """(samples,) The values of whole samples' bytes."""
        if self._format == "u8":
            return (np.frombuffer(data, np.uint8).astype(np.float32) - 128) * 256
        if self._format == "f32le":
            values = np.frombuffer(data, "<f4")
            if not np.abs(values).max() <= LOUDEST_UNIT_FLOAT:
                raise InputError(f"{self._name} holds NaN, or floats far beyond ±1; check its format")
            return values * np.float32(FULL_SCALE)
        width = _WIDTHS[self._format]
        widened = np.zeros((len(data) // width, 4), np.uint8)
        widened[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
        return widened.view("<i4").ravel().astype(np.float32) / np.float32(2 * FULL_SCALE)
