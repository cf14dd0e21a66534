"""Pronunciations of Japanese words that are written in kana or in figures."""

import re
import unicodedata

from speechkit.corpus.kana import kana_phones
from speechkit.language.lexicon.dictionary import LexiconEntry

KANA = re.compile("[ぁ-ゖ\u3099-ゞァ-ヺー-ヾｦ-ﾟ]+")

_DIGITS = ("", "いち", "に", "さん", "よん", "ご", "ろく", "なな", "はち", "きゅう")
_OTHER_READINGS = {"0": ("ゼロ", "れい"), "4": ("よん", "し"), "7": ("なな", "しち"), "9": ("きゅう", "く")}
_SOUND_CHANGES = {
    "さんひゃく": "さんびゃく",
    "ろくひゃく": "ろっぴゃく",
    "はちひゃく": "はっぴゃく",
    "さんせん": "さんぜん",
    "はちせん": "はっせん",
}
_PARTICLES = {"は": "わ", "へ": "え"}
_RARE_KANA = str.maketrans(
    {
        "ゎ": "ぁ",
        "ヮ": "ァ",
        "ゕ": "か",
        "ヵ": "カ",
        "ゖ": "か",
        "ヶ": "カ",
        "ヷ": "バ",
        "ヸ": "ビ",
        "ヹ": "ベ",
        "ヺ": "ボ",
    }
)


def _repeated(match: re.Match[str]) -> str:
    """A kana and its iteration mark, written out: すゞ becomes すず."""
    plain = unicodedata.normalize("NFD", match[1])[0]
    return match[1] + unicodedata.normalize("NFC", plain + "\u3099" * (match[2] in "ゞヾ"))


def kana_variants(word: str) -> list[tuple[str, ...]]:
    """The phones of each way to say `word`, or none if it is not all kana.

    A last は or へ may be a particle, and a last う may be a verb's ending and not a long o.
    """
    kana = unicodedata.normalize("NFKC", word.replace("゛", "\u3099").replace("゜", "\u309a"))
    kana = re.sub("(.)([ゝゞヽヾ])", _repeated, kana.translate(_RARE_KANA))
    variants = [kana_phones(kana), kana_phones(kana, final_u=True)]
    if kana[-1:] in _PARTICLES:
        variants.insert(0, kana_phones(kana[:-1] + _PARTICLES[kana[-1]]))
    return list(dict.fromkeys(filter(None, variants)))


def _number_in_kana(number: int) -> str:
    """The reading of a number from 1 to below 10**12."""
    kana = ""
    for power, myriad in ((8, "おく"), (4, "まん"), (0, "")):
        group = number // 10**power % 10_000
        for digit, unit in zip(map(int, f"{group:04}"), ("せん", "ひゃく", "じゅう", ""), strict=True):
            said = ("" if digit == 1 and unit else _DIGITS[digit]) + unit * bool(digit)
            kana += _SOUND_CHANGES.get(said, said) + " "
        kana += myriad * bool(group)
    return kana


def japanese_pronunciations(text: str) -> tuple[LexiconEntry, ...]:
    """The pronunciations of a word in kana or of a whole number. Other text, such as kanji, has none."""
    figures = unicodedata.normalize("NFKC", text).rstrip(".")
    if re.fullmatch(r"0|[1-9][0-9]{0,11}|[1-9][0-9]{0,2}(,[0-9]{3}){1,3}", figures):
        readings = _OTHER_READINGS.get(figures) or [_number_in_kana(int(figures.replace(",", "")))]
        return tuple(LexiconEntry(phones) for kana in readings if (phones := kana_phones(kana)))
    return tuple(map(LexiconEntry, kana_variants(text)))
