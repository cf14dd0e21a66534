"""Computing features from audio in the way that a feature history records."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from speechkit.features import cmvn
from speechkit.features.context import DeltaOptions, SpliceOptions, add_deltas, splice
from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import CMVN, DELTAS, SPLICING, History, Step
from speechkit.features.htk_qualifiers import HTK_FILES, QUALIFIERS, Qualifiers
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError
from speechkit.runtime.seeding import keyed_rng

_BLOCK = 4096  # frames


@dataclass(frozen=True)
class FrameSource:
    """One utterance's (length, dim) frames, which `rows(start, stop)` makes when they are asked for."""

    length: int
    rows: Callable[[int, int], Frames]
    in_blocks: bool = False  # it is too long to be made at once
    counted: Array | None = None  # (length,) True for the frames that CMVN statistics count; None for all
    attributes: Attributes = field(default_factory=dict)

    @classmethod
    def of(cls, frames: Frames) -> "FrameSource":
        """The source of frames that are in memory."""
        return cls(len(frames), lambda start, stop: frames[start:stop])

    def blocks(self) -> Iterator[tuple[slice, Frames]]:
        """Yield all the frames in order, each block with its place."""
        for start in range(0, self.length, _BLOCK) if self.in_blocks else [0]:
            stop = min(start + _BLOCK, self.length) if self.in_blocks else self.length
            yield slice(start, stop), self.rows(start, stop)


def _cmvn_stats(source: FrameSource) -> cmvn.CmvnStats:
    """The statistics of the frames that are counted."""
    counted = (
        frames if source.counted is None else frames[source.counted[place]]
        for place, frames in source.blocks()
    )
    return reduce(operator.add, map(cmvn.accumulate, counted))


def _replay_cmvn(step: Step, sources: list[FrameSource]) -> list[FrameSource]:
    """Normalise one speaker's utterances, each by its own statistics or all by their sum, as `step` says."""
    if not step.space or not sources:
        return sources
    options, all_stats = cmvn.CmvnOptions(**step.space), list(map(_cmvn_stats, sources))
    if step.notes.get("per") == "speaker":
        all_stats = [reduce(operator.add, all_stats)] * len(sources)

    def normalised(source: FrameSource, stats: cmvn.CmvnStats) -> FrameSource:
        return replace(
            source,
            rows=lambda start, stop: cmvn.normalise(source.rows(start, stop), stats, options),
            attributes={**source.attributes, **cmvn.scaling_attributes(stats, options)},
        )

    return list(map(normalised, sources, all_stats))


def _in_context(function: Callable[[Frames], Frames], reach: int, source: FrameSource) -> FrameSource:
    """Pass the frames through `function`, which looks at up to `reach` frames on each side."""

    def rows(start: int, stop: int) -> Frames:
        first = max(0, start - reach)
        return function(source.rows(first, min(stop + reach, source.length)))[start - first : stop - first]

    return replace(source, rows=rows)


def _replay_deltas(step: Step, sources: list[FrameSource]) -> list[FrameSource]:
    """Add deltas to each utterance, with the options that `step` records."""
    settings = step.space or {}
    options = DeltaOptions(**settings)
    reach = options.delta_order * options.delta_window
    return [_in_context(partial(add_deltas, **settings), reach, source) for source in sources]


def _replay_splicing(step: Step, sources: list[FrameSource]) -> list[FrameSource]:
    """Splice each utterance, with the options that `step` records."""
    settings = step.space or {}
    options = SpliceOptions(**settings)
    reach = max(options.left_context, options.right_context)
    return [_in_context(partial(splice, **settings), reach, source) for source in sources]


def _replay_qualifiers(step: Step, sources: list[FrameSource]) -> list[FrameSource]:
    """Give each utterance the qualifiers of the HTK parameter kind that `step` records."""
    qualifiers = Qualifiers.of(step)
    return [
        _in_context(partial(qualifiers.apply, mean=_cmvn_stats(source).mean), sum(qualifiers.windows), source)
        for source in sources
    ]


# The steps that can follow a front end, by name. Each maps all the utterances of one speaker.
_LATER_STEPS: dict[str, Callable[[Step, list[FrameSource]], list[FrameSource]]] = {
    CMVN: _replay_cmvn,
    DELTAS: _replay_deltas,
    SPLICING: _replay_splicing,
    QUALIFIERS: _replay_qualifiers,
}


class Replay:
    """Turns waveforms into features that have a given history: its front end, and then its later steps.

    It raises `InputError` for a history that audio alone cannot reproduce, and calls the features `name`
    there. `changes` replace options of the filter bank, such as `vtln_warp`.
    """

    def __init__(self, history: History, name: str, **changes: Any) -> None:
        first, *self._steps = history.steps
        if first.name == HTK_FILES:
            raise InputError(
                f"{name} cannot be made from audio, since import-model could not reproduce HTK's features; "
                "do as its warning says, or give HTK's own files (htk:DIR) to align or decode"
            )
        if (kind := FRONT_ENDS.get(first.name)) is None:
            raise InputError(f"{name} cannot be made again from audio; use compute-mfcc or compute-fbank")
        if changes and not kind.has_filter_bank:
            raise InputError(
                f"{name} comes from {first.name}, which has no filter bank to warp; "
                "use compute-mfcc or compute-fbank"
            )
        self.options = replace(kind.recorded_options(first, name), **changes)
        self.front_end = kind.build(self.options)
        for step in self._steps:
            if step.name not in _LATER_STEPS or step.notes.get("per") == "other":
                tool = "apply-cmvn --stats-from" if step.name == CMVN else step.name
                raise InputError(f"{name} cannot be made again from audio, since it has been through {tool}")
        self._seed = first.notes.get("seed", 0)
        self.rate = self.front_end.rate  # Hz
        self.audio = AudioOptions(channel=first.notes.get("channel", -1), allow_upsample=True)
        self.by_speaker = any(step.notes.get("per") == "speaker" for step in self._steps)

    def dither_rng(self, key: str) -> np.random.Generator:
        """The generator of the dither of the utterance `key`."""
        return keyed_rng(self._seed, key)

    def static_features(self, key: str, waveform: Array) -> Frames:
        """Turn (samples,) at `rate` into the front end's (frames, dim). `key` seeds the dither."""
        return self.front_end(waveform, self.dither_rng(key))

    def final_sources(self, sources: list[FrameSource]) -> list[FrameSource]:
        """Apply the later steps to the static features of one speaker's utterances.

        Statistics are gathered at once, and the frames are made when they are read.
        """
        for step in self._steps:
            sources = _LATER_STEPS[step.name](step, sources)
        return sources

    def final_entries(self, frames: Mapping[str, Frames]) -> list[Entry]:
        """Apply the later steps to the static features of one speaker's utterances, giving an entry each."""
        sources = self.final_sources([FrameSource.of(static) for static in frames.values()])
        return [
            Entry(key, source.rows(0, source.length), source.attributes)
            for key, source in zip(frames, sources, strict=True)
        ]

    def final_features(self, frames: Mapping[str, Frames]) -> Mapping[str, Frames]:
        """Apply the later steps as `entries` does, and return only the frames, by key."""
        return {entry.key: entry.array for entry in self.final_entries(frames)}
