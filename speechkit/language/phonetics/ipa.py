"""The sounds of a phone that is written in the International Phonetic Alphabet."""

import unicodedata
from dataclasses import replace
from typing import Any

from speechkit.language.phonetics.sounds import Manner, Place, Sound

# A column for each `Place`. In a cell, the voiceless letters come before the comma.
_CONSONANTS = {
    Manner.STOP: "pʘƥ,bɓ , ǀ, tǃǁƭ,dɗ ȶ,ȡ ʈ‼,ɖᶑ cǂƈ,ɟʄ kƙ,ɡgɠ qʠ,ɢʛ ʡ, ,",
    Manner.NASAL: ",m ,ɱ , ,n , ,ɳ ,ɲȵ ,ŋ ,ɴ , ,",
    Manner.TAP: ",ʙ ,ⱱ , ,rɾɺ , ,ɽ , , ,ʀ , ,",
    Manner.FRICATIVE: "ɸ,βꞵ f,v θ,ð sɬ,zɮ ʃɕ,ʒʑ ʂꞎ,ʐ ç,ʝ xɧʍ,ɣ χꭓ,ʁ ħʜ,ʕʢ ,",
    Manner.GLIDE: ", ,ʋ , , , , ,jɥ ,wɰ , , ,",
    Manner.RHOTIC: ", , , ,ɹ , ,ɻ , , , , ,",
    Manner.LATERAL: ", , , ,lɫ , ,ɭ ,ʎȴ ,ʟ , , ,",
    Manner.GLOTTAL_STOP: ", , , , , , , , , , ʔ,",
    Manner.ASPIRATE: ", , , , , , , , , , h,ɦ",
}
# A row for each height, from open to close, and columns from front to back. Rounded ones follow the comma.
_VOWELS = (
    ",ɶ aᴀ, ɑ,ɒ",
    "æ, ɐ, ,",
    "ɛ,œ ɜɝ,ɞ ʌ,ɔ",
    "ᴇ, əɚ, ,",
    "e,ø ɘ,ɵ ɤ,o",
    "ɪɩ,ʏ ᵻɿʅ,ᵿ ,ʊɷ",
    "i,y ɨ,ʉ ɯ,u",
)
_CLICKS = "ʘǀǃǁǂ‼"
_TIES = "\u0361\u035c"
_PRENASALS = dict(zip("ᵐᶬⁿᶯᶮᵑᶰ", "mɱnɳɲŋɴ", strict=True))
_OTHER_SPELLINGS = str.maketrans(
    {"ʦ": "ts", "ʣ": "dz", "ʧ": "tʃ", "ʤ": "dʒ", "ʨ": "tɕ", "ʥ": "dʑ", "ꭧ": "ʈʂ", "ꭦ": "ɖʐ", "ƛ": "tɬ"}
    | {"ε": "ɛ", "ǝ": "ə", "ә": "ə", "γ": "ɣ", "φ": "ɸ", "Φ": "ɸ", "α": "ɑ", "ɂ": "ʔ", "ł": "ɬ", "ı": "ɯ"}
    | {"!": "ǃ", "|": "ǀ", "?": "ʔ", ":": "ː"}
)
# Letters of their own that NFD takes apart: ç, and those of the Americanist tradition.
_COMPOSED = {"c\u0327": "ç", "s\u030c": "ʃ", "z\u030c": "ʒ", "c\u030c": "tʃ", "j\u030c": "dʒ", "n\u0303": "ɲ"}
_DIACRITICS: dict[str, dict[str, Any]] = {
    mark: change
    for marks, change in (
        ("ː", {"long": True}),
        ("ʰʱ", {"aspirated": True}),
        ("\u0325\u030a", {"voiced": False}),
        ("\u032c", {"voiced": True}),
        ("\u0303\u0328", {"nasalised": True}),
        ("˞", {"rhotacised": True}),
        ("\u0329\u030d", {"syllabic": True}),
    )
    for mark in marks
}
_RAISED, _LOWERED = "\u031d˔", "\u031e˕"
_PROSODY = "'’\",.‿↗↘↑↓-_^`"  # stress, syllable breaks and intonation, and espeak-ng's marks of a variant
_MOST_SOUNDS = 4


