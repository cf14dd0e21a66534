"""From the audio of a corpus to its features, in a store."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import AudioIndex
from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.reading import Mono, probe_audio
from speechkit.io.store import Spilled, Store, StoredArray, fetch
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import chunked

log = logging.getLogger(__name__)

_RATE = 16000
_PROBES = 50
_PART = 120_000  # frames. More of a speaker would hardly improve their normalisation or adaptation.
_BOOKKEEPING = 5000  # bytes for each utterance: its paths, times, words and attributes


@dataclass(frozen=True)
class UtteranceFeatures:
    key: str
    speaker: str  # or a part of one who has much speech
    frames: StoredArray
    attributes: Attributes

    @property
    def entry(self) -> Entry:
        return Entry(self.key, fetch(self.frames), self.attributes)


def _resident(kept: StoredArray) -> int:
    return 0 if isinstance(kept, Spilled) else kept.nbytes


def memory_held(utterances: Sequence[UtteranceFeatures]) -> int:
    return sum(_BOOKKEEPING + _resident(one.frames) for one in utterances)


def _in_parts(speakers: Mapping[str, str], lengths: Mapping[str, int]) -> Iterator[tuple[str, list[str]]]:
    """Each speaker's utterances, in parts if there are many: a whole corpus may be taken for one speaker."""
    for speaker, keys in Speakers(dict(speakers)).group(lengths).items():
        parts = list(chunked(keys, lengths.__getitem__, _PART))
        if len(parts) > 1 and sum(lengths[key] for key in parts[-1]) < _PART:
            parts[-2:] = [parts[-2] + parts[-1]]
        for number, part in enumerate(parts, start=1):
            yield speaker if len(parts) == 1 else f"{speaker} (part {number})", part


def _rates(index: AudioIndex, most: int | None = None) -> dict[str, int]:
    names = sorted(index.recordings)
    headers = {name: probe_audio(index.locate(name)) for name in names[:: 1 + len(names) // (most or 2**31)]}
    return {name: header[0] for name, header in headers.items() if header}


def usual_history(index: AudioIndex) -> History:
    """MFCCs with deltas, normalised for each speaker, at 16 kHz unless most of the audio is below that.

    Deltas over fewer frames than usual give sharper boundaries.
    """
    rate = min(_RATE, median_low(_rates(index, _PROBES).values() or [_RATE]))
    history = mfcc_front_end(MfccOptions(sample_frequency=float(rate), use_energy=False)).history(
        seed=0, channel=-1
    )
    return history.then(DeltaOptions(delta_window=1).step()).then(
        CmvnOptions(norm_vars=True).step(per="speaker")
    )


def features_of(
    index: AudioIndex,
    speakers: Mapping[str, str],
    replay: Replay,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    reword: Callable[[str], str] = str,
) -> tuple[list[UtteranceFeatures], dict[str, float]]:
    """The utterances in order of key, and each recording's length in seconds. `reword` acts on faults."""
    rate, lengths = replay.options.rate, {}
    if low := [name for name, own in _rates(index).items() if own < rate]:
        log.warning(
            "recordings sampled below the model's %d Hz will fit it badly: %s (%d in all)",
            *(rate, first_few(low, 3), len(low)),
        )
    whole = all(segment.channel is None for segment in index.segments.values())

    def static(clip: Clip) -> tuple[Frames, float]:
        try:
            sound = clip.read()
        except UtteranceError as fault:
            raise UtteranceError(reword(str(fault))) from None
        lengths[clip.segment.recording] = clip.recording.audio().duration
        options = replace(replay.audio, channel=-1) if whole else clip.reading(replay.audio)
        return replay.static(clip.key, sound.waveform(rate, options)), sound.duration

    every = clips(index, Mono(rate, replay.audio) if whole else None)
    store.reserve(_BOOKKEEPING * len(index.segments))
    statics, durations, utterances = {}, {}, []
    computed = failures.each(static, every, total=len(index.segments), label="features", jobs=jobs)
    for key, (frames, duration) in computed:
        statics[key], durations[key] = store.keep(np.ascontiguousarray(frames)), duration
    for speaker, keys in _in_parts(speakers, {key: len(own) for key, own in statics.items()}):
        store.reserve(-sum(_resident(statics[key]) for key in keys))  # their room goes to what replaces them
        for entry in replay.entries({key: fetch(statics.pop(key)) for key in keys}):
            attributes = {**entry.attributes, "duration": durations[entry.key]}
            kept = store.keep(np.ascontiguousarray(entry.array))
            utterances.append(UtteranceFeatures(entry.key, speaker, kept, attributes))
    return sorted(utterances, key=lambda one: one.key), lengths
