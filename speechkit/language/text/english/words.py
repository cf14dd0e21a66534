"""Readings of letters: words, abbreviations, acronyms and Roman numerals."""

import re

from speechkit.language.text.english import tables
from speechkit.language.text.english.numerals import cardinal, ordinal, pairs, roman_value
from speechkit.language.text.english.phrases import Part, Reading, either, spell
from speechkit.language.text.english.tokens import Context, without_accents

_DOTTED_LETTERS = re.compile(r"((?:[a-z]\.){1,8}[a-z])(\.?'s)?")
_ACRONYM = re.compile(r"([A-Z]{2,8})('?s|'S)?")
_CAMEL_CASE_PIECE = re.compile(r"[A-Z]?[a-z']+|[A-Z]+(?![a-z])")
_VOWEL = re.compile("[aeiouy]")
_HUM = re.compile(r"[hm]+|sh+|ps+t|p?f+t?|[bg]r+|zz+|tsk")
_SMALL_ROMAN = re.compile("[ivx]+")
_MAX_KNOWN_ACRONYM = 4  # letters; a longer known word in capitals is only stressed


def read_abbreviation(context: Context) -> Part:
    """The whole token as an abbreviation, or () if it is none."""
    text, has_stop = context.token.text, context.token.trail.startswith(".")
    word = text.lower()
    if word in tables.NUMBER_LABELS and context.following[:1].isdigit():
        labels, itself = tables.NUMBER_LABELS[word], _as_typed(word, context)
        if has_stop or word in tables.MONTH_ABBREVIATIONS:
            return either(*labels, *itself)
        if text == "No" or not context.is_known(word):
            return either(*itself, *labels)
    if word in tables.ABBREVIATIONS:
        ways = tables.ABBREVIATIONS[word]
        if word in ("st", "dr") and context.previous and not context.after.text[:1].isupper():
            ways = ways[::-1]
        may_be_acronym = text.isupper() and text.isalpha() and not context.is_all_capitals
        return either(*ways, *([spell(word)] if may_be_acronym else []))
    if word in tables.STOPPED_ABBREVIATIONS and (text[0].isupper() or word in ("lb", "lbs", "oz", "ft")):
        is_date = word in tables.MONTH_ABBREVIATIONS and context.previous[:1].isdigit()
        if has_stop or is_date or text in ("Prof", "Inc", "Ave", "Corp", "Bros"):
            return either(*tables.STOPPED_ABBREVIATIONS[word], *_as_typed(word, context))
    if word == "v" and context.before.text[:1].isupper() and text == "v":
        return either("versus", "v.")
    if word == "w/":
        return either("with")
    if dotted := _DOTTED_LETTERS.fullmatch(word):
        if not dotted[2] and context.is_known(f"{word}."):
            return either(f"{word}.")
        return either(spell(dotted[1]) + ("'s" if dotted[2] else ""))
    return ()


def is_abbreviation(token: str) -> bool:
    """Whether `token` is a listed abbreviation, or a unit of several letters, such as `Dr.` or `lb`."""
    word = token.strip(".,;:!?()").lower()
    is_stopped = word in tables.STOPPED_ABBREVIATIONS and "." in token
    return (
        is_stopped
        or word in tables.ABBREVIATIONS
        or (word in tables.UNITS and not _VOWEL.search(word) and len(word) > 1)
    )


def _as_typed(word: str, context: Context) -> list[str]:
    return [spell(word)] if len(word) == 1 else [word] if context.is_known(word) else []


def known_form(word: str, context: Context) -> str:
    """The lexicon's spelling of a lower-case word, with or without its accents, or "" if it has none."""
    if context.is_known(word):
        return word
    return plain if not word.isascii() and context.is_known(plain := without_accents(word)) else ""


def read_word(text: str, context: Context, *, is_in_code: bool = False) -> Reading:
    """Letters, perhaps with apostrophes among them. `is_in_code` says that they touch a digit or symbol."""
    word = text.lower()
    known = known_form(word, context)
    ways = [known or word]
    if len(word) == 1 and word.isascii():
        if word not in "ai" or is_in_code:
            ways = [spell(word)]
        elif text == "A" and context.token.trail.startswith("."):
            ways = ["a."]
    elif acronym := _ACRONYM.fullmatch(text):
        ways = _acronym_readings(acronym, known, context, is_in_code)
    elif not known and word.isascii():
        pieces = _CAMEL_CASE_PIECE.findall(text)
        if (
            len(pieces) > 1
            and all(
                piece.isupper() or len(piece) == 1 or (len(piece) > 2 and context.is_known(piece.lower()))
                for piece in pieces
            )
            and "'" not in text
        ):
            return tuple(part for piece in pieces for part in read_word(piece, context, is_in_code=True))
        if word.isalpha() and len(word) <= 5 and not _VOWEL.search(word) and not _HUM.fullmatch(word):
            ways.insert(0, spell(word))
        elif word.isalpha() and len(word) <= 3 and is_in_code:
            ways.append(spell(word))
    return (either(*_with_roman(text, ways, bool(known), context)),)


def _acronym_readings(acronym: re.Match[str], known: str, context: Context, is_in_code: bool) -> list[str]:
    word, stem = acronym[0].lower(), acronym[1].lower()
    letters = spell(stem) + ("'s" if acronym[2] else "")
    if known or (acronym[2] and context.is_all_capitals and context.is_known(stem)):
        is_word = (context.is_all_capitals and not is_in_code) or len(stem) > _MAX_KNOWN_ACRONYM
        return [word] if is_word else [word, letters]
    if not _VOWEL.search(stem):
        return [letters, word]
    if context.is_all_capitals and len(stem) > 5:
        return [word]
    return [letters, word] if len(stem) <= 3 else [word, letters]


def _with_roman(text: str, ways: list[str], is_known: bool, context: Context) -> list[str]:
    """`ways`, and the readings of `text` as a Roman numeral where it may be one."""
    numeral, _, possessive = text.partition("'")
    value = roman_value(numeral.upper())
    if not value or possessive.lower() not in ("", "s"):
        return ways
    is_small = _SMALL_ROMAN.fullmatch(numeral.lower()) is not None
    is_numbered = context.previous in tables.NUMBERED_THINGS
    is_ruler = context.previous in tables.RULERS and is_small
    if not numeral.isupper() and not (is_small and (not is_known or context.previous == "chapter")):
        return ways
    is_labelled = (is_numbered or is_ruler) and (is_small or len(numeral) > 1)
    if numeral == "I" and context.previous != "chapter":  # "the part I played"
        is_labelled &= context.before.text[:1].isupper() and not context.before.trail
        is_labelled &= not context.is_all_capitals or context.previous == "war" or not context.following
    is_unambiguous = len(numeral) > 1 and (not is_known or (is_small and not context.is_all_capitals))
    if not (is_labelled or is_unambiguous):
        return ways
    number = cardinal(value)
    numbers = [number, f"the {ordinal(number)}", ordinal(number)]
    if is_ruler:
        numbers.insert(0, numbers[1])
    if value > 1000:
        numbers = [*pairs(str(value)), number]
    numbers = [f"{way}'s" if possessive else way for way in numbers]
    return numbers + ways if is_small or is_labelled or len(numeral) > 4 else ways + numbers
