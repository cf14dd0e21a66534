"""The audio of each utterance in a data directory, with each recording decoded only once."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from speechkit.corpus.datadir import MAX_OVERSHOOT, AudioIndex, Segment
from speechkit.io.audio.decoding import Decoder, open_audio
from speechkit.io.audio.reading import Audio, AudioOptions, MonoFormat, probe_audio, read_audio
from speechkit.runtime.errors import InputError, UtteranceError

_PROBES = 20  # recordings whose sample rate is looked at


def _locate(index: AudioIndex, recording: str) -> str:
    """The path or command of a recording. It is an `UtteranceError` if the index has none."""
    if recording not in index.recordings:
        raise UtteranceError(f"its recording {recording} is not in wav.scp; add it there")
    if not index.recordings[recording]:
        raise UtteranceError(f"wav.scp gives no audio for {recording}; add a path after the key")
    return index.locate(recording)


def open_recording(index: AudioIndex, recording: str) -> AbstractContextManager[Decoder]:
    """Open a recording, to decode it a block at a time. Every fault is an `UtteranceError`."""
    return open_audio(_locate(index, recording), key=recording)


def sample_span(segment: Segment, rate: int) -> tuple[int, int | None]:
    """A segment's first sample at `rate` Hz, and the one after its last, or None for the recording's end."""
    return int(segment.start * rate + 0.5), None if segment.end is None else int(segment.end * rate + 0.5)


def overrun(segment: Segment, duration: float) -> str | None:
    """Say how a segment lies beyond its recording of `duration` seconds, or return None if it does not."""
    if segment.start < duration and (segment.end or 0) <= duration + MAX_OVERSHOOT:
        return None
    return (
        f"it runs to {segment.end or segment.start:g} s, but {segment.recording} lasts {duration:g} s; "
        "mend it in segments"
    )


class _Recording:
    """One recording's audio. The first thread that asks decodes it, and it is freed with its last clip."""

    def __init__(self, index: AudioIndex, key: str, mono: MonoFormat | None) -> None:
        self._index = index
        self._mono = mono
        self._key = key
        self._lock = threading.Lock()
        self._result: Audio | str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle where the audio is, and not its samples, so that a cluster's worker reads it itself."""
        return _Recording, (self._index.pinned(self._key), self._key, self._mono)

    def _read(self) -> Audio | str:
        """The decoded audio, or the reason why it cannot be read."""
        try:
            return read_audio(_locate(self._index, self._key), key=self._key, mono=self._mono)
        except UtteranceError as fault:
            return str(fault)

    def audio(self) -> Audio:
        """The whole recording. If it cannot be read, every call raises the same `UtteranceError`."""
        with self._lock:
            if self._result is None:
                self._result = self._read()
        if isinstance(self._result, str):
            raise UtteranceError(self._result)
        return self._result


@dataclass(frozen=True)
class Clip:
    """One utterance's part of a recording, which is not decoded until it is read."""

    key: str
    segment: Segment
    recording: _Recording

    def read(self) -> Audio:
        """Return the utterance's audio, or raise `UtteranceError`. It is safe in any thread."""
        if fault := self.segment.fault():
            raise UtteranceError(fault)
        audio = self.recording.audio()
        if fault := overrun(self.segment, audio.duration):
            raise UtteranceError(fault)
        if self.segment.channel is not None:
            audio = audio.channel(self.segment.channel)
        return Audio(audio.samples[slice(*sample_span(self.segment, audio.rate))], audio.rate)

    def audio_options(self, options: AudioOptions) -> AudioOptions:
        """Adjust `options` for what `read` gives, which is mono already if `segments` names a channel."""
        return options if self.segment.channel is None else replace(options, channel=-1)


def recording_of(clip: Clip) -> str:
    """The key of the recording that holds the clip."""
    return clip.segment.recording


def clips(index: AudioIndex, mono: MonoFormat | None = None) -> Iterator[Clip]:
    """Yield a clip for every utterance, recording by recording. Nothing is decoded until a clip is read.

    With `mono`, each recording is converted to that form as it is decoded.
    """
    keys = sorted(index.segments, key=lambda key: (index.segments[key].recording, key))
    for name, group in groupby(keys, lambda key: index.segments[key].recording):
        recording = _Recording(index, name, mono)
        for key in group:
            yield Clip(key, index.segments[key], recording)


def require_usable_rate(index: AudioIndex, rate: int, options: AudioOptions, *, name: str) -> None:
    """Raise if `options` let none of a sample of the recordings be converted to `rate` Hz.

    So a corpus at the wrong rate is refused in one line, which calls it `name`, not in one for each
    utterance.
    """
    keys = sorted(index.recordings)
    faults = []
    for key in keys[:: max(1, len(keys) // _PROBES)]:
        header = probe_audio(index.locate(key))
        if header is None or (fault := options.rate_fault(header[0], rate)) is None:
            return
        faults.append(fault)
    raise InputError(f"the audio of {name} is {faults[0]}")
