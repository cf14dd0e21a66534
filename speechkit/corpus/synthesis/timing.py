"""From words to timed phones: the choice of pronunciation, durations and pauses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from speechkit.corpus.synthesis.phones import PAUSE, PHONES, SILENCE, Manner, Phone, split_stress
from speechkit.corpus.synthesis.speakers import Speaker

Pronunciations: TypeAlias = Mapping[str, Sequence[Sequence[str]]]

EDGE_PAUSE = (180, 420)  # ms
_INNER_PAUSE = (80, 350)  # ms
_PAUSE_CHANCE = 0.07  # after each word that has a stressed vowel
_SHORTEST = 20  # ms
_TOKEN_SPREAD = 0.16  # standard deviation of log duration
_OBSTRUENTS = (Manner.STOP, Manner.FRICATIVE, Manner.AFFRICATE)


@dataclass(frozen=True)
class PlannedPhone:
    """One phone or pause of an utterance, with its time."""

    label: str
    word: int | None = None  # its word's place in the sentence; None for a pause
    stressed: bool = False  # a consonant takes this from the vowel that it leads to in its word
    start: int = 0  # ms
    duration: int = 0  # ms
    allophone: Phone | None = None  # its sound, if that is not the English phone of its label

    @property
    def end(self) -> int:
        """The time at which it ends, in ms."""
        return self.start + self.duration

    @property
    def phone(self) -> Phone:
        """Its acoustic targets: those of a pause, of its allophone, or of the English phone of its label."""
        return PAUSE if self.word is None else self.allophone or PHONES[self.label]


def plan_segments(
    words: Sequence[str], lexicon: Pronunciations, speaker: Speaker, rng: np.random.Generator
) -> list[PlannedPhone]:
    """Turn English words into timed phones, with no gap from the opening pause to the closing one."""
    untimed = [PlannedPhone(SILENCE)]
    for position, word in enumerate(words):
        phones = _word_phones(choose_form(lexicon[word], speaker, rng), position)
        untimed += phones
        may_pause = any(segment.stressed for segment in phones)
        if position == len(words) - 1 or (may_pause and rng.random() < _PAUSE_CHANCE):
            untimed.append(PlannedPhone(SILENCE))

    rate = speaker.speaking_rate * np.exp(rng.normal(0, 0.05))
    segments, now = [], 0
    for index, segment in enumerate(untimed):
        if index in (0, len(untimed) - 1):
            length = rng.uniform(*EDGE_PAUSE)
        elif segment.word is None:
            length = rng.uniform(*_INNER_PAUSE) / rate
        else:
            # Vowels give way to a change of rate more than consonants do.
            elasticity = 1.25 if segment.phone.manner is Manner.VOWEL else 0.8
            length = segment.phone.duration * _context_factor(untimed, index) / rate**elasticity
            length *= speaker.habits[segment.label].duration * np.exp(rng.normal(0, _TOKEN_SPREAD))
        segments.append(replace(segment, start=now, duration=max(round(length), _SHORTEST)))
        now = segments[-1].end
    return segments


def choose_form(forms: Sequence[Sequence[str]], speaker: Speaker, rng: np.random.Generator) -> Sequence[str]:
    """Draw one of a word's pronunciations: the first, or with the speaker's own probability another."""
    first, *others = forms
    return others[rng.integers(len(others))] if others and rng.random() < speaker.second_form else first


def _word_phones(form: Sequence[str], position: int) -> list[PlannedPhone]:
    """Turn the pronunciation of the word at `position` into untimed phones, each marked for stress."""
    segments, stressed = [], False
    for symbol in reversed(form):
        label, stress = split_stress(symbol)
        if PHONES[label].manner is Manner.VOWEL:
            stressed = stress
        segments.append(PlannedPhone(label, position, stressed))
    return segments[::-1]


def _context_factor(segments: Sequence[PlannedPhone], index: int) -> float:
    """The factor on the duration of phone `index` for its stress, its neighbours and the end of a phrase."""
    before, segment, after = segments[index - 1 : index + 2]
    factor = 1.0
    if segment.phone.manner is Manner.VOWEL:
        factor *= 1 if segment.stressed else 0.6
        if after.word == segment.word and after.phone.manner in _OBSTRUENTS:
            factor *= 1.15 if after.phone.voiced else 0.82
    else:
        factor *= 1 if segment.stressed else 0.85
        for neighbour in (before, after):
            factor *= 1 if neighbour.phone.manner in (Manner.VOWEL, Manner.PAUSE) else 0.85
    # The last vowel of a phrase lengthens, and so does all that follows it.
    ahead = index + 1
    while segments[ahead].phone.manner not in (Manner.VOWEL, Manner.PAUSE):
        ahead += 1
    return factor * (1.35 if segments[ahead].word is None else 1)
