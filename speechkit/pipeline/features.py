"""From the audio of a corpus to its features, in a store."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_low
from typing import NamedTuple, TypeAlias

import numpy as np

from speechkit.corpus.clips import open_recording, overrun
from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.features.blockwise import StaticFeatures
from speechkit.features.channels import ChannelMeter
from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions
from speechkit.features.envelopes import Envelopes
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History
from speechkit.features.pauses import outside_long_pauses, speech_level
from speechkit.features.replay import FrameSource, Replay
from speechkit.features.segments import SegmentAnalysis
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.reading import Audio, MonoFormat, probe_audio
from speechkit.io.store import Allowance, ArrayWriter, SpilledArray, Store, StoredArray, fetch, open_store
from speechkit.io.text.speakers import Speakers
from speechkit.pipeline.channels import MIX, ChannelChooser
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import chunked, map_ordered

log = logging.getLogger(__name__)

_RATE = 16000  # Hz
_PROBES = 50  # recordings whose headers choose the sampling rate
_PART_FRAMES = 120_000  # more of a speaker would hardly improve their normalisation or adaptation.
_FRAMES_IN_MEMORY = 64 << 20  # bytes for each recording, which is over an hour at 39 dimensions
_BLOCK = 1 << 19  # samples
_TRIAL_MEMORY = 1 << 29  # bytes
_BOOKKEEPING = 5000  # bytes for each utterance: its paths, times, words and attributes


@dataclass(frozen=True)
class UtteranceFeatures:
    """One utterance's (time, dim) features, which a store holds in memory or on disk."""

    key: str
    speaker: str  # or a part of one who has much speech
    frames: StoredArray
    attributes: Attributes
    levels: Array | None = None  # in dB, from a `LevelMeter`, if long pauses were looked for
    envelopes: Envelopes | None = None  # likewise

    @property
    def entry(self) -> Entry:
        """The features in memory, as an archive would give them."""
        return Entry(self.key, fetch(self.frames), self.attributes)


_Results: TypeAlias = dict[str, StaticFeatures | UtteranceError]
# From some segments, and any meter of channels, to their static features and the recording's seconds.
_Analysis: TypeAlias = Callable[[Mapping[str, Segment], Store, ChannelMeter | None], tuple[_Results, float]]
Fit: TypeAlias = Callable[[Sequence[UtteranceFeatures], Store], float]  # of their words, from 0 to 1


def _bytes_in_memory(array: StoredArray) -> int:
    return 0 if isinstance(array, SpilledArray) else array.nbytes


def memory_held(utterances: Sequence[UtteranceFeatures]) -> int:
    """The bytes of memory that these utterances take up."""
    arrays = [one.frames for one in utterances] + [one.envelopes.rows for one in utterances if one.envelopes]
    return _BOOKKEEPING * len(utterances) + sum(map(_bytes_in_memory, arrays))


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


class _Outcome(NamedTuple):
    """An utterance's static features, or the reason why it has none."""

    key: str
    result: StaticFeatures | UtteranceError

    def features(self) -> StaticFeatures:
        if isinstance(self.result, UtteranceError):
            raise self.result
        return self.result


