"""From timed phones to gestures: the targets of the mouth and larynx, which vary from token to token."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from speechkit.corpus.synthesis.phones import NEUTRAL, PAUSE, Manner, Phone, Triple, Turbulence
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import PlannedPhone
from speechkit.runtime.arrays import Array

OFF = -120.0  # dB
_TOKEN_SPREAD: Triple = (0.045, 0.04, 0.025)  # standard deviations of log F1, F2 and F3
_OPEN_GLOTTIS: Triple = (300, 170, 240)  # bandwidths, in Hz
_CONSTRICTED: Triple = (110, 170, 260)
_GLIDE_SHARE = 0.3  # of a palatalised consonant
_SONORANTS = (Manner.VOWEL, Manner.APPROXIMANT)


@dataclass(frozen=True)
class Gesture:
    """A stretch with one set of targets. Frequencies are the reference tract's, and levels are in dB."""

    duration: int  # ms
    formants: Array  # (3,)
    glide: Array  # (3,); where the formants end
    dominance: Triple
    bandwidths: Triple = (70, 95, 150)
    voicing: float = OFF
    muffling: float = 0  # from 0 to 1: how much a closed mouth or slack folds take from the upper harmonics
    aspiration: float = OFF
    nasality: float = 0  # from 0 to 1
    turbulence: Turbulence | None = None
    burst: bool = False  # the turbulence starts at once and dies away, rather than lasting


def plan_gestures(
    segments: Sequence[PlannedPhone], speaker: Speaker, rng: np.random.Generator
) -> list[Gesture]:
    """Turn timed phones, of which the first and last are pauses, into gestures that fill the same time."""
    gestures: list[Gesture] = []
    for index, segment in enumerate(segments):
        if segment.word is None:
            rest = np.array(NEUTRAL, float)
            gestures.append(Gesture(segment.duration, rest, rest, PAUSE.dominance))
            continue
        before, after = segments[index - 1], segments[index + 1]
        if (
            segment.phone.manner is Manner.VOWEL
            and segment.allophone
            and segment.allophone == before.allophone
        ):
            # A long vowel is one gesture: only its length tells how many morae it has.
            gestures[-1] = replace(gestures[-1], duration=gestures[-1].duration + segment.duration)
        elif segment.phone.manner is Manner.GEMINATE:
            gestures.append(_geminate(segment, after, speaker, rng))
        elif segment.phone.manner is not Manner.VOWEL and segment.phone.glide:
            gestures += _palatalise(before, segment, after, speaker, rng)
        else:
            gestures += _articulate(before, segment, after, speaker, rng)
    return gestures


def _geminate(
    segment: PlannedPhone, after: PlannedPhone, speaker: Speaker, rng: np.random.Generator
) -> Gesture:
    """The gesture of a geminate: the next consonant's constriction, made early, or else a glottal stop."""
    held = _targets(after if after.phone.turbulence else segment, speaker, rng)
    held = replace(held, duration=segment.duration, glide=held.formants, bandwidths=_CONSTRICTED)
    return held if after.phone.manner is Manner.FRICATIVE else _closure(held, segment.duration)


def _palatalise(
    before: PlannedPhone,
    segment: PlannedPhone,
    after: PlannedPhone,
    speaker: Speaker,
    rng: np.random.Generator,
) -> Iterator[Gesture]:
    """Yield the gestures of a palatalised consonant: the plain consonant, then a short y."""
    phone, gliding = segment.phone, round(_GLIDE_SHARE * segment.duration)
    consonant = replace(segment, duration=segment.duration - gliding, allophone=replace(phone, glide=None))
    glide = Phone(Manner.APPROXIMANT, gliding, phone.glide or phone.formants, (1.2, 1.5, 1))
    for part in (consonant, replace(segment, duration=gliding, allophone=glide)):
        yield from _articulate(before, part, after, speaker, rng)


