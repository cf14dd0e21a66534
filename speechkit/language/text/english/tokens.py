"""A typed token, cleaned and parted from the punctuation round it."""

import html
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from speechkit.language.text.english.tables import SYMBOLS
from speechkit.language.text.marks import note_in


class Token(NamedTuple):
    """The text that is read, and the marks before and after it."""

    lead: str = ""
    text: str = ""
    trail: str = ""
    is_opaque: bool = False  # a note in brackets, or another script


class Context(NamedTuple):
    """A token with its neighbours, and what is true of the whole text."""

    before: Token
    token: Token
    after: Token
    is_known: Callable[[str], bool]
    is_all_capitals: bool

    @property
    def previous(self) -> str:
        """The text before in lower case, unless punctuation other than a full stop parts the two."""
        return self.before.text.lower() if self.before.trail in ("", ".") else ""

    @property
    def following(self) -> str:
        """The text after in lower case, unless punctuation other than a full stop parts the two."""
        return self.after.text.lower() if self.token.trail in ("", ".") else ""


_PLAIN_MARKS = str.maketrans(
    dict.fromkeys("’‘‚‛ʼ`´′", "'")
    | dict.fromkeys("“”„″", '"')
    | dict.fromkeys("‐‑‒–", "-")
    | dict.fromkeys("™\ufe0f", "")
    | {"№": "#", "º": "°", "˚": "°"}
)
_MARKUP = re.compile(r"</?(?:s|i|b|u|em|strong)>|^>>+|\[(?=\w\]\w)|(?<=\[\w)\](?=\w)", re.I)
_ENTITY = re.compile(r"&#?\w{2,8};")  # subtitles and pasted web pages keep these
_SIGNED = re.compile(r"[$£€]?\.?\d")
_LATIN = ("LATIN", "MODIFIER")


def parse_token(typed: str) -> Token:
    """`typed` in plain characters, with its punctuation set apart."""
    if typed.isascii() and typed.isalnum():
        return Token(text=typed)
    typed = _ENTITY.sub(lambda entity: html.unescape(entity[0]), typed)
    plain = _MARKUP.sub("", typed if typed.isascii() else _plain_characters(typed))
    plain = plain.strip()
    if note := note_in(plain):
        return Token(text=note, is_opaque=True)
    kept = [index for index, character in enumerate(plain) if _is_read(character)]
    if not kept:
        return Token(lead=plain)
    start, end = kept[0], kept[-1] + 1
    if plain[start].isdigit() and plain[:start].endswith(".") and not plain[:start].endswith(".."):
        start -= 1
    if plain[:start].endswith("-") and not plain[:start].endswith("--") and _SIGNED.match(plain, start):
        start -= 1
    text = plain[start:end]
    is_foreign = not text.isascii() and any(
        is_other_script(letter) and not (letter in "μΩ" and re.search("[ -~]", text)) for letter in text
    )
    return Token(plain[:start], text, plain[end:], is_foreign)


def is_other_script(character: str) -> bool:
    """Whether `character` is a letter, and not a Latin one."""
    return (
        character > "\u02ff"
        and character.isalpha()
        and not unicodedata.name(character, "").startswith(_LATIN)
    )


def without_accents(word: str) -> str:
    """A lower-case word in the letters a to z, as far as it has such a form."""
    letters = (c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))
    special = {"æ": "ae", "œ": "oe", "ß": "ss", "ø": "o", "ł": "l", "đ": "d", "ı": "i"}
    return "".join(special.get(letter, letter) for letter in letters)


def _is_read(character: str) -> bool:
    return character.isalnum() or character in SYMBOLS or unicodedata.category(character)[0] == "M"


def _plain_characters(typed: str) -> str:
    """`typed` without invisible marks, ligatures or typographic variants. "1½" becomes "1 1⁄2"."""
    characters = []
    for character in typed.translate(_PLAIN_MARKS):
        category = unicodedata.category(character)
        if category == "Nd":
            characters.append(str(int(character)))
        elif character in "²³":
            characters.append(character)
        elif category != "Cf" and character not in "⁰¹⁴⁵⁶⁷⁸⁹":  # these mark footnotes
            plain = unicodedata.normalize("NFKC", character)
            characters.append(f" {plain}" if category == "No" else plain)
    return unicodedata.normalize("NFC", "".join(characters))