def _chart() -> dict[str, Sound]:
    """The sound of each letter."""
    chart = {}
    for manner, row in _CONSONANTS.items():
        for place, cell in zip(Place, row.split(), strict=True):
            for voiced, letters in zip((False, True), cell.split(","), strict=True):
                for c in letters:
                    chart[c] = Sound(
                        manner, voiced, c in "szʃʒɕʑʂʐ", place=place, rounded=c in "wɥʍ", trilled=c in "ʙrʀ"
                    )
    for step, row in enumerate(_VOWELS):
        for backness, cell in zip((0.0, 0.5, 1.0), row.split(), strict=True):
            for rounded, letters in zip((False, True), cell.split(","), strict=True):
                for c in letters:
                    chart[c] = Sound(
                        Manner.VOWEL,
                        height=step / 6,
                        backness=backness,
                        rounded=rounded,
                        rhotacised=c in "ɚɝ",
                    )
    return chart


CHART = _chart()


def _with_mark(sound: Sound, mark: str) -> Sound:
    """`sound` as a diacritic changes it. Those of tone and of finer detail leave it as it is."""
    if mark in _RAISED and sound.manner in (Manner.TAP, Manner.RHOTIC):  # as in Czech ř
        return replace(sound, manner=Manner.FRICATIVE, place=Place.POSTALVEOLAR, sibilant=True)
    if mark in _LOWERED and sound.manner is Manner.FRICATIVE and sound.voiced and not sound.sibilant:
        return replace(sound, manner=Manner.GLIDE)
    return replace(sound, **_DIACRITICS.get(mark, {}))


def _as_one(first: Sound, second: Sound, *, tied: bool) -> Sound | None:
    """The one sound that two letters stand for: long, aspirated, an affricate or a double articulation."""
    if replace(second, aspirated=first.aspirated, long=first.long) == first:
        return replace(second, long=True)
    if first.place is None or second.place is None:
        return None
    if first.manner in (Manner.STOP, Manner.AFFRICATE) and second.manner is Manner.ASPIRATE:
        return replace(first, aspirated=True)
    if first.manner is Manner.STOP and second.manner in (Manner.FRICATIVE, Manner.AFFRICATE):
        is_coronal = first.place in (Place.ALVEOLAR, Place.PALATAL) and second.sibilant
        if tied or is_coronal or abs(first.place - second.place) <= 1:
            long = first.long or second.long or second.manner is Manner.AFFRICATE
            return replace(second, manner=Manner.AFFRICATE, voiced=first.voiced, long=long)
    is_labial_velar = (first.place, second.place) == (Place.VELAR, Place.BILABIAL)
    return second if first.manner is second.manner and (tied or is_labial_velar) else None


def read_ipa(phone: str) -> tuple[Sound, ...]:
    """The sounds of `phone` in turn, or none if it is not IPA. Stress and tone are passed over."""
    text = unicodedata.normalize("NFD", phone).translate(_OTHER_SPELLINGS)
    for parts, letter in _COMPOSED.items():
        text = text.replace(parts, letter)
    sounds: list[Sound] = []
    ties, has_tone_number = set[int](), False
    for c in text:
        if c in _CLICKS and sounds and sounds[-1].place in (Place.VELAR, Place.UVULAR):
            sounds[-1] = replace(CHART[c], voiced=sounds[-1].voiced)  # kǃ, ɡǃ and ŋǃ are one click each
        elif c in CHART:
            sounds.append(CHART[c])
        elif c in _PRENASALS and not sounds:
            sounds.append(CHART[_PRENASALS[c]])
        elif c in _TIES:
            ties.add(len(sounds))
        elif c.isdigit():
            has_tone_number |= c.isascii()
        elif unicodedata.category(c) in ("Mn", "Lm", "Sk") or c in _PROSODY:
            sounds[-1:] = [_with_mark(sound, c) for sound in sounds[-1:]]
        else:
            return ()
    if has_tone_number and not any(s.manner in (Manner.VOWEL, Manner.NASAL) or s.syllabic for s in sounds):
        return ()
    merged = sounds[:1]
    for position, sound in enumerate(sounds[1:], start=1):
        one = _as_one(merged[-1], sound, tied=position in ties)
        merged[-1:] = [one] if one else [merged[-1], sound]
    return tuple(merged) if len(merged) <= _MOST_SOUNDS else ()
