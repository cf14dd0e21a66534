"""Computing features from audio in the way that a feature history records."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from speechkit.features import cmvn
from speechkit.features.context import add_deltas, splice
from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import CMVN, DELTAS, SPLICING, History, Step
from speechkit.io.archive.entries import Entry
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError
from speechkit.runtime.seeding import keyed_rng


def _replay_cmvn(step: Step, entries: list[Entry]) -> list[Entry]:
    """Normalise one speaker's entries, each by its own statistics or all by their sum, as `step` says."""
    if not step.space or not entries:
        return entries
    options, stats = cmvn.CmvnOptions(**step.space), [cmvn.accumulate(entry.array) for entry in entries]
    if step.notes.get("per") == "speaker":
        stats = [reduce(operator.add, stats)] * len(entries)
    return [cmvn.normalise_entry(*pair, options) for pair in zip(entries, stats, strict=True)]


def _replay_context(function: Callable[..., Frames], step: Step, entries: list[Entry]) -> list[Entry]:
    """Pass each entry's frames through `function`, with the options that `step` records."""
    settings = step.space or {}
    return [Entry(entry.key, function(entry.array, **settings), entry.attributes) for entry in entries]


# The steps that can follow a front end, by name. Each maps all the entries of one speaker.
_LATER_STEPS: dict[str, Callable[[Step, list[Entry]], list[Entry]]] = {
    CMVN: _replay_cmvn,
    DELTAS: partial(_replay_context, add_deltas),
    SPLICING: partial(_replay_context, splice),
}


class Replay:
    """Turns waveforms into features that have a given history: its front end, and then its later steps.

    It raises `InputError` for a history that audio alone cannot reproduce, and calls the features `name`
    there. `changes` replace options of the filter bank, such as `vtln_warp`.
    """

    def __init__(self, history: History, name: str, **changes: Any) -> None:
        first, *self._steps = history.steps
        if (kind := FRONT_ENDS.get(first.name)) is None:
            raise InputError(f"{name} cannot be made again from audio; use compute-mfcc or compute-fbank")
        if changes and not kind.has_filter_bank:
            raise InputError(
                f"{name} comes from {first.name}, which has no filter bank to warp; "
                "use compute-mfcc or compute-fbank"
            )
        self.options = replace(kind.recorded_options(first), **changes)
        self._front_end = kind.build(self.options)
        for step in self._steps:
            if step.name not in _LATER_STEPS or step.notes.get("per") == "other":
                tool = "apply-cmvn --stats-from" if step.name == CMVN else step.name
                raise InputError(f"{name} cannot be made again from audio, since it has been through {tool}")
        self._seed = first.notes.get("seed", 0)
        self.rate = self._front_end.rate  # Hz
        self.audio = AudioOptions(channel=first.notes.get("channel", -1), allow_upsample=True)
        self.by_speaker = any(step.notes.get("per") == "speaker" for step in self._steps)

    def static_features(self, key: str, waveform: Array) -> Frames:
        """Turn (samples,) at `rate` into the front end's (frames, dim). `key` seeds the dither."""
        return self._front_end(waveform, keyed_rng(self._seed, key))

    def final_entries(self, frames: Mapping[str, Frames]) -> list[Entry]:
        """Apply the later steps to the static features of one speaker's utterances, giving an entry each."""
        entries = [Entry(key, static, {}) for key, static in frames.items()]
        for step in self._steps:
            entries = _LATER_STEPS[step.name](step, entries)
        return entries

    def final_features(self, frames: Mapping[str, Frames]) -> Mapping[str, Frames]:
        """Apply the later steps as `entries` does, and return only the frames, by key."""
        return {entry.key: entry.array for entry in self.final_entries(frames)}
