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
from speechkit.io.audio.reading import MonoFormat, probe_audio
from speechkit.io.store import SpilledArray, Store, StoredArray, fetch
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import chunked

log = logging.getLogger(__name__)

_RATE = 16000  # Hz
_PROBES = 50  # recordings whose headers choose the sampling rate
_PART_FRAMES = 120_000  # more of a speaker would hardly improve their normalisation or adaptation.
_BOOKKEEPING = 5000  # bytes for each utterance: its paths, times, words and attributes


@dataclass(frozen=True)
class UtteranceFeatures:
    """One utterance's (time, dim) features, which a store holds in memory or on disk."""

    key: str
    speaker: str  # or a part of one who has much speech
    frames: StoredArray
    attributes: Attributes

    @property
    def entry(self) -> Entry:
        """The features in memory, as an archive would give them."""
        return Entry(self.key, fetch(self.frames), self.attributes)


def _bytes_in_memory(array: StoredArray) -> int:
    return 0 if isinstance(array, SpilledArray) else array.nbytes


def memory_held(utterances: Sequence[UtteranceFeatures]) -> int:
    """The bytes of memory that these utterances take up."""
    return sum(_BOOKKEEPING + _bytes_in_memory(utterance.frames) for utterance in utterances)


def _speaker_parts(
    speakers: Mapping[str, str], lengths: Mapping[str, int]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each speaker with the keys of their utterances, whose `lengths` are in frames.

    A speaker with much speech is cut into parts, since a whole corpus may have been taken for one speaker.
    """
    for speaker, keys in Speakers(dict(speakers)).group(lengths).items():
        parts = list(chunked(keys, lengths.__getitem__, _PART_FRAMES))
        if len(parts) > 1 and sum(lengths[key] for key in parts[-1]) < _PART_FRAMES:
            parts[-2:] = [parts[-2] + parts[-1]]
        for number, part in enumerate(parts, start=1):
            yield speaker if len(parts) == 1 else f"{speaker} (part {number})", part


def _sampling_rates(index: AudioIndex, most: int | None = None) -> dict[str, int]:
    """The sampling rate in Hz of each recording whose header can be read, or of an even sample of `most`."""
    names = sorted(index.recordings)
    headers = {name: probe_audio(index.locate(name)) for name in names[:: 1 + len(names) // (most or 2**31)]}
    return {name: header[0] for name, header in headers.items() if header}


def default_history(index: AudioIndex) -> History:
    """The history of the features for a new model of these recordings: MFCCs, deltas and per-speaker CMVN.

    The rate is 16 kHz, unless most of the audio is below that.
    """
    rate = min(_RATE, median_low(_sampling_rates(index, _PROBES).values() or [_RATE]))
    history = mfcc_front_end(MfccOptions(sample_frequency=float(rate), use_energy=False)).history(
        seed=0, channel=-1
    )
    deltas = DeltaOptions(delta_window=1)  # fewer frames than usual give sharper boundaries
    return history.then(deltas.step()).then(CmvnOptions(norm_vars=True).step(per="speaker"))


def compute_features(
    index: AudioIndex,
    speakers: Mapping[str, str],
    replay: Replay,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    reword: Callable[[str], str] = str,
) -> tuple[list[UtteranceFeatures], dict[str, float]]:
    """The features of the utterances of `index` in order of key, and each recording's length in seconds.

    `replay` makes the features, and `store` keeps them. An utterance whose audio is at fault is skipped,
    with the reason as `reword` rewrites it.
    """
    rate, recording_lengths = replay.rate, {}
    if too_low := [name for name, recorded_rate in _sampling_rates(index).items() if recorded_rate < rate]:
        log.warning(
            "recordings sampled below the model's %d Hz will fit it badly: %s (%d in all)",
            *(rate, first_few(too_low, 3), len(too_low)),
        )
    # Unless segments name their channels, each recording is mixed down and resampled as a whole.
    as_mono = all(segment.channel is None for segment in index.segments.values())

    def static_features(clip: Clip) -> tuple[Frames, float]:
        """The front end's frames for one utterance, and its length in seconds."""
        try:
            sound = clip.read()
        except UtteranceError as fault:
            raise UtteranceError(reword(str(fault))) from None
        recording_lengths[clip.segment.recording] = clip.recording.audio().duration
        options = replace(replay.audio, channel=-1) if as_mono else clip.audio_options(replay.audio)
        return replay.static_features(clip.key, sound.waveform(rate, options)), sound.duration

    all_clips = clips(index, MonoFormat(rate, replay.audio) if as_mono else None)
    store.reserve(_BOOKKEEPING * len(index.segments))
    statics, durations, utterances = {}, {}, []
    computed = failures.map_utterances(
        static_features, all_clips, total=len(index.segments), label="features", jobs=jobs
    )
    for key, (frames, duration) in computed:
        statics[key], durations[key] = store.keep(np.ascontiguousarray(frames)), duration
    for speaker, keys in _speaker_parts(speakers, {key: len(static) for key, static in statics.items()}):
        # The static features give up their room to the finished ones.
        store.reserve(-sum(_bytes_in_memory(statics[key]) for key in keys))
        for entry in replay.final_entries({key: fetch(statics.pop(key)) for key in keys}):
            attributes = {**entry.attributes, "duration": durations[entry.key]}
            stored = store.keep(np.ascontiguousarray(entry.array))
            utterances.append(UtteranceFeatures(entry.key, speaker, stored, attributes))
    return sorted(utterances, key=lambda utterance: utterance.key), recording_lengths
