"""The phone set, ARPAbet, as spoken by the reference man.

docs/reference/synthesiser.md gives the sources of the figures.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

Triple: TypeAlias = tuple[float, float, float]  # one value for each of F1, F2 and F3

REFERENCE_LENGTH = 17.5  # cm; the tract whose resonances lie 1 kHz apart
NEUTRAL: Triple = (490, 1450, 2500)
SILENCE = "sil"


class Manner(Enum):
    """A phone's manner of articulation."""

    VOWEL = auto()
    APPROXIMANT = auto()
    NASAL = auto()
    FRICATIVE = auto()
    STOP = auto()
    AFFRICATE = auto()
    ASPIRATE = auto()
    TAP = auto()
    GEMINATE = auto()  # the first half of a double consonant
    PAUSE = auto()


@dataclass(frozen=True)
class Turbulence:
    """The noise made at a constriction: two resonances of the cavity in front of it."""

    level: float  # dB, against a vowel
    peak: float  # Hz, when F2 is neutral
    width: float  # Hz
    upper_peak: float  # Hz
    upper_gain: float  # amplitude, against the main peak
    tracking: float  # how far the peak follows F2, from 0 to 1


@dataclass(frozen=True)
class Phone:
    """The duration and the acoustic targets of one phone."""

    manner: Manner
    duration: float  # ms, when stressed, within a phrase, at the normal rate
    formants: Triple  # Hz; a vowel's target, or a consonant's locus
    dominance: Triple = (1, 1, 1)  # how hard it pulls each formant, against a vowel's pull
    glide: Triple | None = None  # Hz; where the formants end, in a diphthong or a palatalised consonant
    voiced: bool = True
    turbulence: Turbulence | None = None
    onset_time: float = 0  # ms from a stop's release to the voicing of a stressed vowel


def _vowel(duration: float, formants: Triple, glide: Triple | None = None) -> Phone:
    return Phone(Manner.VOWEL, duration, formants, glide=glide)


# A locus and its dominance. The lips leave the tongue free, so a labial's F2 mostly follows the vowel.
_LABIAL = (250, 850, 2150), (1.5, 0.45, 0.7)
_DENTAL = (280, 1400, 2600), (1.5, 1.0, 0.8)
_ALVEOLAR = (250, 1700, 2650), (1.5, 1.3, 0.9)
_PALATAL = (260, 1900, 2650), (1.5, 1.8, 1.0)
_VELAR = (250, 2050, 2350), (1.8, 0.7, 0.7)
_FREE = NEUTRAL, (0.002, 0.002, 0.002)

_F = Turbulence(-25, 1900, 3500, 7000, 1.0, 0.2)
_TH = Turbulence(-26, 2800, 3500, 6800, 1.4, 0.1)
_S = Turbulence(-13, 5000, 1100, 7000, 0.9, 0.15)
_SH = Turbulence(-10, 2600, 650, 4300, 0.9, 0.25)
_P = Turbulence(-14, 900, 1400, 3500, 0.4, 0.5)
_T = Turbulence(-9, 3700, 1400, 5600, 0.7, 0.3)
_K = Turbulence(-9, 1600, 350, 4200, 0.35, 1.0)


def _fricative(duration: float, place: tuple[Triple, Triple], noise: Turbulence, *, voiced: bool) -> Phone:
    return Phone(Manner.FRICATIVE, duration, *place, voiced=voiced, turbulence=noise)


def _stop(duration: float, place: tuple[Triple, Triple], burst: Turbulence, onset_time: float) -> Phone:
    """A stop of `duration` ms at `place`. It is voiced if its voice onset time is under 30 ms."""
    return Phone(
        Manner.STOP, duration, *place, voiced=onset_time < 30, turbulence=burst, onset_time=onset_time
    )


PHONES: dict[str, Phone] = {
    "IY": _vowel(115, (342, 2319, 2994)),
    "IH": _vowel(85, (428, 2030, 2684), (465, 1838, 2659)),
    "EY": _vowel(135, (478, 2086, 2695), (398, 2226, 2737)),
    "EH": _vowel(95, (587, 1799, 2600)),
    "AE": _vowel(140, (590, 1919, 2594), (630, 1717, 2595)),
    "AA": _vowel(130, (754, 1304, 2531)),
    "AO": _vowel(135, (655, 1021, 2515)),
    "OW": _vowel(135, (510, 933, 2451), (434, 891, 2444)),
    "UH": _vowel(85, (468, 1119, 2431)),
    "UW": _vowel(115, (378, 986, 2352)),
    "AH": _vowel(90, (621, 1178, 2544)),
    "ER": _vowel(125, (474, 1377, 1707)),
    "AY": _vowel(155, (720, 1250, 2500), (450, 1950, 2600)),
    "AW": _vowel(165, (720, 1400, 2500), (490, 980, 2400)),
    "OY": _vowel(170, (530, 880, 2450), (420, 1880, 2550)),
    "W": Phone(Manner.APPROXIMANT, 70, (290, 610, 2150), (1.2, 1.5, 1)),
    "Y": Phone(Manner.APPROXIMANT, 70, (260, 2070, 3020), (1.2, 1.5, 1)),
    "R": Phone(Manner.APPROXIMANT, 65, (310, 1060, 1380), (0.8, 0.8, 1.8)),
    "L": Phone(Manner.APPROXIMANT, 70, (310, 1050, 2880), (0.8, 1.0, 1)),
    "M": Phone(Manner.NASAL, 72, (400, 950, 2150), _LABIAL[1]),
    "N": Phone(Manner.NASAL, 62, (400, 1600, 2600), _ALVEOLAR[1]),
    "NG": Phone(Manner.NASAL, 72, (400, 2050, 2400), _VELAR[1]),
    "F": _fricative(100, _LABIAL, _F, voiced=False),
    "V": _fricative(60, _LABIAL, _F, voiced=True),
    "TH": _fricative(95, _DENTAL, _TH, voiced=False),
    "DH": _fricative(50, _DENTAL, _TH, voiced=True),
    "S": _fricative(110, _ALVEOLAR, _S, voiced=False),
    "Z": _fricative(80, _ALVEOLAR, _S, voiced=True),
    "SH": _fricative(115, _PALATAL, _SH, voiced=False),
    "ZH": _fricative(80, _PALATAL, _SH, voiced=True),
    "P": _stop(110, _LABIAL, _P, 45),
    "B": _stop(75, _LABIAL, _P, 10),
    "T": _stop(105, _ALVEOLAR, _T, 55),
    "D": _stop(68, _ALVEOLAR, _T, 16),
    "K": _stop(112, _VELAR, _K, 60),
    "G": _stop(75, _VELAR, _K, 24),
    "CH": Phone(Manner.AFFRICATE, 125, *_PALATAL, voiced=False, turbulence=_SH),
    "JH": Phone(Manner.AFFRICATE, 95, *_PALATAL, turbulence=_SH),
    "HH": Phone(Manner.ASPIRATE, 65, *_FREE, voiced=False),
}
PAUSE = Phone(Manner.PAUSE, 0, *_FREE, voiced=False)


def split_stress(symbol: str) -> tuple[str, bool]:
    """Split a symbol such as AH0 into its phone and whether it is stressed. With no digit, it is stressed."""
    if symbol[-1] in "012":
        return symbol[:-1], symbol[-1] != "0"
    return symbol, True
