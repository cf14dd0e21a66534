"""Text and vocabularies for training language models."""

import logging
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_lines, read_text
from speechkit.language.lexicon.dialects.entries import read_entries
from speechkit.language.lexicon.dialects.tables import separator_of
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.language.ngram.arpa import BEGIN, END
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

_MARKS = {BEGIN, END, BEGIN.upper(), END.upper()}

_EPSILON = "<eps>"  # Kaldi's words.txt lists it, but it is no word


def read_sentences(source: Location, *, plain: bool = False) -> list[list[str]]:
    """Read a Kaldi `text` file, or with `plain` one that has no keys, as a list of words for each sentence.

    Marks such as <s> divide a line into sentences, and are left out.
    """
    name = input_name(source)
    sentences: list[list[str]] = []
    first_words: set[str] = set()
    repeated = False
    for number, line in read_lines(source):
        words = list(map(sys.intern, line.split()))
        repeated = repeated or words[0] in first_words
        first_words.add(words[0])
        if not plain:
            if repeated:
                raise InputError(
                    f"{name}, line {number}: the utterance {words[0]} is listed twice; "
                    "keep one line, or add --plain if lines do not start with an utterance id"
                )
            del words[0]
        sentences += (list(run) for is_mark, run in groupby(words, _MARKS.__contains__) if not is_mark)
    if not sentences:
        shape = "word word ..." if plain else "utterance word word ..."
        raise InputError(f"{name} holds no words; it needs lines of `{shape}`")
    if plain and not repeated and all(any(c.isdigit() for c in word) for word in first_words):
        log.warning("each line of %s seems to start with an utterance id; if so, drop --plain", name)
    if not plain and all(word.isalpha() for word in first_words):
        log.warning(
            "the first word on each line of %s is taken as an utterance id; if it is not, add --plain", name
        )
    return sentences


def read_vocabulary(source: Location) -> list[str]:
    """Read the words of a list with one on each line, of a lexicon, or of Kaldi's words.txt.

    Sentence marks and <eps> are left out.
    """
    text = read_text(source)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith(("#", ";;"))]
    rows = [(number, line.split()) for number, line in lines]
    longer = [number for number, fields in rows if len(fields) > 1 and not fields[1].startswith("#")]
    if not rows:
        raise InputError(f"{input_name(source)} holds no words; write one on each line")
    if any(fields == ["\\data\\"] for _, fields in rows):
        raise InputError(f"{input_name(source)} is an ARPA model, not a list of words; check the arguments")
    if len(rows) > 1 and (2 * len(longer) > len(rows) or separator_of(lines)):  # one line is a row of words
        entries = read_entries(text, input_name(source), lambda *_: None)
        words = [word.replace(" ", "_") for _, word, _, _ in entries]
    elif longer:
        raise InputError(
            f"{input_name(source)}, line {longer[0]}: more than one word; write one on each line"
        )
    else:
        words = [fields[0] for _, fields in rows]
    return [word for word in words if word not in _MARKS and word != _EPSILON]


def match_letter_case(sentences: Iterable[Sequence[str]], vocabulary: Sequence[str]) -> list[str]:
    """`vocabulary` in upper or lower case if all of `sentences` is, so that hypotheses will be too."""

    def starts_with_bracket(word: str) -> bool:
        return word[0] in "<[{"

    letters = "".join(word for word in set().union(*sentences) if not starts_with_bracket(word))
    recase = str.upper if letters.isupper() else str.lower if letters.islower() else str
    return [word if starts_with_bracket(word) else recase(word) for word in vocabulary]


def match_spellings(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> list[list[str]]:
    """`sentences` with each word spelt as in `vocabulary`, where `Lexicon.find` would match the two."""
    find = cache(Lexicon(dict.fromkeys(vocabulary, ())).find)
    return [[find(word) or word for word in sentence] for sentence in sentences]
