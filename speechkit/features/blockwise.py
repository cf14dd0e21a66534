"""The static features of an utterance of any length, from audio that comes in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.features.envelopes import EnvelopeMeter, Envelopes
from speechkit.features.pauses import LevelMeter
from speechkit.features.replay import FrameSource, Replay
from speechkit.io.audio.reading import Audio, AudioOptions
from speechkit.io.audio.resampling import Resampler
from speechkit.io.store import ArrayWriter, Store, StoredArray, fetch_rows
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import UtteranceError

LONG = 240.0  # seconds; a longer utterance is never whole in memory


@dataclass(frozen=True)
class StaticFeatures:
    """What the front end made of one utterance."""

    frames: StoredArray  # (time, dim)
    duration: float  # seconds
    levels: Array | None  # from a `LevelMeter`, if they were asked for
    envelopes: Envelopes | None  # likewise
    maxima: Array | None = None  # (dim,) only for a long utterance, whose frames are still local

    @property
    def is_long(self) -> bool:
        return self.maxima is not None

    def source(self, replay: Replay) -> FrameSource:
        """The finished static features, to be read a block at a time if the utterance is long."""

        def rows(start: int, stop: int) -> Frames:
            frames = fetch_rows(self.frames, start, stop)
            return frames if self.maxima is None else replay.front_end.finish(frames, self.maxima)

        return FrameSource(len(self.frames), rows, in_blocks=self.is_long)


def analyse_whole(
    key: str, audio: Audio, options: AudioOptions, replay: Replay, *, levels: bool
) -> StaticFeatures:
    """The static features of a short utterance, in memory. `levels` adds its levels and envelopes."""
    waveform, meter = audio.waveform(replay.rate, options), LevelMeter(replay.rate)
    frames = np.ascontiguousarray(replay.static_features(key, waveform))
    if not levels:
        return StaticFeatures(frames, audio.duration, None, None)
    meter.push(waveform)
    envelopes = Envelopes(EnvelopeMeter(replay.rate).push(waveform), replay.rate)
    return StaticFeatures(frames, audio.duration, meter.levels(), envelopes)


class BlockwiseAnalysis:
    """Does what `analyse_whole` does for a long utterance at `rate` Hz, and writes its frames to disk.

    The front end gets overlapping pieces, and the frames near each cut are dropped. Only the dither differs.
    """

    def __init__(
        self, key: str, rate: int, options: AudioOptions, replay: Replay, store: Store, *, levels: bool
    ) -> None:
        if fault := options.rate_fault(rate, replay.rate):
            raise UtteranceError(f"its audio is {fault}")
        self._rate, self._options, self._front_end = rate, options, replay.front_end
        self._rng, self._resampler = replay.dither_rng(key), Resampler(rate, replay.rate)
        self._meter = LevelMeter(replay.rate) if levels else None
        self._envelope_meter, self._envelope_writer = EnvelopeMeter(replay.rate), ArrayWriter(store)
        self._writer = ArrayWriter(store)
        self._buffer = np.zeros(0, np.float32)
        self._done = 0  # frames at the start of the buffer that have been written already
        self._maxima: Array = np.array(-np.inf, np.float32)
        self._samples = 0

    def push(self, block: Array) -> None:
        """Take the next samples, of shape (time, channels)."""
        self._samples += len(block)
        self._analyse(self._resampler.push(Audio(block, self._rate).waveform(self._rate, self._options)))

    def finish(self) -> StaticFeatures:
        """Analyse what is left, and return the features of the whole utterance."""
        self._analyse(self._resampler.finish())
        self._write(self._front_end.local_frames(self._buffer, self._rng)[self._done :])
        levels = self._meter.levels() if self._meter else None
        envelopes = Envelopes(self._envelope_writer.array(), self._front_end.rate) if self._meter else None
        return StaticFeatures(
            self._writer.array(), self._samples / self._rate, levels, envelopes, self._maxima
        )

    def _analyse(self, waveform: Array) -> None:
        if self._meter:
            self._meter.push(waveform)
            self._envelope_writer.append(self._envelope_meter.push(waveform))
        self._buffer = np.concatenate([self._buffer, waveform])
        for frames in self._whole_pieces():
            self._write(frames)

    def _whole_pieces(self) -> Iterator[Frames]:
        """Take each piece that the buffer holds with all its context, and yield its frames."""
        front_end = self._front_end
        piece, reach, shift = front_end.piece, front_end.reach, round(front_end.frame_shift * front_end.rate)
        while len(self._buffer) > (size := (piece + 2 * reach) * shift):
            yield front_end.local_frames(self._buffer[:size], self._rng)[self._done : piece + reach]
            self._buffer, self._done = self._buffer[piece * shift :], reach

    def _write(self, frames: Frames) -> None:
        self._maxima = np.maximum(self._maxima, frames.max(axis=0))
        self._writer.append(frames)
