"""A speech sound, described by its articulation."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto


class Manner(Enum):
    """How the air passes."""

    VOWEL = auto()
    GLIDE = auto()
    LATERAL = auto()
    RHOTIC = auto()  # an approximant r
    TAP = auto()  # a tap or a trill
    NASAL = auto()
    STOP = auto()  # clicks, ejectives and implosives too
    GLOTTAL_STOP = auto()
    AFFRICATE = auto()
    FRICATIVE = auto()
    ASPIRATE = auto()  # h and ɦ


class Place(IntEnum):
    """Where a consonant is made, from the lips to the larynx."""

    BILABIAL = auto()
    LABIODENTAL = auto()
    DENTAL = auto()
    ALVEOLAR = auto()
    POSTALVEOLAR = auto()  # alveolo-palatal too
    RETROFLEX = auto()
    PALATAL = auto()
    VELAR = auto()
    UVULAR = auto()
    PHARYNGEAL = auto()
    GLOTTAL = auto()


@dataclass(frozen=True)
class Sound:
    """One vowel or consonant. A consonant has a `place`, and a vowel has a `height` and a `backness`."""

    manner: Manner
    voiced: bool = True
    sibilant: bool = False
    long: bool = False
    aspirated: bool = False
    place: Place | None = None
    height: float = 0.0  # from 0 for open to 1 for close
    backness: float = 0.0  # from 0 for front to 1 for back
    rounded: bool = False
    nasalised: bool = False
    rhotacised: bool = False
    trilled: bool = False
    syllabic: bool = False  # of a consonant
