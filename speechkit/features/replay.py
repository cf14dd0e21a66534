"""Making features again from audio, the way that their history says they were made."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from speechkit.features import cmvn
from speechkit.features.context import add_deltas, splice
from speechkit.features.front_ends import mcep
from speechkit.features.front_ends.filter_banks import (
    FrontEnd,
    MfccOptions,
    fbank_front_end,
    front_end_options,
    mfcc_front_end,
    recorded_options,
)
from speechkit.features.history import History
from speechkit.io.archive.entries import Attributes, Entry
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError
from speechkit.runtime.seeding import keyed_rng

_CMVN = "apply-cmvn"


def _front_end(history: History, name: str, changes: Mapping[str, Any]) -> FrontEnd:
    if history.steps[0].name == mcep.NAME:
        if changes:
            raise InputError(
                f"{name} comes from {mcep.NAME}, which has no filter bank to warp; "
                "use compute-mfcc or compute-fbank"
            )
        return mcep.mcep_front_end(recorded_options(mcep.McepOptions, history.steps[0]))
    if (options := front_end_options(history)) is None:
        raise InputError(f"{name} cannot be made again from audio; use compute-mfcc or compute-fbank")
    options = replace(options, **changes)
    return mfcc_front_end(options) if isinstance(options, MfccOptions) else fbank_front_end(options)


class Replay:
    """`changes` are options of the filter bank, such as a warp."""

    def __init__(self, history: History, name: str, **changes: Any) -> None:
        self._front_end, notes = _front_end(history, name, changes), history.steps[0].notes
        self._steps = history.steps[1:]
        for step in self._steps:
            if step.name not in (_CMVN, "add-deltas", "splice-feats") or step.notes.get("per") == "other":
                done = "apply-cmvn --stats-from" if step.name == _CMVN else step.name
                raise InputError(f"{name} cannot be made again from audio, since it has been through {done}")
        self._seed = notes.get("seed", 0)
        self.options = self._front_end.options
        self.audio = AudioOptions(channel=notes.get("channel", -1), allow_upsample=True)
        self.by_speaker = any(step.notes.get("per") == "speaker" for step in self._steps)

    def static(self, key: str, waveform: Array) -> Frames:
        return self._front_end(waveform, keyed_rng(self._seed, key))

    def entries(self, frames: Mapping[str, Frames]) -> list[Entry]:
        """The later steps, for all the utterances of one speaker."""
        attributes: dict[str, Attributes] = {key: {} for key in frames}
        for step in self._steps:
            settings = step.space or {}
            if step.name != _CMVN:
                change = add_deltas if step.name == "add-deltas" else splice
                frames = {key: change(own, **settings) for key, own in frames.items()}
            elif settings and frames:
                stats = {key: cmvn.accumulate(own) for key, own in frames.items()}
                if step.notes.get("per") == "speaker":
                    stats = dict.fromkeys(stats, reduce(operator.add, stats.values()))
                options = cmvn.CmvnOptions(**settings)
                frames = {key: cmvn.normalise(own, stats[key], options) for key, own in frames.items()}
                attributes = {
                    key: cmvn.scaling_attributes(stats[key], options) or attributes[key] for key in frames
                }
        return [Entry(key, own, attributes[key]) for key, own in frames.items()]

    def finished(self, frames: Mapping[str, Frames]) -> Mapping[str, Frames]:
        return {entry.key: entry.array for entry in self.entries(frames)}
