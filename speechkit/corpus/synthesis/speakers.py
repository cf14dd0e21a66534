"""The population of synthetic speakers, and the drawing of one speaker from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from speechkit.corpus.synthesis.channel import Channel, draw_channel
from speechkit.corpus.synthesis.phones import PHONES, REFERENCE_LENGTH, Manner, Phone, Triple
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, flag, option
from speechkit.runtime.seeding import keyed_rng

# For each gender, the median and the standard deviation of the logarithm.
_TRACT_LENGTH = {"m": (REFERENCE_LENGTH, 0.03), "f": (15.1, 0.04)}
_PITCH = {"m": (129.0, 0.15), "f": (219.0, 0.09)}

_LIMITS = {"tract_length": (8, 22), "pitch": (50, 500), "speaking_rate": (0.4, 2.5), "snr": (-10, 60)}

# Standard deviations of log F1, F2 and F3 that tract length leaves unexplained.
_TRACT_SHAPE = 0.025
_VOWEL_HABIT: Triple = (0.055, 0.05, 0.03)
_CONSONANT_HABIT: Triple = (0.04, 0.04, 0.03)

# Vowels that move together from accent to accent: the change in log F1 and log F2 at a strength of 1.
VOWEL_SHIFTS: dict[str, dict[str, tuple[float, float]]] = {
    "front_lowering": {"IH": (0.06, -0.04), "EH": (0.06, -0.04), "AE": (0.11, -0.07), "e": (0.04, -0.02)},
    "back_fronting": {"UW": (0, 0.18), "UH": (0, 0.1), "OW": (0, 0.12), "AW": (0, 0.07), "AH": (0, 0.05)}
    | {"u": (0, 0.07)},
    "low_merger": {"AA": (-0.04, -0.07), "AO": (0.04, 0.06), "a": (-0.02, -0.03), "o": (0.02, 0.02)},
}


@dataclass(frozen=True, kw_only=True)
class Population(Options):
    """The ranges that speakers and their channels are drawn from."""

    tract_length: str | None = option(
        None,
        "Range of vocal tract lengths, LOW:HIGH in cm. Women take the shorter half. "
        "Without it, as in adults: about 15.1 for women and 17.5 for men.",
    )
    pitch: str | None = option(
        None,
        "Range of speakers' pitches, LOW:HIGH in Hz. Women take the higher half. "
        "Without it, as in adults: about 219 for women and 129 for men.",
    )
    speaking_rate: str = option("0.8:1.3", "Range of speaking rates, LOW:HIGH. 2 is twice the normal speed.")
    snr: str = option("15:40", "Range of signal-to-noise ratios, LOW:HIGH in dB.")
    accent: float = option(
        1.0, "Strength of accents and personal habits. 1 is natural, and 0 is none.", least=0, most=3
    )
    colouring: float = option(
        1.0, "Strength of the channels' tilt and colouring. 1 is natural, and 0 is flat.", least=0, most=5
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _LIMITS:
            if getattr(self, name) is not None:
                self.bounds(name)

    def bounds(self, name: str) -> tuple[float, float]:
        """Parse the option `name`, LOW:HIGH, into its two ends. One number is both."""
        text, (least, most) = getattr(self, name), _LIMITS[name]
        try:
            ends = [float(end) for end in text.split(":")]
        except ValueError:
            ends = []
        if len(ends) not in (1, 2) or not least <= ends[0] <= ends[-1] <= most:
            raise OptionError(
                f"{flag(name)} is `{text}`, but must be one number or LOW:HIGH, from {least} to {most}"
            )
        return ends[0], ends[-1]


@dataclass(frozen=True)
class Habit:
    """How one speaker departs from the phone table in one phone. Each is a ratio, but for the level."""

    formants: Array  # (3,)
    duration: float
    noise_peak: float
    level: float  # dB


@dataclass(frozen=True)
class Speaker:
    """One synthetic speaker's vocal tract, voice source, accent and recording channel."""

    name: str
    gender: str  # m or f
    tract_length: float  # cm
    pitch: float  # Hz
    pitch_range: float  # the height of a pitch accent, in log frequency
    speaking_rate: float
    open_quotient: float  # the part of each period for which the glottis is open
    breathiness: float  # dB, against a vowel
    closure_voicing: float  # the chance that voicing lasts through a voiced obstruent
    second_form: float  # the chance of taking a pronunciation other than a word's first, or a nasal g
    vowel_shifts: dict[str, float]  # the strength of each of VOWEL_SHIFTS
    habits: dict[str, Habit]
    channel: Channel

    @property
    def scale(self) -> float:
        """The factor from each resonance of the reference man to this speaker's."""
        return REFERENCE_LENGTH / self.tract_length

    def parameters(self) -> dict[str, float]:
        """The speaker's columns of speakers.tsv, by name."""
        scalars = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        return scalars | self.vowel_shifts | self.channel.parameters()


