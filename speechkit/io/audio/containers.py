"""The sound of a video file, or of a coding that libsndfile lacks, decoded by PyAV and placed in time."""

import io
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from speechkit.io.audio import container_headers
from speechkit.io.audio.file_bytes import FileBytes, truncated
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

log = logging.getLogger(__name__)

UNKNOWN_COUNT = 1 << 62  # samples

# The samples that FFmpeg's encoders put first. They are assumed where a file declares none.
_PRIMING = {"aac": 1024, "mp3": 1105, "mp3float": 1105, "mp2": 481, "ac3": 256, "eac3": 256}
_JITTER = 0.05  # seconds by which a timestamp may stray without meaning a gap or an overlap
_LONGEST_OVERLAP = 0.5  # seconds; a clock that goes back further has started again
_LONGEST_BROADCAST_GAP = 10.0  # seconds; as in FFmpeg, a longer jump is a splice
_AVI_SLACK = 0.1  # seconds; more than a frame and its priming
_BROADCASTS = ("mpeg", "mpegts")  # which may start and end within a packet
_EXACT_LENGTHS = ("wv", "ape", "mxf", "caf")
_SILENCE = 1 << 16  # samples at a time


@lru_cache(maxsize=1024)
def _warn_once(message: str, file_identity: tuple[int, int]) -> None:
    """Log a warning about a file, though a job may open that file several times."""
    log.warning("%s", message)


def _samples(frame: Any) -> Array:
    """(time, channels) A decoded frame as float32 within ±1."""
    array = frame.to_ndarray()
    array = array.T if frame.format.is_planar else array.reshape(frame.samples, -1)
    if array.dtype.kind == "f":
        return array.astype(np.float32, copy=False)
    half_range = 2.0 ** (8 * array.itemsize - 1)
    return array.astype(np.float32) / half_range - (array.dtype.kind == "u")


