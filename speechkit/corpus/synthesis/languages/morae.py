"""From Japanese words to timed phones. A phrase lasts in proportion to its morae, and has no pauses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from speechkit.corpus.synthesis.languages.japanese import allophone
from speechkit.corpus.synthesis.phones import SILENCE, Manner
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import EDGE_PAUSE, PlannedPhone, Pronunciations, choose_form
from speechkit.runtime.arrays import Array

MORA = 175  # ms at a rate of 1: the slow isolated words of Hirata et al.
_DEVOICING_CHANCE = 0.9
_SHORTEST = 15  # ms
_PHRASE_SPREAD, _TOKEN_SPREAD = 0.05, 0.15  # standard deviations of log duration
# The power of the tempo that a duration follows. A sound that is held can be cut short, and a ballistic
# movement cannot.
_ELASTICITY = {
    Manner.VOWEL: 1.25,
    Manner.GEMINATE: 1.25,
    Manner.FRICATIVE: 0.8,
    Manner.AFFRICATE: 0.75,
    Manner.ASPIRATE: 0.8,
    Manner.NASAL: 0.7,
    Manner.APPROXIMANT: 0.7,
    Manner.STOP: 0.65,
    Manner.TAP: 0.25,
}
_EDGE_ELASTICITY = 0.45  # what is left of it in an initial consonant and in the last mora


def is_moraic(segment: PlannedPhone) -> bool:
    """Whether a mora ends with this segment."""
    return segment.phone.manner is Manner.VOWEL or segment.label in ("N", "q")


def plan_morae(
    words: Sequence[str], lexicon: Pronunciations, speaker: Speaker, rng: np.random.Generator
) -> list[PlannedPhone]:
    """Turn Japanese words into timed phones, with no gap from the opening pause to the closing one."""
    phones = _phrase_phones([choose_form(lexicon[word], speaker, rng) for word in words], speaker, rng)
    spreads = _PHRASE_SPREAD * rng.standard_normal() + _TOKEN_SPREAD * rng.standard_normal(len(phones))
    variation = np.exp(spreads - (_PHRASE_SPREAD**2 + _TOKEN_SPREAD**2) / 2)  # its mean is 1
    lead, tail = rng.uniform(*EDGE_PAUSE, 2)
    lengths = [lead, *_expected_durations(phones, speaker) * variation, tail]
    segments, now = [], 0
    for segment, length in zip([PlannedPhone(SILENCE), *phones, PlannedPhone(SILENCE)], lengths, strict=True):
        segments.append(replace(segment, start=now, duration=max(round(length), _SHORTEST)))
        now = segments[-1].end
    return segments


def _phrase_phones(
    forms: Sequence[Sequence[str]], speaker: Speaker, rng: np.random.Generator
) -> list[PlannedPhone]:
    """Turn the words' pronunciations into untimed phones, and draw the allophone of each."""
    labels = [label for form in forms for label in form]
    positions = [position for position, form in enumerate(forms) for _ in form]
    segments: list[PlannedPhone] = []
    for index, (nasal, devoiced) in enumerate(rng.random((len(labels), 2))):
        # Speakers avoid devoicing two morae running.
        follows = index > 1 and is_moraic(segments[-2]) and not segments[-2].phone.voiced
        devoice = devoiced < _DEVOICING_CHANCE and not (follows and segments[-2].label != "q")
        sound = allophone(labels, index, nasal_g=nasal < speaker.second_form, devoice=devoice)
        segments.append(PlannedPhone(labels[index], positions[index], stressed=True, allophone=sound))
    return segments


def _expected_durations(phones: Sequence[PlannedPhone], speaker: Speaker) -> Array:
    """(phones,) Each phone's mean duration in ms, such that the mean mora lasts as long as the speaker's.

    One tempo scales all the phones, each to the power of its own elasticity.
    """
    slow, elasticity = np.array([_in_context(phones, index) for index in range(len(phones))]).T
    slow *= [speaker.habits[segment.label].duration for segment in phones]
    total = max(sum(map(is_moraic, phones)), 1) * MORA / speaker.speaking_rate
    log_tempo = scipy.optimize.brentq(lambda x: (slow * np.exp(-x * elasticity)).sum() - total, -100, 100)
    return np.asarray(slow * np.exp(-log_tempo * elasticity))


def _in_context(phones: Sequence[PlannedPhone], index: int) -> tuple[float, float]:
    """Return the duration in ms of phone `index` in slow speech, and its elasticity."""
    segment, last = phones[index], index == len(phones) - 1
    phone = segment.phone
    duration, elasticity = phone.duration, _ELASTICITY[Manner.VOWEL if is_moraic(segment) else phone.manner]
    if phone.manner is Manner.VOWEL:
        if index == 0 or is_moraic(phones[index - 1]):
            duration *= 1.3  # it has its mora to itself
        else:
            # It makes up for part of its consonant.
            duration -= 0.25 * (phones[index - 1].phone.duration - 80)
        duration *= 1 if phone.voiced else 0.6
    if last:
        duration *= 1.4
    if last or (index == 0 and not is_moraic(segment)):
        elasticity *= _EDGE_ELASTICITY
    return duration, elasticity
