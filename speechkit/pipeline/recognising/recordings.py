"""The utterances to transcribe: where they are, how long, on which channel, and their samples."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from speechkit.corpus.clips import open_recording, overrun, sample_span
from speechkit.corpus.datadir import AudioIndex, Segment, read_audio_index, read_speakers
from speechkit.corpus.folders import FolderOptions, read_folder, reword_for_folder
from speechkit.features.channels import ChannelMeter
from speechkit.io.atomic import note_input
from speechkit.io.audio.decoding import Decoder
from speechkit.io.audio.reading import AudioOptions, MonoFormat
from speechkit.pipeline.channels import MIX, ChannelChooser
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track

log = logging.getLogger(__name__)

_BEYOND_THE_END = 1 << 60  # samples


@dataclass(frozen=True)
class Recordings:
    """The utterances of a recording, a folder or a data directory."""

    index: AudioIndex
    speakers: Mapping[str, str]  # by utterance
    paths: Mapping[str, Path] = field(default_factory=dict)  # of each recording within a folder
    reword: Callable[[str], str] = str  # makes the remedy of a fault suit the kind of input
    lengths: Mapping[str, float] = field(default_factory=dict)  # of each recording in seconds, once surveyed

    def duration(self, key: str) -> float:
        """The seconds of a surveyed utterance."""
        segment = self.index.segments[key]
        length = self.lengths[segment.recording]
        return min(segment.end or length, length) - segment.start

    def by_recording(self) -> dict[str, list[str]]:
        """The keys of each recording's utterances, in order of time. The recordings are in order of name."""
        keys = defaultdict(list)
        for key, segment in sorted(self.index.segments.items(), key=lambda item: (item[1].start, item[0])):
            keys[segment.recording].append(key)
        return dict(sorted(keys.items()))

    def with_segments(self, segments: Mapping[str, Segment]) -> "Recordings":
        """The same recordings, with only these utterances."""
        return replace(self, index=replace(self.index, segments=dict(segments)))


def read_recordings(root: Path, layout: FolderOptions) -> Recordings:
    """The utterances of `root`, which is a recording, a folder or a data directory. No audio is read."""
    if (root / "wav.scp").is_file():
        if layout != FolderOptions():
            raise OptionError(
                f"{root} is a data directory, whose utt2spk names the speakers; drop --speaker-from"
            )
        index = read_audio_index(root)
        return Recordings(index, read_speakers(root, index))
    folder = read_folder(root, layout, transcribed=False)
    for path, reason in folder.left_out.items():
        log.warning("skipped %s: %s", path, reason)
    for path in folder.index.recordings.values():
        note_input(path)
    return Recordings(folder.index, folder.speakers, folder.paths, reword_for_folder)


def survey(recordings: Recordings, channel: int | None, failures: FailureCounter, jobs: int) -> Recordings:
    """The usable utterances, each with its channel, and the recordings' lengths. They count as done.

    `channel` is the user's, or None to choose by the audio. Too many faults stop the job here, before the
    long work.
    """
    index, keys_of = recordings.index, recordings.by_recording()
    chooser = ChannelChooser(always_mix=channel == MIX)

    def measure(name: str) -> tuple[float, Mapping[str, Segment | str]]:
        """A recording's length, and the segment or the fault of each of its utterances."""
        segments, meter = {key: index.segments[key] for key in keys_of[name]}, ChannelMeter()
        if channel is not None and channel != MIX:
            segments = {
                key: replace(one, channel=channel) if one.channel is None else one
                for key, one in segments.items()
            }
        try:
            with open_recording(index, name) as decoder:
                if decoder.channels > 1 and all(one.channel is None for one in segments.values()):
                    for _ in meter.watch(decoder.blocks(), decoder.rate):
                        pass
                decoder.skip_to(_BEYOND_THE_END)
                length, count = decoder.position / decoder.rate, decoder.channels
        except UtteranceError as unreadable:
            return 0.0, dict.fromkeys(segments, str(unreadable))
        faults = {
            key: fault
            for key, one in segments.items()
            if (fault := one.fault() or overrun(one, length) or _missing_channel(one, count))
        }
        sound = {key: one for key, one in segments.items() if key not in faults}
        if sound and (levels := meter.survey()):
            chosen = chooser.choose(name, sound, levels, None)
            sound |= {key: replace(sound[key], channel=number) for key, number in chosen.items()}
        return length, {**sound, **faults}

    lengths, usable = {}, {}
    failures.size = len(index.segments)
    measured = track(map_ordered(measure, keys_of, jobs=jobs), "recordings", len(keys_of))
    for name, (length, outcomes) in zip(keys_of, measured, strict=True):
        lengths[name] = length
        for key, outcome in outcomes.items():
            if isinstance(outcome, str) and len(index.segments) == 1:
                raise InputError(f"cannot transcribe {key}: {recordings.reword(outcome)}")
            if isinstance(outcome, str):
                failures.skip(key, recordings.reword(outcome))
            else:
                usable[key] = outcome
                failures.done += 1
    failures.check()
    chooser.log_choices()
    return replace(recordings.with_segments(usable), lengths=lengths)


def _missing_channel(segment: Segment, count: int) -> str | None:
    """Say that a recording of `count` channels lacks the segment's, or return None if it has it."""
    if (segment.channel or 0) < count:
        return None
    return f"its audio has no channel {segment.channel}; choose one from 0 to {count - 1}"


def waveforms(recordings: Recordings, rate: int) -> Iterator[tuple[str, Iterator[Array]]]:
    """Yield each utterance's key, and its (time,) samples at `rate` Hz in blocks, which raise any fault.

    Take all of one utterance's blocks before the next utterance. A recording is decoded once, or as often
    as its utterances overlap.
    """
    index = recordings.index
    for name, keys in recordings.by_recording().items():
        with ExitStack() as stack:
            decoders: list[Decoder] = []
            for key in keys:
                yield key, _blocks(index, name, index.segments[key], rate, decoders, stack)


def _blocks(
    index: AudioIndex, name: str, segment: Segment, rate: int, decoders: list[Decoder], stack: ExitStack
) -> Iterator[Array]:
    """Yield a segment's samples from the first of `decoders` that has not passed it, or from a new one."""
    decoder = next((one for one in decoders if one.position <= sample_span(segment, one.rate)[0]), None)
    if decoder is None:
        decoders.append(decoder := stack.enter_context(open_recording(index, name)))
    start, stop = sample_span(segment, decoder.rate)
    options = AudioOptions(channel=MIX if segment.channel is None else segment.channel, allow_upsample=True)
    try:
        decoder.skip_to(start)
        blocks = decoder.blocks() if stop is None else decoder.blocks(stop)
        yield from MonoFormat(rate, options).convert(blocks, decoder.rate)
    except UtteranceError:
        decoders.remove(decoder)
        raise
