"""The ways in which each token of typed English may be said."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain, product

from speechkit.language.text.english import tables
from speechkit.language.text.english.numerals import read_integer
from speechkit.language.text.english.phrases import Part, Phrase, Reading, either, spell
from speechkit.language.text.english.quantities import currency_after_scale, read_figures, read_unit
from speechkit.language.text.english.tokens import Context, Token, parse_token
from speechkit.language.text.english.words import known_form, read_abbreviation, read_word

__all__ = ["Part", "Phrase", "Reading", "read_tokens"]

_LETTERS = r"(?:[^\W\d_²³]|[\u0300-\u036f])+"
_WORD = re.compile(rf"{_LETTERS}(?:'{_LETTERS})*")
_UNIT = re.compile(r"-?((?i:km/h|m/s|[ap]\.m)|°?[A-Za-zμΩ]{1,4}[²³]?)(?![\w'])")
_DIGIT = re.compile("[0-9]")
_DOTTED_THOUSANDS = re.compile(r"[$£€]?[1-9][0-9]{0,2}(?:\.[0-9]{3}){1,3}")
_RANGE = re.compile(r".*\d[^-]{0,3}-[\d$£€]")
_AMOUNT = re.compile(r"(?:\d|\b(?:million|billion|thousand|sq))$")
_ADDRESS = re.compile(
    r"(?i:[a-z]{3,5}://|www\.)|[\w.+-]{1,64}@[\w-]+\.\w"
    r"|[\w.-]{1,100}\.(?:com|org|net|edu|gov|io|info|uk|ca|au|de|ai|html|pdf|txt)(?:/|$)"
)
_ADDRESS_MARKS = {
    ".": either("dot"),
    "/": either("slash", "forward slash", ""),
    "-": either("dash", "hyphen", ""),
    "_": either("underscore", ""),
    ":": either("colon", ""),
    "?": either("question mark", ""),
}
_BETWEEN_NUMBERS = {
    "-": either("to", "", "through", "and", "dash", "minus"),
    "—": either("", "to"),
    ":": either("to", "", "colon"),
    "*": either("times"),
    "x": either("by", "times", "x."),
    "^": either("to the", "to the power of"),
    ".": either("point", "dot", ""),
}
_CAPITALS_SHARE = 0.9  # of the tokens that have letter case, in a transcript typed in capitals


def read_tokens(tokens: Sequence[str], is_known: Callable[[str], bool]) -> list[Reading]:
    """One reading for each token. It is empty if the token is not spoken.

    `is_known` tells whether a lower-case word is in the lexicon. A word that it lacks is still returned,
    and so is a note in brackets or a token in another script.
    """
    parsed = [Token(), *map(cache(parse_token), tokens), Token()]
    cased = [t.text.isupper() for t in parsed if not t.is_opaque and t.text.lower() != t.text.upper()]
    is_all_capitals = sum(cased) >= _CAPITALS_SHARE * len(cased)
    is_known = cache(is_known)
    read = cache(_read_token)
    return [
        read(Context(before, token, after, is_known, is_all_capitals))
        for before, token, after in zip(parsed, parsed[1:], parsed[2:], strict=False)
    ]


def _read_token(context: Context) -> Reading:
    before, token, after = context[:3]
    text, word = token.text, token.text.lower()
    if token.is_opaque:
        return (((word,),),)
    if not text or text == "x":
        is_between = (
            before.text[-1:].isdigit() and not before.trail and _DIGIT.match(after.text.lstrip("$£€"))
        )
        if is_between and (text or token.lead) in ("-", "*", "x", "^"):
            return (_BETWEEN_NUMBERS[text or token.lead],)
        if not text:
            return ()
    if text in tables.CURRENCIES and text in tables.SYMBOLS and _DIGIT.match(after.text):
        return (either(*tables.SYMBOLS[text], ""),)  # it is usually said after the number
    if word in tables.UNITS or word in ("am", "pm") or text in tables.CURRENCIES:
        is_unit = word != "in" or token.trail.startswith(".")
        follows_amount = is_unit and _AMOUNT.search(context.previous) and not before.trail
        is_no_word = len(word) > 1 and not text.isupper() and not context.is_known(word)  # "five km"
        if (follows_amount or is_no_word) and (unit := read_unit(text, before.text, context)):
            return (unit, *currency_after_scale(context))
    if abbreviation := read_abbreviation(context):
        return (abbreviation,)
    if elided := _elided_form(context):
        return (either(elided),)
    if ".000" in text and _DOTTED_THOUSANDS.fullmatch(text):
        reading = _read_dotted_thousands(text, context)
    elif text.isascii() and text.isalpha():
        reading = read_word(text, context)
    elif not _WORD.fullmatch(text) and word[0].isalpha() and (known := known_form(word, context)):
        reading = (either(known),)
    elif _ADDRESS.match(text):
        reading = _read_address(text, context)
    else:
        reading = _read_pieces(text, context)
    return reading + currency_after_scale(context) if before.text[-1:].isdigit() else reading


def _read_dotted_thousands(text: str, context: Context) -> Reading:
    """A number such as 1.000, whose points part thousands. With only one point, it may also be a decimal."""
    forms = [text.replace(".", ","), *[text] * (text.count(".") == 1)]
    ways = (way for form in forms for way in product(*_read_pieces(form, context)))
    return (tuple(dict.fromkeys(tuple(chain(*way)) for way in ways)),)


def _elided_form(context: Context) -> str:
    """The token with an apostrophe that is no quotation mark, as in 'em and goin', or else ""."""
    lead, text, trail, _ = context.token
    opens, closes = lead.endswith("'"), trail.startswith("'")
    if opens == closes:
        return ""
    form = f"'{text.lower()}" if opens else f"{text.lower()}'"
    return form if context.is_known(form) else ""


def _read_pieces(text: str, context: Context) -> Reading:
    """Read a token from left to right, as words, figures and symbols."""
    parts: list[Part] = []
    at = 0
    has_digits = _DIGIT.search(text) is not None
    while at < len(text):
        if has_digits and (figures := read_figures(text, at, context)):
            parts += figures[0]
            amount, at = text[at : figures[1]], figures[1]
            suffix = _UNIT.match(text, at)
            if suffix and suffix[0] != "-in" and (unit := read_unit(suffix[1], amount, context)):
                parts.append(unit)
                at = suffix.end()
        elif (word := _WORD.match(text, at)) and not (word[0] == "x" and _is_between_digits(text, at)):
            neighbours = text[max(at - 1, 0) : at] + text[word.end() : word.end() + 1]
            is_in_code = re.search(r"[\d&+#]", neighbours) is not None
            if word[0].lower() in tables.ABBREVIATIONS and neighbours.endswith("."):
                parts.append(either(*tables.ABBREVIATIONS[word[0].lower()]))
            elif word[0].lower() in tables.NUMBER_LABELS and re.match(r"\.\d", text[word.end() :][:2]):
                parts.append(either(*tables.NUMBER_LABELS[word[0].lower()], word[0].lower()))
            else:
                parts += read_word(word[0], context, is_in_code=is_in_code)
            at = word.end()
        else:
            if mark := _read_mark(text, at):
                parts.append(mark)
            at += 1
    return tuple(parts)


def _is_between_digits(text: str, at: int) -> bool:
    return at > 0 and text[at - 1].isdigit() and text[at + 1 : at + 2].isdigit()


def _read_mark(text: str, at: int) -> Part:
    """The character at `at`, which is in no word or number, or () if it is not said."""
    mark, left, right = text[at], text[max(at - 1, 0) : at], text[at + 1 : at + 2]
    if mark in _BETWEEN_NUMBERS and _is_between_digits(text, at):
        return _BETWEEN_NUMBERS[mark]
    if mark == "-" and at == 0:
        return either("minus", "negative", "")  # or it opens a line of dialogue
    if mark == "-" and _RANGE.fullmatch(text[max(at - 4, 0) : at + 2]):
        return _BETWEEN_NUMBERS[mark]
    if mark == "/" and left and right:
        return either("", "slash", "or", "per", "and", "over")
    if mark == "#" and right.isalnum():
        return either("number", "", "hash") if right.isdigit() else either("hashtag", "hash", "")
    return either(*tables.SYMBOLS.get(mark, ()))


def _read_address(text: str, context: Context) -> Reading:
    """A URL or an e-mail address, whose opening "https://" and "www." are often left out."""
    parts: list[Part] = []
    if scheme := re.match("(?i)([a-z]+)://", text):
        parts += [either(spell(scheme[1]), ""), either("colon slash slash", "")]
        text = text[scheme.end() :]
    if text.lower().startswith("www."):
        parts.append(either("w. w. w. dot", "", "w. w. w.", "dub dub dub dot"))
        text = text[4:]
    for piece in re.findall(r"[0-9]+|[^\W\d_]+|.", text):
        if _DIGIT.match(piece):
            parts += read_integer(piece)
        elif piece.isascii() and piece.isalpha() and 1 < len(piece) <= 3:
            ways = [piece.lower(), spell(piece)]
            parts.append(either(*(ways if context.is_known(ways[0]) else ways[::-1])))
        elif piece.isalpha():
            parts += read_word(piece, context, is_in_code=True)
        elif mark := _ADDRESS_MARKS.get(piece) or either(*tables.SYMBOLS.get(piece, ())):
            parts.append(mark)
    return tuple(parts)
