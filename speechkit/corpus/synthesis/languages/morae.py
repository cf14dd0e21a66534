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
    """Segments that follow each other without a gap, from an opening pause to a closing one."""
    spoken = _spell([choose_form(lexicon[word], speaker, rng) for word in words], speaker, rng)
    spreads = _PHRASE_SPREAD * rng.standard_normal() + _TOKEN_SPREAD * rng.standard_normal(len(spoken))
    variation = np.exp(spreads - (_PHRASE_SPREAD**2 + _TOKEN_SPREAD**2) / 2)  # its mean is 1
    lead, tail = rng.uniform(*EDGE_PAUSE, 2)
    lengths = [lead, *_expected_durations(spoken, speaker) * variation, tail]
    segments, now = [], 0
    for segment, length in zip([PlannedPhone(SILENCE), *spoken, PlannedPhone(SILENCE)], lengths, strict=True):
        segments.append(replace(segment, start=now, duration=max(round(length), _SHORTEST)))
        now = segments[-1].end
    return segments


def _spell(forms: Sequence[Sequence[str]], speaker: Speaker, rng: np.random.Generator) -> list[PlannedPhone]:
    labels = [label for form in forms for label in form]
    places = [place for place, form in enumerate(forms) for _ in form]
    segments: list[PlannedPhone] = []
    for index, (nasal, devoiced) in enumerate(rng.random((len(labels), 2))):
        # Speakers avoid devoicing two morae running.
        follows = index > 1 and is_moraic(segments[-2]) and not segments[-2].phone.voiced
        devoice = devoiced < _DEVOICING_CHANCE and not (follows and segments[-2].label != "q")
        sound = allophone(labels, index, nasal_g=nasal < speaker.second_form, devoice=devoice)
        segments.append(PlannedPhone(labels[index], places[index], stressed=True, allophone=sound))
    return segments


def _expected_durations(spoken: Sequence[PlannedPhone], speaker: Speaker) -> Array:
    """Bend every phone by one tempo, each by its own elasticity, until the mean mora is the speaker's."""
    slow, elasticity = np.array([_in_context(spoken, index) for index in range(len(spoken))]).T
    slow *= [speaker.habits[segment.label].duration for segment in spoken]
    total = max(sum(map(is_moraic, spoken)), 1) * MORA / speaker.speaking_rate
    log_tempo = scipy.optimize.brentq(lambda x: (slow * np.exp(-x * elasticity)).sum() - total, -100, 100)
    return np.asarray(slow * np.exp(-log_tempo * elasticity))


def _in_context(spoken: Sequence[PlannedPhone], index: int) -> tuple[float, float]:
    """A phone's duration in slow speech, and its elasticity."""
    segment, last = spoken[index], index == len(spoken) - 1
    phone = segment.phone
    duration, elasticity = phone.duration, _ELASTICITY[Manner.VOWEL if is_moraic(segment) else phone.manner]
    if phone.manner is Manner.VOWEL:
        if index == 0 or is_moraic(spoken[index - 1]):
            duration *= 1.3  # it has its mora to itself
        else:
            duration -= 0.25 * (
                spoken[index - 1].phone.duration - 80
            )  # it makes up for part of its consonant
        duration *= 1 if phone.voiced else 0.6
    if last:
        duration *= 1.4
    if last or (index == 0 and not is_moraic(segment)):
        elasticity *= _EDGE_ELASTICITY
    return duration, elasticity