def compute_features(
    index: AudioIndex,
    speakers: Mapping[str, str],
    replay: Replay,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    reword: Callable[[str], str] = str,
    *,
    skip_long_pauses: bool = False,
    channels: ChannelChooser | None = None,
    fit: Fit | None = None,
) -> tuple[list[UtteranceFeatures], dict[str, float]]:
    """The features of the utterances of `index` in order of key, and each recording's length in seconds.

    `replay` makes the features, and `store` keeps them: on disk, for an utterance of over four minutes. An
    utterance whose audio is at fault is skipped, with the reason as `reword` rewrites it. With
    `skip_long_pauses`, CMVN statistics leave out the middle of each pause of over 2 s. Where neither
    `replay` nor a segment names a channel, `channels` chooses, with the help of `fit`; without it they mix.
    """
    rate, recording_lengths = replay.rate, {}
    if too_low := [name for name, recorded_rate in _sampling_rates(index).items() if recorded_rate < rate]:
        log.warning(
            "recordings sampled below the model's %d Hz may fit it less well: %s (%d in all)",
            *(rate, first_few(too_low, 3), len(too_low)),
        )
    # Unless segments name their channels, each recording is mixed down and resampled as a whole.
    as_mono = all(segment.channel is None for segment in index.segments.values())
    by_recording: dict[str, dict[str, Segment]] = defaultdict(dict)
    for key, segment in sorted(index.segments.items()):
        by_recording[segment.recording][key] = segment

    def analyse(name: str) -> list[_Outcome]:
        """The outcome for each utterance of the recording `name`, in order of key."""
        segments = by_recording[name]
        faults = {key: segment.fault() for key, segment in segments.items()}
        sound = {key: segment for key, segment in segments.items() if not faults[key]}
        results: dict[str, StaticFeatures | UtteranceError] = {}
        try:
            if sound:
                analysis = partial(
                    _analyse_recording, index, name, replay, jobs, as_mono=as_mono, levels=skip_long_pauses
                )
                results, length = _on_best_channels(analysis, name, sound, replay, store, channels, fit)
                faults |= {key: overrun(segment, length) for key, segment in sound.items()}
                if not all(faults.values()):
                    recording_lengths[name] = length
        except UtteranceError as unreadable:
            faults |= dict.fromkeys(sound, str(unreadable))
        results |= {key: UtteranceError(reword(fault)) for key, fault in faults.items() if fault}
        return [_Outcome(key, results[key]) for key in segments]

    store.reserve(_BOOKKEEPING * len(index.segments))
    # A lone recording stays on this thread, where an interrupt need not wait for its end.
    threads = jobs if len(by_recording) > 1 else 1
    outcomes = (each for group in map_ordered(analyse, sorted(by_recording), jobs=threads) for each in group)
    with closing(outcomes):
        statics = dict(
            failures.map_utterances(_Outcome.features, outcomes, total=len(index.segments), label="features")
        )
    if channels:
        channels.log_choices()
    recordings = {key: index.segments[key].recording for key in statics}
    return _finish(statics, speakers, recordings, replay, store), recording_lengths


def features_of_samples(
    key: str,
    audio: Audio,
    replay: Replay,
    store: Store,
    jobs: int,
    *,
    skip_long_pauses: bool,
    channels: ChannelChooser | None = None,
    fit: Fit | None = None,
) -> UtteranceFeatures:
    """The features that `compute_features` would give for a file of this audio, as its own speaker.

    Audio that is too short, or at too odd a rate, raises `UtteranceError`. With nothing to decode, the work
    takes one thread, whatever `jobs` is.
    """

    def analysis(
        segments: Mapping[str, Segment], place: Store, meter: ChannelMeter | None
    ) -> tuple[_Results, float]:
        blocks = (audio.samples[start : start + _BLOCK] for start in range(0, len(audio.samples), _BLOCK))
        results = _analyse_blocks(
            blocks, audio.rate, segments, replay, place, meter, as_mono=True, levels=skip_long_pauses
        )
        return results, audio.duration

    def analyse(segment: Segment) -> StaticFeatures:
        results, _ = _on_best_channels(analysis, key, {key: segment}, replay, store, channels, fit)
        return _Outcome(key, results[key]).features()

    (static,) = map_ordered(analyse, [Segment(key)])  # for its one BLAS thread, on which the bits depend
    if channels:
        channels.log_choices()
    return _finish({key: static}, {key: key}, {key: key}, replay, store)[0]


def _on_best_channels(
    analysis: _Analysis,
    name: str,
    segments: Mapping[str, Segment],
    replay: Replay,
    store: Store,
    channels: ChannelChooser | None,
    fit: Fit | None,
) -> tuple[_Results, float]:
    """What `analysis` gives for the `segments` of the recording `name`, on the channels that suit them.

    The channels are surveyed while their mix is analysed, so that ordinary stereo is decoded only once.
    """
    is_named = replay.audio.channel >= 0 or any(one.channel is not None for one in segments.values())
    meter = ChannelMeter()
    results, length = analysis(segments, store, None if is_named or channels is None else meter)
    if channels is None or (survey := meter.survey()) is None:
        return results, length

    def trial(keys: Sequence[str], channel: int) -> float:
        """How well the words of these utterances fit a channel."""
        assert fit is not None
        moved = {key: replace(segments[key], channel=None if channel == MIX else channel) for key in keys}
        with open_store(_TRIAL_MEMORY, 1) as scratch:
            found = analysis(moved, scratch, None)[0]
            statics = {key: one for key, one in found.items() if isinstance(one, StaticFeatures)}
            names = dict.fromkeys(statics, name)
            return fit(_finish(statics, names, names, replay, scratch), scratch) if statics else 0.0

    if chosen := channels.choose(name, segments, survey, trial if fit else None):
        for key in chosen:
            if isinstance(mixed := results.pop(key), StaticFeatures):
                store.release(mixed.frames)
                if mixed.envelopes:
                    store.release(mixed.envelopes.rows)
        results |= analysis(
            {key: replace(segments[key], channel=chosen[key]) for key in chosen}, store, None
        )[0]
    return results, length


