"""Dividing a transcript into the words of a lexicon: at clitics, and in scripts that have no spaces."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import pairwise

from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.language.text.marks import APOSTROPHES, is_silent, loose_spelling, note_in
from speechkit.language.text.tokens import Token, find_tokens

# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han
UNSPACED = re.compile(
    "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff"
    "\uf900-\ufaff\uff66-\uff9f\U00020000-\U0003ffff]"
)
_JOINERS = "-‐‑‒–—/_=+~·\u200b"
_LONGEST = 40  # characters of a headword that is sought within a token
_MOST_CUTS = 40


def _cuts(word: str) -> list[int]:
    """The places in `word` where a clitic or a part of a compound may start or end, with its own ends."""
    cuts = {0, len(word)}
    for at, c in enumerate(word):
        if c in APOSTROPHES or c in _JOINERS or not (c.isalnum() or unicodedata.category(c)[0] == "M"):
            cuts |= {at, at + 1}
    cuts |= {match.start() for match in re.finditer(rf"(?i)n[{APOSTROPHES}]t\b", word)}
    return sorted(cuts)


def possible_parts(word: str) -> Iterator[str]:
    """Yield each stretch of `word` that `parts_of` might look up."""
    cuts = _cuts(word)[:_MOST_CUTS]
    return (word[start:end] for n, start in enumerate(cuts) for end in cuts[n + 1 :])


def _may_skip(word: str, at: int) -> bool:
    """Whether the character at `at` may belong to no part. Within a word, ' and : may be letters."""
    before, c, after = word[:at], word[at], word[at + 1 :]
    if all(map(is_silent, before + c)) or all(map(is_silent, c + after)):
        return True
    if c in _JOINERS:  # C+ is not C, and 1+1 has a word between its figures
        return bool(before and after) and not (c in "=+" and (before[-1] + after[0]).isdigit())
    is_in_number = before[-1:].isdigit() and after[:1].isdigit()
    return is_silent(c) and c not in APOSTROPHES + ":" and not is_in_number


def parts_of(word: str, lexicon: Lexicon) -> list[tuple[int, str]]:
    """The start and the headword of each of the fewest parts that make `word`, such as l' and an; or none.

    Failing that, a word with breaks between its morphemes is sought without them.
    """
    if word.isalnum() or note_in(word) or len(cuts := _cuts(word)) > _MOST_CUTS:
        return []
    best: dict[int, tuple[int, int, list[tuple[int, str]]]] = {0: (0, 0, [])}  # parts, skips, and the parts
    for end in cuts[1:]:
        ways = []
        for start, (count, skips, parts) in best.items():
            piece = word[start:end]
            if not all(map(is_silent, piece)) and (headword := lexicon.find_whole(piece)):
                ways.append((count + 1, skips, [*parts, (start, headword)]))
            if len(piece) == 1 and _may_skip(word, start):
                ways.append((count, skips + 1, parts))
        if ways:
            best[end] = min(ways)
    if len(word) in best:
        return best[len(word)][2]
    unbroken = re.sub(r"(?<=[^\W\d])[-‐‑=·]+(?=[^\W\d])", "", word)
    return [(0, headword)] if unbroken != word and (headword := lexicon.find(unbroken)) else []


def word_starts(text: str, lexicon: Lexicon) -> list[int]:
    """Where the words start in `text`, which has no spaces.

    The division leaves the fewest letters unknown, and then has the fewest words. Of equals, the one with
    longer words at the end wins. An unknown stretch is one word.
    """

    def is_edge(at: int) -> bool:
        left, right = text[at - 1], text[at]
        if unicodedata.category(right)[0] == "M" or right in "ﾞﾟ" or left in "เแโใไເແໂໃໄ\u17d2":
            return False
        if left.isdigit() and right.isdigit():
            return False
        return bool(UNSPACED.search(left + right)) or not (left.isalnum() or right.isalnum())

    edges = [0, *filter(is_edge, range(1, len(text))), len(text)]
    # For each edge: the unknown letters and the words before it, the edge before, and what lies between.
    best = [(0, 0, 0, "")]
    for n, end in enumerate(edges[1:], start=1):
        unit, (unknown, count, _, last) = text[edges[n - 1] : end], best[-1]
        if all(map(is_silent, unit)):
            ways = [(unknown, count, n - 1, "mark")]
        elif not UNSPACED.search(unit) and lexicon.find(unit):
            ways = [(unknown, count + 1, n - 1, "word")]
        else:
            ways = [(unknown + len(unit), count + (last != "unknown"), n - 1, "unknown")]
        for first in range(max(n - _LONGEST, 0), n):
            piece = text[edges[first] : end]
            if len(piece) <= lexicon.longest and not is_silent(piece[0]) and lexicon.find_whole(piece):
                ways.append((best[first][0], best[first][1] + 1, first, "word"))
        best.append(min(ways))
    starts, n = [], len(edges) - 1
    while n:
        _, _, n, kind = best[n]
        if kind == "word" or (kind == "unknown" and best[n][3] != "unknown"):
            start = edges[n]
            while start and unicodedata.category(text[start - 1]) in ("Ps", "Pi"):
                start -= 1
            starts.append(start)
    return [0, *sorted(starts)[1:]]


def divided(token: Token, starts: Sequence[int]) -> list[Token]:
    """The tokens that begin at `starts` in the form of `token`, the first of which is 0."""
    places, at = [], 0
    for c in token.form:  # the form is the typed text with some characters left out
        at = max(token.typed.find(c, at), at)
        places.append(at)
        at += 1
    typed = pairwise([0, *(places[start] for start in starts[1:]), len(token.typed)])
    return [
        Token(token.typed[a:b], token.form[start:end], token.is_remark, token.is_attached or start > 0)
        for (a, b), (start, end) in zip(typed, pairwise([*starts, len(token.form)]), strict=True)
    ]


def _with_phrases(tokens: Sequence[Token], lexicon: Lexicon) -> Iterator[Token]:
    """Yield `tokens`, with one for each run that the lexicon lists as an entry of several words."""
    start = 0
    while start < len(tokens):
        token, size = tokens[start], 1
        first = loose_spelling(token.form).strip("".join(filter(is_silent, token.form)) + "'-")
        for length in range(min(lexicon.phrase_lengths.get(first, 1), len(tokens) - start), 1, -1):
            run = tokens[start : start + length]
            form = " ".join(one.form for one in run)
            if not any(one.is_attached for one in run[1:]) and " " in (lexicon.find(form) or ""):
                token, size = token._replace(typed=" ".join(one.typed for one in run), form=form), length
                break
        yield token
        start += size


def lexicon_tokens(
    sentences: Sequence[Sequence[str]], lexicon: Lexicon, unspaced: re.Pattern[str] = UNSPACED
) -> list[list[Token]]:
    """The tokens of each of `sentences`, divided and joined as the words of `lexicon` are.

    A token that the lexicon lacks is divided if it has a character of the `unspaced` scripts.
    """
    found = find_tokens(sentences, lambda word: lexicon.find_whole(word) is not None)
    if not lexicon.pronunciations:
        return found
    starts = cache(partial(word_starts, lexicon=lexicon))

    def words(token: Token) -> list[Token]:
        if token.form.isascii() or not unspaced.search(token.form) or note_in(token.form):
            return [token]
        return [token] if lexicon.find(token.form) else divided(token, starts(token.form))

    found = [[word for token in tokens for word in words(token)] for tokens in found]
    return [list(_with_phrases(tokens, lexicon)) for tokens in found] if lexicon.phrase_lengths else found