def draw_speaker(
    name: str, gender: str, population: Population, seed: int, phones: Mapping[str, Phone] = PHONES
) -> Speaker:
    """Draw the speaker `name`, of gender m or f, from `population`, with a habit for each of `phones`.

    Each option has random numbers of its own, so changing one leaves the rest of the speaker alone.
    """

    def uniform(field: str, start: float = 0, stop: float = 1) -> float:
        low, high = population.bounds(field)
        return low + (high - low) * keyed_rng(seed, name, field).uniform(start, stop)

    def by_gender(field: str, adults: dict[str, tuple[float, float]], higher: str) -> float:
        """A value of `field` for this gender: from the population's range, or else from that of `adults`."""
        if getattr(population, field) is not None:
            return uniform(field, 0.5, 1) if gender == higher else uniform(field, 0, 0.5)
        median, spread = adults[gender]
        return float(median * np.exp(spread * np.clip(keyed_rng(seed, name, field).normal(), -2.5, 2.5)))

    rng = keyed_rng(seed, name, "voice")
    shifts = {shift: population.accent * rng.uniform(-1.5, 1.5) for shift in VOWEL_SHIFTS}
    return Speaker(
        name=name,
        gender=gender,
        tract_length=by_gender("tract_length", _TRACT_LENGTH, higher="m"),
        pitch=by_gender("pitch", _PITCH, higher="f"),
        pitch_range=rng.uniform(0.08, 0.25),
        speaking_rate=uniform("speaking_rate"),
        open_quotient=rng.uniform(0.42, 0.68) + 0.08 * (gender == "f"),
        breathiness=rng.uniform(-34, -22) + 3 * (gender == "f"),
        closure_voicing=rng.uniform(0.3, 0.95),
        second_form=rng.uniform(0.1, 0.7),
        vowel_shifts=shifts,
        habits=_draw_habits(phones, shifts, population.accent, rng),
        channel=draw_channel(uniform("snr"), population.colouring, keyed_rng(seed, name, "channel")),
    )


def _draw_habits(
    phones: Mapping[str, Phone], shifts: dict[str, float], accent: float, rng: np.random.Generator
) -> dict[str, Habit]:
    """Draw a speaker's habit for each phone. `accent` scales them, and `shifts` moves groups of vowels."""
    shape = rng.normal(0, _TRACT_SHAPE, 3)
    noise = {phone.turbulence: rng.normal(0, (0.07, 2.5)) for phone in phones.values()}  # S and Z agree
    habits = {}
    for name, phone in phones.items():
        spread = _VOWEL_HABIT if phone.manner is Manner.VOWEL else _CONSONANT_HABIT
        formants = accent * (shape + rng.normal(0, spread))
        for shift, strength in shifts.items():
            formants[:2] += strength * np.array(VOWEL_SHIFTS[shift].get(name, (0, 0)))
        peak, level = accent * noise[phone.turbulence]
        duration = np.exp(accent * rng.normal(0, 0.08))
        habits[name] = Habit(np.exp(formants), duration, np.exp(peak), level)
    return habits
