"""Japanese phones from a reading in kana."""

import re
import unicodedata

_VOWELS = "aiueo"
_ROWS = {
    "": "あいうえお",
    "k": "かきくけこ",
    "g": "がぎぐげご",
    "s": "さしすせそ",
    "z": "ざじずぜぞ",
    "t": "たちつてと",
    "d": "だぢづでど",
    "n": "なにぬねの",
    "h": "はひふへほ",
    "b": "ばびぶべぼ",
    "p": "ぱぴぷぺぽ",
    "m": "まみむめも",
    "r": "らりるれろ",
}
_IRREGULAR = (
    "し sh i, じ j i, ち ch i, つ ts u, ぢ j i, づ z u, ふ f u, や y a, ゆ y u, よ y o, "
    "わ w a, ゐ i, ゑ e, を o, ゔ b u, ん N, っ q"
)
_MORAE = {
    **{
        kana: [*consonant, vowel]
        for consonant, row in _ROWS.items()
        for kana, vowel in zip(row, _VOWELS, strict=True)
    },
    **{kana: phones for kana, *phones in map(str.split, _IRREGULAR.split(","))},
}
_SMALL_VOWELS = dict(zip("ぁぃぅぇぉ", _VOWELS, strict=True))
_GLIDES = dict(zip("ゃゅょ", "auo", strict=True))
_PALATAL = ("sh", "ch", "j")
_TO_HIRAGANA = {code: code - 0x60 for code in range(ord("ァ"), ord("ヶ") + 1)}


def kana_phones(reading: str, *, final_u: bool = False) -> tuple[str, ...] | None:
    """Return the phones of `reading`, or None if it is not kana.

    N is ん, q is っ, and a long vowel is the vowel twice. う after an o lengthens it, except at the end of a
    verb such as おもう, for which `final_u` is set.
    """
    kana = re.sub(r"[〜~・\s]", "", unicodedata.normalize("NFKC", reading)).translate(_TO_HIRAGANA)
    phones: list[str] = []
    mora: list[str] = []
    for place, letter in enumerate(kana, start=1):
        lengthens = letter == "う" and mora[-1:] == ["o"] and not (final_u and place == len(kana))
        if mora and (letter == "ー" or lengthens):
            phones += mora
            mora = mora[-1:]
        elif letter in _MORAE:
            phones += mora
            mora = _MORAE[letter]
        elif letter in _GLIDES and len(mora) == 2:
            mora = [mora[0] if mora[0] in _PALATAL else mora[0] + "y", _GLIDES[letter]]
        elif letter in _SMALL_VOWELS and mora:
            onset = mora[:-1] or {"u": ["w"], "i": ["y"]}.get(mora[0], mora)
            mora = [*onset, _SMALL_VOWELS[letter]]
        else:
            return None
    return (*phones, *mora) or None
