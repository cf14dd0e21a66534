"""Pronouncing dictionaries, as Kaldi, CMUdict, Sphinx and the Montreal Forced Aligner write them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_lines, write_text
from speechkit.runtime.errors import InputError

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_DECIMAL = re.compile(r"-?(\d*\.\d+|\d+\.?(?=[eE]-))([eE][-+]?\d+)?")
_NO_LETTERS = re.compile(r"[\W\d_]+")
_ROWS_FOR_FORM = 100  # always read, to see whether lines have probabilities
_MARKUP = re.compile(r"<.*>|\[.*]|\{.*}")  # [noise] is an event, not the word "noise"


@dataclass(frozen=True)
class LexiconEntry:
    """One pronunciation of a word, and its probability."""

    phones: tuple[str, ...]
    probability: float = 1.0


def is_markup(word: str) -> bool:
    """Whether `word` is in brackets, like <unk>, [noise] or {laugh}."""
    return bool(_MARKUP.fullmatch(word))


def without_punctuation(word: str, *, keep: str = "") -> str:
    """`word` with punctuation other than `keep` stripped from both ends. Markup is left whole."""
    if is_markup(word):
        return word
    return word.strip("".join(c for c in word if unicodedata.category(c)[0] == "P" and c not in keep))


def without_variant(word: str) -> str:
    """`word` without the number that marks a further pronunciation: A(2) becomes A."""
    return _VARIANT.sub("", word)


def _folded(word: str) -> str:
    """`word` in a form that ignores letter case and the kind of apostrophe."""
    return word.casefold().replace("’", "'")


@dataclass(frozen=True)
class Lexicon:
    """A pronouncing dictionary: the pronunciations of each headword."""

    pronunciations: Mapping[str, tuple[LexiconEntry, ...]]
    name: str = "the lexicon"  # for messages

    @cached_property
    def phones(self) -> list[str]:
        """Every phone that some pronunciation uses, sorted."""
        return sorted(
            {
                phone
                for variants in self.pronunciations.values()
                for variant in variants
                for phone in variant.phones
            }
        )

    @cached_property
    def _by_folded(self) -> dict[str, str | None]:
        """The headword for each case-folded spelling.

        None marks a spelling that stands for words that sound different, such as US and us.
        """
        index: dict[str, str | None] = {}
        for word, variants in sorted(self.pronunciations.items()):
            first = index.setdefault(_folded(word), word)
            if first is not None and set(self.pronunciations[first]) != set(variants):
                index[_folded(word)] = None
        return index

    def find(self, word: str) -> str | None:
        """The headword that matches `word` exactly, in another case or without punctuation, or else None."""
        if word in self.pronunciations:
            return word
        for form in (word, without_punctuation(word, keep="'’"), without_punctuation(word)):
            if headword := form if form in self.pronunciations else self._by_folded.get(_folded(form)):
                return headword
        return None


def _first_letters(word: str) -> str:
    """The first three letters, case-folded, which a word shares with any headword that `find` gives it."""
    return _NO_LETTERS.sub("", word.casefold())[:3]


def _read_rows(source: Location, words: Iterable[str] | None) -> list[tuple[int, str, list[str]]]:
    """The line number, headword and other fields of each line of a lexicon that `words` could need."""
    rows: list[tuple[int, str, list[str]]] = []
    prefixes = None if words is None else set(map(_first_letters, words))
    for number, line in read_lines(source):
        if (
            prefixes is not None
            and len(rows) >= _ROWS_FOR_FORM
            and _first_letters(line.split(None, 1)[0]) not in prefixes
        ):
            continue
        fields = line.split()
        if "#" in line:
            fields = list(takewhile(lambda field: not field.startswith("#"), fields))
        if fields and not line.startswith(";;"):
            rows.append((number, without_variant(fields[0]), fields[1:]))
    return rows


def read_lexicon(source: Location, words: Iterable[str] | None = None) -> Lexicon:
    """Read a lexicon from lines of `word [probability] phone ...`. Further columns of numbers are ignored.

    Given `words`, it saves time by leaving out most of the entries that none of them could need.
    """
    name = input_name(source)
    rows = _read_rows(source, words)
    if not rows:
        raise InputError(f"{name} holds no words; write one `word phone phone ...` on each line")
    # A bare 1 could be a phone, as in X-SAMPA. It is a probability only if every line has one.
    all_weighted = all(len(rest) > 1 and (rest[0] == "1" or _DECIMAL.fullmatch(rest[0])) for *_, rest in rows)
    entries: dict[str, dict[tuple[str, ...], float]] = {}
    for number, word, rest in rows:
        probability = 1.0
        if rest and (all_weighted or _DECIMAL.fullmatch(rest[0])):
            probability = float(rest.pop(0))
            while rest and _DECIMAL.fullmatch(rest[0]):
                del rest[0]
        if not rest:
            raise InputError(f"{name}, line {number}: {word} has no phones; write `word phone phone ...`")
        if not 0 < probability <= 1:
            raise InputError(
                f"{name}, line {number}: {word} has the probability {probability:g}; "
                "give one above 0 and at most 1"
            )
        variants = entries.setdefault(word, {})
        variants[tuple(rest)] = max(probability, variants.get(tuple(rest), 0.0))
    return Lexicon(
        {w: tuple(LexiconEntry(*variant) for variant in variants.items()) for w, variants in entries.items()},
        name,
    )


def merge_lexicons(lexicons: Sequence[Lexicon]) -> Lexicon:
    """One lexicon with every pronunciation in `lexicons`. Of two that are the same, the later one counts."""
    if len(lexicons) == 1:
        return lexicons[0]
    merged: dict[str, tuple[LexiconEntry, ...]] = {}
    for lexicon in lexicons:
        earlier = Lexicon(dict(merged))  # whose headwords may be in another letter case
        for word, variants in lexicon.pronunciations.items():
            twin = earlier.find(word) or word
            headword = twin if _folded(twin) == _folded(word) else word
            by_phones = {variant.phones: variant for variant in (*merged.get(headword, ()), *variants)}
            merged[headword] = tuple(by_phones.values())
    return Lexicon(merged, " or ".join(lexicon.name for lexicon in lexicons))


def write_lexicon(target: Location, lexicon: Lexicon) -> None:
    """Write Kaldi's lexicon.txt, or its lexiconp.txt if some probability is not 1."""
    entries = [
        (word, variant) for word, variants in sorted(lexicon.pronunciations.items()) for variant in variants
    ]
    weighted = any(variant.probability != 1 for _, variant in entries)
    with write_text(target) as out:
        for word, variant in entries:
            print(word, *[float(variant.probability)] * weighted, *variant.phones, file=out)