def _articulate(
    before: PlannedPhone,
    segment: PlannedPhone,
    after: PlannedPhone,
    speaker: Speaker,
    rng: np.random.Generator,
) -> Iterator[Gesture]:
    """Yield the gestures of one phone, by its manner and the phones before and after it."""
    phone = segment.phone
    base = _targets(segment, speaker, rng)
    loudness = rng.normal(0, 1.5)
    if phone.manner is Manner.VOWEL and not phone.voiced:
        # A devoiced vowel is whispered, and the hiss of a fricative or affricate runs on through it.
        hiss = None if before.phone.manner is Manner.STOP else _targets(before, speaker, rng).turbulence
        hiss = hiss and replace(hiss, level=hiss.level - 5)
        yield replace(base, aspiration=loudness - 18, bandwidths=_OPEN_GLOTTIS, turbulence=hiss)
    elif phone.manner is Manner.VOWEL:
        nasality = 0.35 * (after.phone.manner is Manner.NASAL) + 0.15 * (before.phone.manner is Manner.NASAL)
        level, muffling = (0, 0.0) if segment.stressed else (-3, 0.15)
        yield replace(base, voicing=level + loudness, muffling=muffling, nasality=nasality)
    elif phone.manner is Manner.APPROXIMANT:
        yield replace(base, voicing=loudness - 3, muffling=0.15, bandwidths=(80, 120, 190))
    elif phone.manner is Manner.TAP:
        yield replace(base, voicing=loudness - 9, muffling=0.5, bandwidths=_CONSTRICTED)
    elif phone.manner is Manner.NASAL:
        yield replace(base, voicing=loudness - 5, muffling=0.15, nasality=1, bandwidths=(90, 280, 300))
    elif phone.manner is Manner.ASPIRATE:
        yield replace(base, aspiration=loudness - 14, bandwidths=_OPEN_GLOTTIS)
    else:
        # Voicing is hard to start against a constriction, and easier to keep up.
        chance = speaker.closure_voicing * (1 if before.phone.voiced else 0.3)
        voicing = loudness - (11 if rng.random() < chance else 26) if phone.voiced else OFF
        base = replace(base, voicing=voicing, muffling=0.7, bandwidths=_CONSTRICTED)
        if phone.manner is Manner.FRICATIVE:
            yield base
        elif phone.manner is Manner.AFFRICATE:
            closed = round(segment.duration * rng.uniform(0.35, 0.5))
            yield _closure(base, closed)
            yield replace(base, duration=segment.duration - closed)
        else:
            yield from _stop(before, segment, after, base, rng)


def _targets(segment: PlannedPhone, speaker: Speaker, rng: np.random.Generator) -> Gesture:
    """A gesture with the phone's formants and turbulence, moved by the speaker's habit and by chance."""
    phone, habit = segment.phone, speaker.habits[segment.label]
    ends = np.array([phone.formants, phone.glide or phone.formants], float)
    if phone.manner is Manner.VOWEL and not segment.stressed and segment.label != "ER":
        ends += (0.8 if segment.label == "AH" else 0.25) * (NEUTRAL - ends)  # unstressed AH is schwa
    ends *= habit.formants * np.exp(_TOKEN_SPREAD * rng.standard_normal(3))
    if noise := phone.turbulence:
        shift = habit.noise_peak * np.exp(rng.normal(0, 0.05))
        level = noise.level + habit.level + rng.normal(0, 2.5) - 5 * phone.voiced - 2 * (not segment.stressed)
        noise = replace(noise, level=level, peak=noise.peak * shift, upper_peak=noise.upper_peak * shift)
    return Gesture(segment.duration, ends[0], ends[1], phone.dominance, turbulence=noise)


def _closure(base: Gesture, duration: int) -> Gesture:
    """`base` with the mouth closed for `duration` ms: muffled, and without turbulence."""
    return replace(base, duration=duration, voicing=base.voicing - 2, muffling=1, turbulence=None)


def _stop(
    before: PlannedPhone, segment: PlannedPhone, after: PlannedPhone, base: Gesture, rng: np.random.Generator
) -> Iterator[Gesture]:
    """Yield a stop's closure, then any burst and aspiration, up to the next phone's voicing."""
    phone = segment.phone
    onset_time = phone.onset_time * np.exp(rng.normal(0, 0.22))
    after_s = before.label == "S" and before.word == segment.word
    if not phone.voiced and (after_s or not segment.stressed):
        onset_time *= 0.35 if after_s else 0.6
    released = int(np.clip(onset_time, 5, 0.6 * segment.duration))
    # A stop is often not released into another closure, and sometimes not into a pause.
    unreleased_chance = {Manner.STOP: 0.7, Manner.AFFRICATE: 0.7, Manner.NASAL: 0.7, Manner.PAUSE: 0.2}
    if rng.random() < unreleased_chance.get(after.phone.manner, 0):
        yield _closure(base, segment.duration)
        return
    yield _closure(base, segment.duration - released)
    aspiration = rng.normal(-15, 2) - 8 * phone.voiced - 6 * (after.phone.manner not in _SONORANTS)
    # The formants travel during a long aspiration, so less of the transition is left for the vowel.
    dominance_scale = 1 if phone.voiced else 0.15
    yield replace(
        base,
        duration=released,
        dominance=(
            dominance_scale * base.dominance[0],
            dominance_scale * base.dominance[1],
            dominance_scale * base.dominance[2],
        ),
        bandwidths=_CONSTRICTED if phone.voiced else _OPEN_GLOTTIS,
        aspiration=aspiration,
        burst=True,
    )
