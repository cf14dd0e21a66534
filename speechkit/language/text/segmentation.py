"""Dividing typed text into sentences, in any language."""

import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from itertools import groupby

_FINAL_MARKS = ".!?…。！？｡．؟۔।॥։።‼⁇⁈⁉"
_CLOSERS = "\"'”’»«›‹“‘)]}）」』】*_"
_OPENERS = "\"'“‘„«»‹([{*_¿¡"

_TITLES = re.compile(
    r"mr|mrs|ms|mx|dr|prof|messrs|mme|mlle|sra|mt|vs|cf|viz|approx|e\.g|i\.e|z\.b|bzw|vgl|např|tzv", re.I
)
_ABBREVIATIONS = re.compile(  # these may also be the last word of a sentence
    r"(?i:st|jr|sr|inc|ltd|corp|co|bros|dept|univ|ave|blvd|rd|ft|lbs?|oz|etc|capt|lt|sgt|gov|ph\.d|usw)"
    r"|Gen|Col|Maj|Rev|Hon|Sen|Rep|Pres|Fr|al|(?:[^\W\d_]\.){0,8}[^\W\d_]"
)
_BEFORE_NUMBERS = re.compile(
    r"nos?|nr|vols?|pp|figs?|ch|sec|art|eq|op|ca|ext|tel|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec", re.I
)
_SENTENCE_OPENERS = re.compile(
    r"The|This|That|These|There|Then|He|She|It|We|They|You|I|But|And|So|In|What|When|Why|How|If|My|Now"
)

_MAX_WRAPPED_TOKENS = 250  # a longer stretch with no final mark is lines of utterances, not a sentence
_PAGE_WIDTHS = range(50, 133)  # in characters


def split_sentences(text: str) -> list[list[str]]:
    """The tokens of `text.split()`, unchanged and in order, grouped into sentences.

    A sentence ends at final punctuation, at a blank line, and at a line break unless that wraps a
    punctuated sentence.
    """
    sentences: list[list[str]] = []
    rows = (line.split() for line in text.replace("\u2029", "\n\n").splitlines())
    for has_tokens, lines in groupby(rows, bool):
        if has_tokens:
            sentences += _split_paragraph(list(lines))
    return sentences


def _split_paragraph(lines: list[list[str]]) -> Iterator[list[str]]:
    tokens: list[str] = []
    width_before: dict[int, int] = {}  # for the first token of a line, the width of the line above
    for line in lines:
        tokens += line
        width_before[len(tokens)] = len(" ".join(line))
    page_width = max(width_before.values())

    def is_wrap(start: int, at: int) -> bool:
        """Whether the line break before token `at` only wraps the sentence that opens at `start`."""
        last, following = tokens[at - 1], tokens[at].lstrip(_OPENERS)
        return (
            (start > 0 and start not in width_before)
            or last[-1] in ",;、，"
            or _TITLES.fullmatch(last.removesuffix(".")) is not None
            or (following[:1].islower() and not tokens[start].lstrip(_OPENERS)[:1].islower())
            or (page_width in _PAGE_WIDTHS and width_before[at] + len(following) >= 0.9 * page_width)
        )

    start = 0
    for end in _punctuated_ends(tokens, width_before):
        is_closed = tokens[end - 1].rstrip(_CLOSERS)[-1:] in _FINAL_MARKS + ":;—"
        may_wrap = is_closed and end - start <= _MAX_WRAPPED_TOKENS
        for at in range(start + 1, end):
            if at in width_before and not (may_wrap and is_wrap(start, at)):
                yield tokens[start:at]
                start = at
        yield tokens[start:end]
        start = end


def _punctuated_ends(tokens: Sequence[str], line_starts: Container[int]) -> Iterator[int]:
    """The index after each sentence that punctuation closes, and lastly the number of tokens."""
    start = 0
    open_marks: set[str] = set()
    for index, token in enumerate(tokens):
        if token[-1].isalnum() and token[0].isalnum():
            continue
        if token in ('"', "'"):
            open_marks ^= {token}
        if index < start or token.rstrip(_CLOSERS)[-1:] not in tuple(_FINAL_MARKS):
            continue
        end = index + 1
        still_open = set(open_marks)
        while end < len(tokens) and end not in line_starts and _is_closing(tokens[end], still_open):
            still_open.discard(tokens[end])
            end += 1
        is_list_number = token[:-1].isdigit() and (index == 0 or index in line_starts)
        if end == len(tokens):
            break
        if is_list_number and index == start and end not in line_starts:
            continue
        if _is_final(" ".join(tokens[index:end]), tokens[end].lstrip(_OPENERS), end in line_starts):
            yield end
        start = end
    yield len(tokens)


def _is_closing(token: str, open_marks: set[str]) -> bool:
    """Whether `token` is only marks that belong to the sentence before it."""
    if token in ('"', "'"):
        return token in open_marks
    return token.lower() == "</s>" or all(
        mark in _FINAL_MARKS or unicodedata.category(mark) in ("Pe", "Pf") for mark in token
    )


def _is_final(ending: str, following: str, at_line_end: bool) -> bool:
    """Whether `ending`, a token with a final mark and any marks after it, closes its sentence."""
    bare = ending.rstrip(_CLOSERS + " ")
    if bare.endswith(("..", "…", ". .")) or (bare != ending and not bare.endswith(".")):
        return not following[:1].islower()  # "Why?" he asked.
    if not bare.endswith("."):
        return True
    word = bare[:-1].lstrip(_OPENERS)
    if _TITLES.fullmatch(word):
        return False
    if _ABBREVIATIONS.fullmatch(word):
        if following[:1].isupper() and (word == "etc" or (at_line_end and word.islower())):
            return True
        return _SENTENCE_OPENERS.fullmatch(following) is not None
    return not (following[:1].isdigit() and _BEFORE_NUMBERS.fullmatch(word))