class ContainerFile:
    """One audio stream of an open container, read forwards as a `soundfile.SoundFile` is.

    Sample 0 is the start of the earliest stream, and silence fills what the timestamps leave out.
    """

    format = subtype = "CONTAINER"
    frames = UNKNOWN_COUNT

    def __init__(self, container: Any, demuxer: str, name: str, file_identity: tuple[int, int]) -> None:
        self._container, self._demuxer, self._name, self._identity = container, demuxer, name, file_identity
        if not (streams := list(container.streams.audio)):
            raise UtteranceError(f"{name} has no audio stream; give a file that has sound")
        self._stream = max(streams, key=lambda stream: bool(stream.disposition & stream.disposition.default))
        if "enc_key_id" in self._stream.metadata:
            raise _encrypted(name)
        if self._stream.codec_context is None:
            raise UtteranceError(f"{name} has sound in an unknown coding; convert it to WAV or FLAC")
        self._first_packet_time: int | None = None
        decoded = self._decoded()
        if (first := next(decoded, None)) is None:
            raise UtteranceError(f"{name} holds no samples; replace or remove it")
        self.samplerate: int = first.sample_rate
        self.channels: int = first.layout.nb_channels
        self._pieces = self._placed(first, decoded)
        self._rest = np.zeros((0, self.channels), np.float32)

    def _warn(self, remark: str) -> None:
        _warn_once(f"{self._name} {remark}", self._identity)

    def _decoded(self) -> Iterator[Any]:
        """Yield the stream's frames. Damage is a fault, but in a broadcast it is only a gap."""
        import av

        try:
            for packet in self._container.demux(self._stream):
                if self._first_packet_time is None:
                    self._first_packet_time = packet.pts
                try:
                    if packet.is_corrupt:
                        raise ValueError
                    yield from (frame for frame in packet.decode() if frame.samples)
                except (av.FFmpegError, ValueError):
                    if self._demuxer not in _BROADCASTS:
                        raise
                    self._warn("is cut short or has damaged packets, which are left out")
        except (av.FFmpegError, OSError, ValueError, IndexError):
            raise truncated(self._name) from None

    def _time(self, frame: Any) -> float | None:
        """The frame's timestamp in seconds, if it has one."""
        base = self._stream.time_base
        return None if frame.pts is None else frame.pts * base.numerator / base.denominator

    def _first_position(self, first: Any) -> int:
        """The sample of the recording at which the `first` frame starts. Priming makes it negative."""
        import av

        pictures = (
            float(video.start_time * video.time_base)
            for video in self._container.streams.video
            if video.start_time is not None and not video.disposition & av.stream.Disposition.attached_pic
        )
        sounds = (
            float(audio.start_time * audio.time_base)
            for audio in self._container.streams.audio
            if audio.start_time is not None
        )
        origin, time = min(chain(pictures, sounds), default=0.0), self._time(first)
        start, coding = self._stream.start_time, self._stream.codec_context.name
        is_late = start is not None and float(start * self._stream.time_base) > origin
        if is_late and time is not None:
            return round((time - origin) * self.samplerate)
        if coding in ("wmav1", "wmav2") and self._container.metadata.get("encoder", "").startswith("Lavf"):
            return int(first.samples)  # FFmpeg's decoder drops one frame more than its encoder adds
        declares_priming = first.pts != self._first_packet_time
        return 0 if declares_priming else -_PRIMING.get(coding, 0)

    def _placed(self, first: Any, later: Iterator[Any]) -> Iterator[Array]:
        """Yield consecutive pieces of shape (time, channels), with each frame where its timestamp says."""
        streams, rate = list(self._container.streams.audio), self.samplerate
        if len(streams) > 1:
            number = [stream.index for stream in streams].index(self._stream.index)
            self._warn(
                f"has {len(streams)} audio streams, and stream {number} (from 0) is read; "
                "for another, extract it with ffmpeg -i FILE -map 0:a:NUMBER out.wav"
            )
        position = self._first_position(first)  # of the next frame
        zero = (self._time(first) or 0.0) - position / rate  # the timestamp of sample 0
        given = silent = 0  # samples
        held = self._rest  # the last frame, which may end in padding
        for frame in chain([first], later):
            if (frame.sample_rate, frame.layout.nb_channels) != (rate, self.channels):
                raise UtteranceError(
                    f"{self._name} changes its sample rate or channels at {given / rate:.1f} s; "
                    "convert it to WAV or FLAC"
                )
            time = self._time(frame)
            jump = 0.0 if time is None else time - zero - position / rate
            if jump < -_LONGEST_OVERLAP or (jump > _LONGEST_BROADCAST_GAP and self._demuxer in _BROADCASTS):
                self._warn(f"has timestamps that start again at {given / rate:.1f} s; the parts are joined")
                zero += jump
            elif abs(jump) > _JITTER:
                position += round(jump * rate)
                if jump > 0:
                    self._warn("has gaps in its sound, which are read as silence")
            yield held
            silent += max(0, position - given)
            if silent > limits.SILENCE * rate:
                raise UtteranceError(
                    f"{self._name} has over {limits.SILENCE} s of gaps between its timestamps; "
                    "convert it to WAV or FLAC"
                )
            for start in range(given, position, _SILENCE):
                yield np.zeros((min(_SILENCE, position - start), self.channels), np.float32)
            held = _samples(frame)[max(0, given - position) :]
            position += frame.samples
            given = max(given, position)
        if self._demuxer == "avi" and (unsaid := self._declared_seconds() - given / rate) > _AVI_SLACK:
            self._warn(
                f"declares {unsaid:.1f} s more sound than it holds; if its sound starts late or has gaps, "
                "times are up to that much earlier than the picture's"
            )
        yield held[: len(held) - self._padding(given, zero, len(held))]

    def _declared_seconds(self) -> float:
        """The length in an AVI's header. It counts the empty chunks of a delay, which have no timestamps."""
        return float(self._stream.frames * self._stream.time_base)

    def _padding(self, count: int, zero: float, most: int) -> int:
        """How many of `count` samples lie past the declared end, if under `most`. Too few is a fault.

        `zero` is the timestamp of sample 0.
        """
        stream = self._stream
        if stream.duration is None or self._demuxer not in ("mov", *_EXACT_LENGTHS):
            return 0
        end = float(((stream.start_time or 0) + stream.duration) * stream.time_base)
        excess = count - round((end - zero) * self.samplerate)
        if self._demuxer in _EXACT_LENGTHS and excess < -self.samplerate // 10:
            raise truncated(self._name)
        return excess if 0 < excess < most else 0

    def read(self, count: int, *, dtype: str, always_2d: bool) -> Array:
        """(time, channels) The next `count` samples within ±1, or fewer at the end."""
        pieces, size = [self._rest], len(self._rest)
        while size < count and (piece := next(self._pieces, None)) is not None:
            pieces.append(piece)
            size += len(piece)
        samples = np.ascontiguousarray(np.concatenate(pieces, dtype=dtype))
        self._rest = samples[count:].copy()
        return samples[:count]


class _Source(io.FileIO):
    """A file that answers an impossible seek as C does. PyAV would print the traceback of an exception."""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        try:
            return super().seek(offset, whence)
        except OSError:
            return -1


def _encrypted(name: str) -> UtteranceError:
    return UtteranceError(f"{name} is encrypted (DRM); give a copy that is not protected")


@contextmanager
def open_container(path: Path, demuxer: str, name: str) -> Iterator[ContainerFile]:
    """Open the sound of the file at `path` with FFmpeg's `demuxer`. Messages call the file `name`."""
    try:
        import av  # slow to import, and seldom needed
    except ImportError:
        raise InputError(f"{name} needs PyAV, which is not installed; run pip install av") from None

    with ExitStack() as stack:
        file = stack.enter_context(_Source(path))
        if container_headers.is_encrypted(data := FileBytes(file), demuxer):
            raise _encrypted(name)
        if container_headers.is_truncated(data, demuxer):
            raise truncated(name)
        file.seek(0)
        try:
            # FFmpeg gets bytes and no protocol, so it can open neither another file nor a URL.
            container = av.open(
                file,
                "r",
                format=demuxer,
                container_options={"protocol_whitelist": "none"},
                metadata_errors="replace",
            )
        except (av.FFmpegError, OSError, ValueError):
            raise truncated(name) from None
        stack.enter_context(container)
        status = os.fstat(file.fileno())
        yield ContainerFile(container, demuxer, name, (status.st_ino, status.st_mtime_ns))
