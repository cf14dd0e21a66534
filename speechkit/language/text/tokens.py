"""Dividing a transcript, in any language, into what is said and what is only written."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from speechkit.language.text.marks import NOTE, is_silent, without_invisible


class Token(NamedTuple):
    """A stretch of a transcript that gets its own interval if it is said."""

    typed: str
    form: str  # what to look up; empty if nothing is said
    is_remark: bool = False  # a label, a time or a note, which is unsaid or, if it has a form, may well be
    is_attached: bool = False  # no space parts it from the token before


# Each character of a text gets one of these roles.
_SPEECH, _FORMAT, _REMARK, _NOTE, _DOUBTFUL = range(5)

_FORMATTING = re.compile(
    r"(?i:</?(?:[ibus]|em|strong|br ?/?|ruby|rt|c(?:\.[\w.-]+)?"
    r"|(?:font|span|v|lang)(?:[ .][^<>\n]{1,200})?)>)"
    r"|<[\d:.]{5,}>|\{\\[^{}]{1,200}}|\{/?[ibu]}|\{[yYcC]:[^{}]{1,20}}|(?<!\S)(?:>>>|(?:&gt;){2,})"
    r"|<<(?=[^<>]{1,200}>>)|>>|\\N(?=\w\w)|\[(?=\w]\w)|(?<=\[\w)](?=\w)"
)
_NOTES = re.compile(NOTE)
_TIME = re.compile(
    r"[(\[]\d[\d.,]*:(?!\d\))[\d:.,]+[)\]]|#\d\d:[\d:.-]{5,12}#|(?<!\S)00:\d\d:\d\d[\d.,]*(?!\S)"
)
_LABEL = re.compile(
    r"(?:^|(?<=[.!?] ))[-–—* \0]*((?:[^\W\d][\w.'’-]{0,30} ){0,2}[\w'’#-]{1,30})(?: ?\([^()\n]{1,30}\))?"
    r"(?: ?[:：](?=\*{0,2}(?:[\s\0]|$))|[:：](?=[^\W\d]))",
    re.M,
)
_BRACKETED_LABEL = re.compile(r"(?:^|(?<=[.!?] ))[-–— \0]*(\[[^][\n]{1,40}] ?:)(?!\S)", re.M)
_NUMBERED_SPEAKER = re.compile(
    r"(?i:speaker|spk|person|voice|participant|interviewer)(?:[ _]?#?\d{1,2}|[ _]#?[^\W\d]|[ _]?[A-Z]{1,2})"
)
# Before a colon these are mostly read aloud, even in capitals.
_HEADING = re.compile(
    r"(?:CHAPTER|PART|BOOK|SECTION|ACT|SCENE|STEP|LESSON|RULE|EXERCISE|EXAMPLE|ARTICLE|NUMBER|DAY)(?: \S+)?"
    r"|(?:\S+ )*(?:WARNING|CAUTION|DANGER|ATTENTION|IMPORTANT|NOTE|NOTICE|REMEMBER|UPDATE|NEWS|WANTED"
    r"|TIP|HINT|MORAL|SUMMARY|CONCLUSION|INTRODUCTION|PROLOGUE|EPILOGUE|PREFACE|ERROR|SAID|SAYS|ASKED|FOLLOWS)"
    r"|P\.?S|N\.?B|OK|OKAY|YES|NO|FIRST|SECOND|THIRD|FINALLY|ACHTUNG|HINWEIS|AVISO|NOTA|ATTENZIONE|POZOR"
)
_ENTITY = re.compile(r"&#?\w{2,8};")
_BREAK = re.compile(r"(?:[—―…⋯,;、。，；！？]|\.\.+|--+|<br ?/?>|\\N)[^\w\[<{(«“‘「『（'’]*")
_THOUSANDS = re.compile(r"(?<![\w.,:/-])[1-9]\d{0,2}(?: \d{3})+(?![\d:/]| \d{4})")


def _roles(text: str, is_listed: Callable[[str], bool]) -> bytearray:
    """The role of each character of `text`, whose lines are sentences."""
    roles = bytearray(len(text))

    def mark(start: int, end: int, role: int) -> None:
        roles[start:end] = bytes([role]) * (end - start)

    def hide(match: re.Match[str]) -> str:
        if is_listed(match[0]) and match[0].lower() not in ("<s>", "</s>"):
            return match[0]
        mark(*match.span(), _FORMAT)
        return "\0" * len(match[0])

    text = _FORMATTING.sub(hide, text)
    has_case = not text.isupper()
    for label in _LABEL.finditer(text) if ":" in text or "：" in text else ():
        names, whole = label[1], text[label.start(1) : label.end()]
        rest_of_word = re.split(r"[\s\0]", text[label.end() : label.end() + 50])[0]
        if is_listed(whole.split()[-1] + rest_of_word):
            continue
        is_apart = not rest_of_word.strip("*") or whole.endswith("：")
        is_name = " " not in names or "." in names or has_case  # HE SAID: may be speech
        if _HEADING.fullmatch(names):
            mark(label.start(1), label.end(), _DOUBTFUL)
        elif (names.isupper() and is_name) or _NUMBERED_SPEAKER.fullmatch(names):
            has_star = text[label.start(1) - 1 : label.start(1)] == "*"  # as in CHAT's *CHI:
            mark(label.start(1) - has_star, label.end(), _REMARK)
        elif names.count(" ") < 2 and not names.split()[-1][0].islower() and is_apart:
            mark(label.start(1), label.end(), _DOUBTFUL)
    for note in _NOTES.finditer(text):
        # In X-SAMPA and Buckwalter's Arabic, some brackets are letters.
        before = re.split(r"\s", text[max(note.start() - 50, 0) : note.start()])[-1]
        words = (before + note[0] + re.split(r"\s", text[note.end() : note.end() + 50])[0]).split()
        if any(w != note[0] and any(map(str.isalnum, w)) and is_listed(w) for w in (words[0], words[-1])):
            continue
        is_one = len(note[0].split()) == 1 or is_listed(note[0])
        mark(*note.span(), _NOTE if is_one else _REMARK)
    for label in _BRACKETED_LABEL.finditer(text) if "]" in text else ():  # as WhisperX names its speakers
        if not is_listed(label[1]):
            mark(*label.span(1), _REMARK)
    for figures in re.finditer(r"\([\d.,]{4,}\)", text):  # a year, or the length of a pause
        mark(*figures.span(), _DOUBTFUL)
    for time in _TIME.finditer(text):
        mark(*time.span(), _REMARK)
    return roles


def _cuts(word: str, roles: bytearray) -> Iterator[int]:
    """Yield the places where `word` is to be divided: beside a note, and after a dash or the like."""
    kinds = [
        (at, role)
        for at, role in enumerate(roles)
        if role != _FORMAT and not (role == _SPEECH and is_silent(word[at]))
    ]
    for (left, before), (right, after) in pairwise(kinds):
        if before != after or (before == _NOTE and word[left] in "]>}" and word[right] in "[<{"):
            yield right
        elif before == _SPEECH and right > left + 1 and (gap := _BREAK.search(word, left + 1, right)):
            is_in_number = word[left].isdigit() and word[right].isdigit()
            if not is_in_number and not _ENTITY.search(word, max(left - 8, 0), left + 2):
                yield gap.end()


def _token(typed: str, roles: bytearray, is_attached: bool) -> Token:
    """The token whose characters have these `roles`."""
    if _REMARK in roles:
        return Token(typed, "", True, is_attached)
    form = "".join(c for c, role in zip(typed, roles, strict=True) if role != _FORMAT)
    form = "_".join(_ENTITY.sub(lambda entity: html.unescape(entity[0]), form).split())
    return Token(typed, form if without_invisible(form) else "", _DOUBTFUL in roles, is_attached)


def find_tokens(
    sentences: Sequence[Sequence[str]], is_listed: Callable[[str], bool] = lambda _: False
) -> list[list[Token]]:
    """The tokens of each of `sentences`, which are given as their text between spaces.

    Subtitles' formatting, speakers' labels and notes of several words have no form. What `is_listed` in a
    lexicon, with all its marks, is left as it is.
    """
    text = "\n".join(map(" ".join, sentences))
    if "".join(text.split()).isalpha():
        return [[Token(word, word) for word in sentence] for sentence in sentences]
    roles, start = _roles(text, is_listed), 0
    joined = {  # the spaces that lie within a token
        at
        for number in _THOUSANDS.finditer(text)
        if " 000" in number[0] and not is_listed("000")
        for at in range(*number.span())
    }
    found: list[list[Token]] = []
    for sentence in sentences:
        tokens: list[Token] = []
        for word in sentence:
            own = roles[start : start + len(word)]
            if word.isalnum() and not any(own):
                pieces = [Token(word, word)]
            else:
                cuts = list(_cuts(word, own))
                edges = [0, *(() if cuts and is_listed(word) else cuts), len(word)]
                pieces = [_token(word[a:b], own[a:b], a > 0) for a, b in pairwise(edges)]
            if tokens and (start - 1 in joined or roles[start - 1] == _NOTE):
                last, first = tokens.pop(), pieces[0]
                form = last.form + "_" * (start - 1 not in joined) + first.form
                pieces[0] = last._replace(typed=f"{last.typed} {first.typed}", form=form)
            tokens += pieces
            start += len(word) + 1
        start += not sentence
        found.append(tokens)
    return found


def as_typed(tokens: Sequence[Token]) -> str:
    """The text of `tokens`, with spaces where it had them."""
    return "".join(" " * (not token.is_attached) + token.typed for token in tokens).lstrip(" ")
