"""The English phones that sound most like those of another language."""

from collections.abc import Sequence

from speechkit.language.phonetics.ascii_alphabets import spelling_table
from speechkit.language.phonetics.ipa import CHART
from speechkit.language.phonetics.sounds import Manner, Place, Sound

# American vowels, each with the IPA vowels that it serves. UW is fronted, and so is near y and ʉ.
_VOWELS = {
    (CHART[letter].height, CHART[letter].backness, CHART[letter].rounded): phone
    for phone, letters in spelling_table(
        "IY i  IH ɪɨᵻɘ  EH eɛᴇ  AE æ  AA aɑɒɶ  AH ʌəɐɜɞɤ  AO ɔo  UH ʊᵿʏɵøœɯ  UW uʉy"
    ).items()
    for letter in letters
}
_LONG_VOWELS = {"EH": "EY", "AO": "OW"}  # for eː and oː, which are closer than the short ones tend to be
_DIPHTHONGS = {
    (start, end): phone
    for phone, starts, ends in (
        ("AY", "AA AE AH", "IY IH Y EH"),
        ("AW", "AA AE", "UW UH W AO"),
        ("EY", "EH EY", "IY IH Y"),
        ("OY", "AO OW", "IY IH Y UH"),
        ("OW", "AO OW AH", "UW UH W"),
        ("IY", "IH IY", "IY Y"),
        ("UW", "UH UW", "UW W"),
    )
    for start in starts.split()
    for end in ends.split()
}
# A column for each `Place`, with the voiceless phone before any comma.
_CONSONANTS = {
    manner: dict(zip(Place, row.split(), strict=True))
    for manner, row in {
        Manner.STOP: "P,B P,B T,D T,D T,D T,D K,G K,G K,G K,G T",
        Manner.NASAL: "M M N N N N N NG NG NG NG",
        Manner.FRICATIVE: "F,V F,V TH,DH SH,L SH,ZH SH,ZH HH,Y HH,G HH,R HH HH",  # SH,L is for ɬ,ɮ
        Manner.GLIDE: "W V DH R R R Y W R AH HH",
        Manner.TAP: "B V D D D D D R R R R",  # English has a tap as the D of `ladder`
    }.items()
}
_ANYWHERE = {Manner.LATERAL: "L", Manner.RHOTIC: "R", Manner.GLOTTAL_STOP: "T", Manner.ASPIRATE: "HH"}
_MOST_PHONES = 3


def _vowel(sound: Sound) -> str:
    """The nearest English vowel."""
    height, backness, rounded = min(
        _VOWELS,
        key=lambda v: abs(v[0] - sound.height) + abs(v[1] - sound.backness) + (v[2] != sound.rounded) / 2,
    )
    phone = _VOWELS[height, backness, rounded]
    if sound.rhotacised and phone in ("AH", "IH", "UH"):
        return "ER"
    return _LONG_VOWELS.get(phone, phone) if sound.long and height > 0.5 else phone


def _consonant(sound: Sound, place: Place) -> list[str]:
    """The nearest English consonant, or two for an affricate that English lacks."""

    def by_voicing(cell: str) -> str:
        return cell.split(",")[-1 if sound.voiced else 0]

    if sound.manner is Manner.RHOTIC and sound.syllabic:
        return ["ER"]
    if sound.manner in _ANYWHERE:
        return [_ANYWHERE[sound.manner]]
    if sound.manner is Manner.TAP and sound.trilled:
        return ["ER" if sound.syllabic else "R"]
    if sound.manner not in (Manner.FRICATIVE, Manner.AFFRICATE):
        return [by_voicing(_CONSONANTS[sound.manner][place])]
    is_hiss = sound.sibilant and place <= Place.ALVEOLAR
    friction = by_voicing("S,Z" if is_hiss else _CONSONANTS[Manner.FRICATIVE][place])
    if sound.manner is Manner.FRICATIVE:
        return [friction]
    if Place.POSTALVEOLAR <= place <= Place.PALATAL:
        return [by_voicing("CH,JH")]
    return list(dict.fromkeys([by_voicing(_CONSONANTS[Manner.STOP][place]), friction]))


def nearest_english(sounds: Sequence[Sound]) -> tuple[str, ...]:
    """The phone of CMUdict's 39 that sounds most like `sounds`, or up to three in turn, as T S is for ts."""
    phones: list[str] = []
    if len(sounds) > 1 and sounds[0].place is None and 0 < sounds[0].height < 0.2:
        sounds = [CHART["a"], *sounds[1:]]  # ɐʊ is AW, where əʊ is OW
    for sound in sounds:
        for phone in [_vowel(sound)] if sound.place is None else _consonant(sound, sound.place):
            if phones and (phones[-1], phone) in _DIPHTHONGS:
                phones[-1] = _DIPHTHONGS[phones[-1], phone]
            elif phones[-1:] != [phone]:
                phones.append(phone)
    return tuple(phones if len(phones) <= _MOST_PHONES else phones[: _MOST_PHONES - 1] + phones[-1:])