def _analyse_blocks(
    blocks: Iterable[Array],
    rate: int,
    segments: Mapping[str, Segment],
    replay: Replay,
    store: Store,
    meter: ChannelMeter | None,
    *,
    as_mono: bool,
    levels: bool,
) -> _Results:
    """The static features or the fault of each of the `segments` of (time, channels) blocks at `rate` Hz.

    With `as_mono`, segments that share a channel, or the mix, are resampled as a whole.
    """
    options, wanted = replay.audio, {segment.channel for segment in segments.values()}
    if meter:
        blocks = meter.watch(blocks, rate)
    if as_mono and len(wanted) == 1:
        if (channel := wanted.pop()) is not None:
            options = replace(options, channel=channel)
            segments = {key: replace(segment, channel=None) for key, segment in segments.items()}
        blocks = (part[:, None] for part in MonoFormat(replay.rate, options).convert(blocks, rate))
        rate, options = replay.rate, replace(options, channel=-1)
    return SegmentAnalysis(segments, rate, options, replay, store, levels=levels).run(blocks)


def _analyse_recording(
    index: AudioIndex,
    name: str,
    replay: Replay,
    jobs: int,
    segments: Mapping[str, Segment],
    store: Store,
    meter: ChannelMeter | None,
    *,
    as_mono: bool,
    levels: bool,
) -> tuple[_Results, float]:
    """The static features or the fault of each of a recording's `segments`, and its length in seconds."""
    with open_recording(index, name) as decoder, closing(decoder.blocks_ahead()) as ahead:
        blocks = ahead if jobs > 1 else decoder.blocks()
        results = _analyse_blocks(
            blocks, decoder.rate, segments, replay, store, meter, as_mono=as_mono, levels=levels
        )
        return results, decoder.position / decoder.rate


def _finish(
    statics: dict[str, StaticFeatures],
    speakers: Mapping[str, str],
    recordings: Mapping[str, str],
    replay: Replay,
    store: Store,
) -> list[UtteranceFeatures]:
    """Apply the later steps to `statics`, which is emptied, and return the utterances in order of key."""
    allowances: dict[str, Allowance] = defaultdict(lambda: Allowance(store, _FRAMES_IN_MEMORY))
    utterances = []
    for speaker, keys in _speaker_parts(speakers, {key: len(each.frames) for key, each in statics.items()}):
        part = {key: statics.pop(key) for key in keys}
        sources = replay.final_sources(_sources(part, recordings, replay))
        for (key, static), source in zip(part.items(), sources, strict=True):
            if static.is_long:
                writer = ArrayWriter(store)
                for _, frames in source.blocks():
                    writer.append(frames)
                store.release(static.frames)
                stored = writer.array()
            else:
                frames = np.ascontiguousarray(source.rows(0, source.length))
                store.release(static.frames)  # which gives up its room to the finished frames
                stored = allowances[recordings[key]].keep(frames)
            attributes = {**source.attributes, "duration": static.duration}
            utterances.append(
                UtteranceFeatures(key, speaker, stored, attributes, static.levels, static.envelopes)
            )
    return sorted(utterances, key=lambda utterance: utterance.key)


def _sources(
    statics: Mapping[str, StaticFeatures], recordings: Mapping[str, str], replay: Replay
) -> list[FrameSource]:
    """A source for each of one speaker's utterances. Where they have levels, long pauses are not counted."""
    levels = defaultdict(list)
    for key, static in statics.items():
        if static.levels is not None:
            levels[recordings[key]].append(static.levels)
    speech = {name: speech_level(stretches) for name, stretches in levels.items()}
    sources, shift = [], replay.front_end.frame_shift
    for key, static in statics.items():
        source = static.source(replay)
        if static.levels is not None:
            counted = outside_long_pauses(
                static.levels, speech[recordings[key]], source.length, shift, replay.rate
            )
            source = source if counted.all() else replace(source, counted=counted)
        sources.append(source)
    return sources
