"""Speech that is kept out of training, and the choices that are made by its errors."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from speechkit.io.text.speakers import Speakers
from speechkit.pipeline.recogniser.frames import even_sample
from speechkit.pipeline.recognising.recordings import Recordings
from speechkit.runtime.arrays import Array
from speechkit.runtime.seeding import keyed_rng
from speechkit.scoring.edits import align_words, count_edits
from speechkit.scoring.significance import bootstrap_interval

T = TypeVar("T")

_SHARE = 0.2  # of the speech
_MOST_SHARE = 0.4
_MOST_SECONDS = 360.0  # that are decoded


@dataclass(frozen=True)
class Split:
    """The utterances that trial models are trained on, and those that they are tried on."""

    training: frozenset[str]
    held_out: frozenset[str]
    speakers: int  # that are held out whole; 0 if only utterances are


def split_speech(recordings: Recordings, keys: Collection[str]) -> Split:
    """Hold out the speakers of about a fifth of `keys` or, where none is small enough, utterances of all."""
    by_speaker = Speakers(dict(recordings.speakers)).group(keys)
    seconds = {speaker: sum(map(recordings.duration, own)) for speaker, own in by_speaker.items()}
    total, taken, chosen = sum(seconds.values()), 0.0, []
    for speaker in sorted(by_speaker, key=lambda speaker: keyed_rng(0, "held out", speaker).random()):
        if taken < _SHARE * total and taken + seconds[speaker] <= _MOST_SHARE * total:
            taken += seconds[speaker]
            chosen.append(speaker)
    if taken >= _SHARE / 2 * total:
        apart = [key for speaker in chosen for key in by_speaker[speaker]]
        held_out = even_sample(recordings, apart, _MOST_SECONDS, "held out")
        return Split(frozenset(keys) - set(apart), frozenset(held_out), len(chosen))
    held_out = even_sample(recordings, keys, min(_SHARE * total, _MOST_SECONDS), "held out")[: len(keys) // 2]
    return Split(frozenset(keys) - set(held_out), frozenset(held_out), 0)


@dataclass(frozen=True)
class Errors:
    """The word errors and the words of each utterance."""

    errors: Array
    words: Array

    @classmethod
    def count(cls, said: Mapping[str, Sequence[str]], found: Mapping[str, Sequence[str]]) -> "Errors":
        """Compare the words that were `found` with those `said`, in any case. A missing result is empty."""
        pairs = (
            align_words(*([word.casefold() for word in words] for words in (said[key], found.get(key, ()))))
            for key in said
        )
        errors = [count_edits(one).errors for one in pairs]
        return cls(np.array(errors), np.array([len(words) for words in said.values()]))

    @property
    def total(self) -> int:
        return int(self.errors.sum())

    @property
    def rate(self) -> float:
        """The word error rate, in percent."""
        return 100 * self.total / max(1, int(self.words.sum()))

    def __str__(self) -> str:
        low, high = bootstrap_interval(self.errors, self.words)
        interval = f"; 95% interval {low:.1f} to {high:.1f}" if self.total else ""
        return f"{self.rate:.1f}% ({self.total} of {self.words.sum()} words{interval})"


def is_better(errors: Errors, than: Errors) -> bool:
    """Whether `errors` are fewer by more than one standard error of the difference, utterance by utterance.

    Few words are held out, so a setting gives way only to one that is better by more than luck.
    """
    gains = than.errors - errors.errors
    return bool(gains.sum() > max(1.0, math.sqrt(len(gains)) * gains.std()))


def choose(options: Sequence[T], errors_of: Callable[[T], Errors]) -> T:
    """The first of `options`, unless the one with the fewest errors is better."""
    errors = [errors_of(option) for option in options]
    best = min(range(len(options)), key=lambda number: errors[number].total)
    return options[best if is_better(errors[best], errors[0]) else 0]


def climb(
    start: float, steps: Sequence[Callable[[float], float]], errors_of: Callable[[float], Errors]
) -> float:
    """Repeat one of `steps` from `start` while the errors fall, and `choose` among the values on the way."""
    values = [start]
    for step in steps:
        value = start
        while errors_of(step(value)).total < errors_of(value).total:
            values.append(value := step(value))
        if len(values) > 1:
            break
    return choose(values, errors_of)
