"""The kinds of boundary, by the sounds on its two sides, and the cues that mark each kind."""

from collections.abc import Collection
from enum import Enum, IntEnum

import numpy as np

from speechkit.language.phonetics.alphabets import read_phones
from speechkit.language.phonetics.sounds import Manner, Sound
from speechkit.search.boundaries.cues import CUES


class Side(IntEnum):
    """What lies on one side of a boundary."""

    PAUSE = 0
    VOWEL = 1
    APPROXIMANT = 2
    NASAL = 3  # or a tap or trill, which also damps a vowel's formants abruptly
    STOP = 4
    SIBILANT = 5
    FRICATIVE = 6
    UNKNOWN = 7  # a phone whose name says nothing of its sound
    UNTRANSCRIBED = 8


_SIDES = {
    Manner.VOWEL: Side.VOWEL,
    **dict.fromkeys((Manner.GLIDE, Manner.LATERAL, Manner.RHOTIC), Side.APPROXIMANT),
    **dict.fromkeys((Manner.NASAL, Manner.TAP), Side.NASAL),
    **dict.fromkeys((Manner.STOP, Manner.GLOTTAL_STOP), Side.STOP),
}


def _side(sound: Sound) -> Side:
    """How a sound ends."""
    return _SIDES.get(sound.manner, Side.SIBILANT if sound.sibilant else Side.FRICATIVE)


def phone_sides(names: Collection[str]) -> dict[str, tuple[Side, Side]]:
    """How each phone of a set begins and ends. Those whose names cannot be read are left out."""
    return {
        name: (Side.STOP if sounds[0].manner is Manner.AFFRICATE else _side(sounds[0]), _side(sounds[-1]))
        for name, sounds in read_phones(names).items()
        if sounds
    }


class Kind(Enum):
    """A kind of boundary. A sonorant is a vowel, an approximant or a nasal."""

    ONSET = 0  # of speech
    SONORANT_OFFSET = 1
    FRICATIVE_OFFSET = 2
    STOP_OFFSET = 3
    CLOSURE = 4  # of a stop after a vowel or an approximant
    NASAL_CLOSURE = 5
    FRICATIVE_CLOSURE = 6
    BETWEEN_STOPS = 7
    VOICING = 8  # a sonorant after a stop or a fricative
    FRICATIVE_RELEASE = 9
    SIBILANT_ONSET = 10
    FRICATIVE_ONSET = 11
    NASAL_ONSET = 12
    NASAL_RELEASE = 13
    GLIDE = 14
    OTHER = 15


def kind_between(left: Side, right: Side) -> Kind:
    """The kind of the boundary between these two."""
    oral, fricatives = (Side.VOWEL, Side.APPROXIMANT), (Side.SIBILANT, Side.FRICATIVE)
    sonorants, anything = (*oral, Side.NASAL), tuple(Side)
    rules = (
        ((Side.PAUSE,), anything, Kind.ONSET),
        ((Side.STOP,), (Side.PAUSE,), Kind.STOP_OFFSET),
        (fricatives, (Side.PAUSE,), Kind.FRICATIVE_OFFSET),
        (anything, (Side.PAUSE,), Kind.SONORANT_OFFSET),
        (oral, (Side.STOP,), Kind.CLOSURE),
        ((Side.NASAL,), (Side.STOP,), Kind.NASAL_CLOSURE),
        (fricatives, (Side.STOP,), Kind.FRICATIVE_CLOSURE),
        ((Side.STOP,), (Side.STOP,), Kind.BETWEEN_STOPS),
        ((Side.STOP, *fricatives), sonorants, Kind.VOICING),
        ((Side.STOP,), fricatives, Kind.FRICATIVE_RELEASE),
        (sonorants, (Side.SIBILANT,), Kind.SIBILANT_ONSET),
        (sonorants, (Side.FRICATIVE,), Kind.FRICATIVE_ONSET),
        (oral, (Side.NASAL,), Kind.NASAL_ONSET),
        ((Side.NASAL,), oral, Kind.NASAL_RELEASE),
        (oral, oral, Kind.GLIDE),
    )
    return next((kind for lefts, rights, kind in rules if left in lefts and right in rights), Kind.OTHER)


KINDS = np.array([[kind_between(left, right).value for right in Side] for left in Side])

# How much each cue counts, in nats for each of its units. A band with a minus sign is one that falls.
_EDGE, _MIDPOINT = 4.0, 0.6
_NEAR = {"early": 0.7, "late": 0.7, "change": 1.0}  # where the HMM's time is seldom far off
_LOOSE = {"early": 0.3, "late": 0.3}
_OFFSET = {"early": 0.1, "late": 0.2, "change": 1.0, "audible": 1.0, "length": 0.7}  # where it is least sure
_CUES_OF = {
    Kind.ONSET: {
        **{"early": 0.4, "late": 0.1, "change": 1.0, "midpoint": _MIDPOINT / 2, "loud": 0.3, "audible": 1.5},
        **dict.fromkeys(("low", "mid", "high"), _EDGE / 6),
    },
    Kind.SONORANT_OFFSET: {**_OFFSET, "low": -_EDGE / 4, "mid": -_EDGE / 4},
    Kind.FRICATIVE_OFFSET: {**_OFFSET, "high": -_EDGE / 2},
    Kind.STOP_OFFSET: {**_LOOSE, "high": -_EDGE / 2, "length": 0.7},  # the end of the burst
    Kind.CLOSURE: {**_NEAR, "low": -_EDGE / 2, "mid": -_EDGE / 2, "own": _MIDPOINT},
    Kind.NASAL_CLOSURE: {**_NEAR, "low": -_EDGE},
    Kind.FRICATIVE_CLOSURE: {**_NEAR, "high": -_EDGE},
    Kind.BETWEEN_STOPS: {**_NEAR, "late": 0.1, "change": 3.0},
    Kind.VOICING: {**_NEAR, "early": 1.4, "low": _EDGE, "midpoint": _MIDPOINT},
    Kind.FRICATIVE_RELEASE: {**_NEAR, "high": _EDGE},
    Kind.SIBILANT_ONSET: {**_NEAR, "high": _EDGE, "midpoint": _MIDPOINT},
    Kind.FRICATIVE_ONSET: {**_NEAR, "low": -_EDGE / 2, "mid": -_EDGE / 2, "midpoint": _MIDPOINT},
    Kind.NASAL_ONSET: {**_NEAR, "mid": -_EDGE, "midpoint": _MIDPOINT},
    Kind.NASAL_RELEASE: {**_NEAR, "mid": _EDGE},
    Kind.GLIDE: {**_NEAR, **_LOOSE, "midpoint": _MIDPOINT},
    Kind.OTHER: {**_NEAR, "midpoint": _MIDPOINT},
}
WEIGHTS = np.array([[_CUES_OF[kind].get(cue, 0.0) for cue in CUES] for kind in Kind])
