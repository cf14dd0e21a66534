"""What a grapheme-to-phoneme model takes as a word's letters, and as a phone's stress."""

import re
import unicodedata
from collections.abc import Collection, Container

_HANGUL = re.compile("[가-힣]+")
_APOSTROPHES = str.maketrans("’‘ʼ", "'''")
_UNSPOKEN = "'.\u00ad\u200c\u200d"  # with the soft hyphen and the zero-width joiners
_PLAIN = dict(re.findall(r"(\S)=(\S+)", "ß=ss æ=ae œ=oe ø=o ð=th þ=th đ=d ħ=h ı=i ł=l ŋ=ng ŧ=t ə=e ς=σ ʻ='"))
_NO_IPA_STRESS = str.maketrans("", "", "ˈˌ")


def folded(word: str) -> str:
    """`word` in lower case, with accents joined to their letters and Hangul syllables taken apart."""
    composed = unicodedata.normalize("NFC", word.lower().translate(_APOSTROPHES))
    return _HANGUL.sub(lambda syllables: unicodedata.normalize("NFD", syllables[0]), composed)


def _stand_in(letter: str, alphabet: Container[str]) -> str:
    """What to read for a `letter` that `alphabet` lacks: its plain form, nothing, or else the letter."""
    if letter in _UNSPOKEN or unicodedata.category(letter) == "Pd" or unicodedata.combining(letter):
        return ""
    if not letter.isalpha():
        return letter
    plain = _PLAIN.get(letter) or unicodedata.normalize("NFKD", letter).lower()
    return (
        letter if plain == letter else "".join(c if c in alphabet else _stand_in(c, alphabet) for c in plain)
    )


def spelt_in(word: str, alphabet: Container[str]) -> str:
    """`word` in the letters of `alphabet`, or "" if it cannot be written in them or is only punctuation.

    A letter that the alphabet lacks loses its accents or is spelt plainly. Apostrophes, full stops and
    dashes that it lacks are left out.
    """
    letters = "".join(c if c in alphabet else _stand_in(c, alphabet) for c in folded(word))
    return letters if all(c in alphabet for c in letters) and any(map(str.isalnum, letters)) else ""


def stressless_phones(phones: Collection[str]) -> dict[str, str]:
    """Each of a lexicon's `phones` without its mark of stress: ARPAbet's 0, 1 or 2, or IPA's ˈ or ˌ.

    Final digits are stress only if they include 0 and 1 and none is above 2, since tones are numbered too.
    """
    numbered = {phone for phone in phones if len(phone) > 1 and phone[-1].isdigit()}
    if {"0", "1"} <= {phone[-1] for phone in numbered} <= {"0", "1", "2"}:
        return {phone: phone[:-1] if phone in numbered else phone for phone in phones}
    return {phone: phone.translate(_NO_IPA_STRESS) or phone for phone in phones}


def primary_phones(phones: Collection[str]) -> set[str]:
    """Those of a lexicon's `phones` that carry primary stress."""
    plain = stressless_phones(phones)
    return {phone for phone in phones if "ˈ" in phone or phone == plain[phone] + "1"}
