"""The phones of `kana_phones`, as the reference man says them in slow words, and their allophones."""

from collections.abc import Sequence
from dataclasses import replace

from speechkit.corpus.synthesis import phones
from speechkit.corpus.synthesis.phones import Manner, Phone, Turbulence

_ENGLISH = phones.PHONES
_Y = Phone(Manner.APPROXIMANT, 70, (270, 2150, 2950), (1.2, 1.5, 1))
_PALATAL_GLIDE = 25  # ms that a consonant gains by being palatalised
_SH = Turbulence(-12, 3100, 800, 4700, 0.9, 0.25)  # alveolo-palatal and unrounded, so above English SH
_HY = Turbulence(-19, 2900, 900, 4300, 0.6, 0.25)


def _from_english(english: str, duration: float) -> Phone:
    """An English phone with another duration, in ms."""
    return replace(_ENGLISH[english], duration=duration)


def _stop(english: str, duration: float, onset_time: float) -> Phone:
    return replace(_from_english(english, duration), onset_time=onset_time)


_PLAIN = {
    "a": Phone(Manner.VOWEL, 112, (753, 1385, 2550)),
    "i": Phone(Manner.VOWEL, 95, (315, 2172, 2950)),
    "u": Phone(Manner.VOWEL, 90, (367, 1332, 2350)),
    "e": Phone(Manner.VOWEL, 108, (500, 1947, 2600)),
    "o": Phone(Manner.VOWEL, 108, (520, 997, 2550)),
    "N": Phone(Manner.NASAL, 130, (400, 1200, 2400), (1.5, 0.5, 0.5)),
    "q": Phone(Manner.GEMINATE, 150, phones.NEUTRAL, phones.PAUSE.dominance, voiced=False),
    "p": _stop("P", 88, 22),
    "t": _stop("T", 82, 24),
    "k": _stop("K", 92, 42),
    "b": _stop("B", 62, 7),
    "d": _stop("D", 55, 9),
    "g": _stop("G", 60, 15),
    "s": _from_english("S", 115),
    "z": _from_english("Z", 72),
    "f": _from_english("F", 85),
    "h": _from_english("HH", 75),
    "sh": replace(_from_english("SH", 125), turbulence=_SH),
    "ch": replace(_from_english("CH", 118), turbulence=_SH),
    "j": replace(_from_english("JH", 82), turbulence=_SH),
    "ts": replace(_from_english("S", 120), manner=Manner.AFFRICATE),
    "m": _from_english("M", 70),
    "n": _from_english("N", 62),
    "r": Phone(Manner.TAP, 32, (300, 1550, 2500), (1.5, 1.0, 0.9)),
    "w": Phone(Manner.APPROXIMANT, 62, (330, 850, 2300), (1.2, 1.5, 1)),
    "y": _Y,
}
_VELAR_NASAL = _from_english("NG", 60)
_PALATAL_H = Phone(Manner.FRICATIVE, 85, _Y.formants, voiced=False, turbulence=_HY)


def _palatalised(plain: Phone) -> Phone:
    """The consonant with a palatal locus and a glide to y, as ky is to k."""
    locus = (plain.formants[0], (plain.formants[1] + 2 * _Y.formants[1]) / 3, 2800)
    return replace(plain, duration=plain.duration + _PALATAL_GLIDE, formants=locus, glide=_Y.formants)


PHONES: dict[str, Phone] = {
    **_PLAIN,
    **{f"{name}y": _palatalised(_PLAIN[name]) for name in "ptkbdgszfmnr"},
    "hy": _palatalised(_PALATAL_H),
}


def allophone(labels: Sequence[str], index: int, *, nasal_g: bool, devoice: bool) -> Phone:
    """The targets of phone `index` of a phrase, given its neighbours.

    `nasal_g` and `devoice` ask for a nasal g and a devoiced vowel, where the context allows them.
    """
    label, phone = labels[index], PHONES[labels[index]]
    before = labels[index - 1] if index else ""
    after = labels[index + 1] if index + 1 < len(labels) else ""
    if label in ("i", "u") and devoice and _voiceless(before):
        # At the end of a phrase only su devoices regularly, as in desu and masu.
        return replace(phone, voiced=not (_voiceless(after) or (before, label, after) == ("s", "u", "")))
    if label == "h" and after == "i":
        return _PALATAL_H
    if label == "g" and nasal_g and before not in ("", "q"):
        return _VELAR_NASAL
    if label == "N" and after and PHONES[after].manner in (Manner.STOP, Manner.AFFRICATE, Manner.NASAL):
        _, second, third = PHONES[after].formants
        return replace(phone, formants=(phone.formants[0], second, third), dominance=PHONES[after].dominance)
    return phone


def _voiceless(label: str) -> bool:
    return bool(label) and not PHONES[label].voiced
