"""Choosing the channel of each utterance in a recording that has several, and telling the user."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from speechkit.corpus.datadir import Segment
from speechkit.features.channels import ChannelSurvey
from speechkit.features.replay import Replay
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import first_few
from speechkit.runtime.options import Options, option

log = logging.getLogger(__name__)

MIX = -1

_LEAST_LEAD = 0.75  # seconds in which a speaker is alone and one channel leads, to judge by level
_MOST = 0.9  # of those
_TRIAL = 40.0  # seconds of a speaker that are aligned to each channel
_LONGEST_TRIAL = 120.0  # seconds, for a recording's only transcript
_BETTER = 0.15  # by which the right channel's fit exceeds the others'
_AS_GOOD = 0.03

# From some utterances and a channel or MIX to how well their words fit it, from 0 to 1.
Trial: TypeAlias = Callable[[Sequence[str], int], float]


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(Options):
    """Which channel of the recordings to take."""

    channel: int | None = option(
        None,
        "Channel to take: 0 is the left, 1 the right, and -1 mixes them all.  [default: chosen by the audio]",
        least=-1,
    )

    def apply_to(self, replay: Replay) -> None:
        """Make `replay` read this channel, if one is given, in place of the one that the model had."""
        if self.channel is not None:
            replay.audio = replace(replay.audio, channel=self.channel)


def _frames(segment: Segment, survey: ChannelSurvey) -> slice:
    """The frames of `survey` that a segment covers."""
    return slice(
        round(segment.start / survey.step), round(segment.end / survey.step) if segment.end else None
    )


def _clear_leader(leaders: Array, step: float) -> int | None:
    """The channel that leads in nearly all of some frames in which any does, if those are enough."""
    counts = np.bincount(leaders[leaders >= 0], minlength=1)
    return int(counts.argmax()) if counts.max() >= max(_LEAST_LEAD / step, _MOST * counts.sum()) else None


@dataclass
class ChannelChooser:
    """Chooses channels for the utterances of each recording, in any thread, and remembers why.

    `tiers` names the speaker of each utterance whose file has several, and `names` are the recordings' in
    messages. With `always_mix` it only warns. `option` is how the user names a channel.
    """

    tiers: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, object] = field(default_factory=dict)
    always_mix: bool = False
    option: str = "--channel"
    whole: dict[str, int] = field(default_factory=dict)  # of each recording that is heard on one channel
    chosen: dict[str, int] = field(default_factory=dict)  # of each utterance that does not hear the mix
    _notes: list[tuple[int, str, str]] = field(default_factory=list)  # level, message and recording

    def choose(
        self, name: str, segments: Mapping[str, Segment], survey: ChannelSurvey, trial: Trial | None
    ) -> dict[str, int]:
        """The channel of each of the `segments` of the recording `name` that is not to hear the mix."""
        verdict, chosen = survey.verdict(), dict[str, int]()
        if verdict.best is not None and self.always_mix:
            self._note(logging.WARNING, f"the channels are mixed as asked, though {verdict.reason}", name)
        elif verdict.best is not None:
            chosen = dict.fromkeys(segments, verdict.best)
            self._note(logging.WARNING, f"only channel {verdict.best} is used, since {verdict.reason}", name)
        elif verdict.distinct:
            keys_of = defaultdict(list)
            for key in segments:
                keys_of[self.tiers.get(key, "")].append(key)
            found = {} if self.always_mix else _find(keys_of, segments, survey, verdict.distinct, trial)
            chosen = {key: channel for tier, channel in found.items() for key in keys_of[tier]}
            self._note_speakers(name, found, [tier for tier in keys_of if tier not in found])
        if len(chosen) == len(segments) and len(set(chosen.values())) == 1:
            self.whole[name] = next(iter(chosen.values()))
        self.chosen.update(chosen)
        return chosen

    def _note_speakers(self, name: str, found: Mapping[str, int], mixed: Sequence[str]) -> None:
        if "" in found:
            self._note(logging.WARNING, f"only channel {found['']} is used, since the words are on it", name)
        elif found:
            places = ", ".join(f"{tier} is on channel {channel}" for tier, channel in sorted(found.items()))
            self._note(logging.INFO, f"by the audio, {places}", name)
        if mixed:
            whose = f" for {first_few(mixed)}" if any(mixed) else ""
            self._note(
                logging.WARNING,
                f"the channels hold different sounds, such as two speakers, but are mixed{whose}; "
                f"{self.option} takes one of them",
                name,
            )

    def _note(self, level: int, message: str, name: str) -> None:
        self._notes.append((level, message, str(self.names.get(name, name))))

    def log_choices(self) -> None:
        """Log each kind of choice once, with the recordings for which it was made."""
        grouped = defaultdict(list)
        for level, message, name in sorted(self._notes):
            grouped[level, message].append(name)
        for (level, message), names in grouped.items():
            count = f" ({len(names)} in all)" if len(names) > 3 else ""
            log.log(level, "%s%s: %s", first_few(names, 3), count, message)
        self._notes.clear()


def _find(
    keys_of: Mapping[str, Sequence[str]],
    segments: Mapping[str, Segment],
    survey: ChannelSurvey,
    channels: tuple[int, ...],
    trial: Trial | None,
) -> dict[str, int]:
    """The channel of each tier that has one: by the levels while it speaks alone, or else by `trial`."""
    leaders, found = survey.leaders(channels), {}
    speaks = np.zeros((len(keys_of), len(leaders)), bool)
    for row, keys in zip(speaks, keys_of.values(), strict=True):
        for key in keys:
            row[_frames(segments[key], survey)] = True
    alone = np.where(speaks.sum(axis=0) == 1, leaders, -1)
    for row, (tier, keys) in zip(speaks, keys_of.items(), strict=True):
        each = {_clear_leader(alone[_frames(segments[key], survey)], survey.step) for key in keys} - {None}
        if len(each) > 1 and len(keys_of) == 1:  # one tier has the turns of both speakers
            continue
        is_timed = len(keys_of) > 1 or all(segments[key].end is not None for key in keys)
        channel = _clear_leader(alone[row], survey.step) if is_timed else None
        if channel is None and trial:
            seconds = {key: survey.step * len(leaders[_frames(segments[key], survey)]) for key in keys}
            if len(keys_of) > 1 or sum(seconds.values()) <= _LONGEST_TRIAL or is_timed:
                channel = _best_fit(seconds, channels, trial)
        if channel is not None:
            found[tier] = channel
    tiers_left, channels_left = keys_of.keys() - found.keys(), set(channels) - set(found.values())
    if trial is None and len(keys_of) == len(channels) and len(tiers_left) == len(channels_left) == 1:
        found[tiers_left.pop()] = channels_left.pop()
    return found


def _best_fit(seconds: Mapping[str, float], channels: tuple[int, ...], trial: Trial) -> int | None:
    """The channel that utterances of these lengths fit clearly best, and no worse than the mix, if any."""
    keys = list(seconds)[:: max(1, round(sum(seconds.values()) / _TRIAL))]
    (second, _), (fit, channel) = sorted((trial(keys, channel), channel) for channel in channels)[-2:]
    return channel if fit > second + _BETTER and fit > trial(keys, MIX) - _AS_GOOD else None
