"""Pronouncing dictionaries: reading and writing them, and finding a typed word in one."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_text, write_text
from speechkit.language.lexicon.dialects.doubts import doubtful_phones
from speechkit.language.lexicon.dialects.entries import read_entries
from speechkit.language.lexicon.dialects.numbers import WordSilence
from speechkit.language.text.marks import is_silent, loose_spelling, note_in, with_fewer_marks

log = logging.getLogger(__name__)

_NO_LETTERS = re.compile(r"[\W\d_]+")
_MOST_DOUBTS = 5  # that get a warning each


@dataclass(frozen=True)
class LexiconEntry:
    """One pronunciation of a word, its probability, and how it goes with silence."""

    phones: tuple[str, ...]
    probability: float = 1.0
    silence: WordSilence | None = field(
        default=None, compare=False, repr=False, metadata={"checksummed": False}
    )


def without_punctuation(word: str, *, keep: str = "") -> str:
    """`word` with punctuation other than `keep` stripped from both ends. Markup is left whole."""
    if note := note_in(word):
        return note
    return word.strip("".join(c for c in word if unicodedata.category(c)[0] == "P" and c not in keep))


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
    def longest(self) -> int:
        """A bound on the number of characters in which a headword can be typed."""
        return 2 * max(map(len, self.pronunciations), default=0)

    @cached_property
    def phrase_lengths(self) -> dict[str, int]:
        """The most words in an entry of several, by the loose spelling of its first."""
        lengths: dict[str, int] = {}
        for first, *others in (word.split() for word in self.pronunciations if " " in word):
            first = loose_spelling(first).strip("".join(filter(is_silent, first)) + "'-")
            lengths[first] = max(lengths.get(first, 0), 1 + len(others))
        return lengths

    def _index(self, words: Iterable[str], spelling: Callable[[str], str]) -> dict[str, str | None]:
        """The headword for each `spelling` of `words`.

        None marks a spelling that stands for words that sound different, such as US and us.
        """
        index: dict[str, str | None] = {}
        for word in sorted(words):
            first = index.setdefault(key := spelling(word), word)
            if first not in (None, word) and {*self.pronunciations[first or ""]} != {
                *self.pronunciations[word]
            }:
                index[key] = None
        return index

    @cached_property
    def _by_folded(self) -> dict[str, str | None]:
        return self._index(self.pronunciations, _folded)

    @cached_property
    def _by_loose(self) -> dict[str, str | None]:
        """Only for the headwords whose loose spelling may not be their folded one."""
        return self._index((w for w in self.pronunciations if not w.isascii() or " " in w), loose_spelling)

    def find_whole(self, word: str) -> str | None:
        """The headword that is all of `word`, as typed or else in another case or typography; or None."""
        if word in self.pronunciations:
            return word
        if (folded := _folded(word)) in self._by_folded:
            return self._by_folded[folded]
        loose = loose_spelling(word)
        return self._by_loose[loose] if loose in self._by_loose else self._by_folded.get(loose)

    def find(self, word: str) -> str | None:
        """The headword that matches `word` with as much of the punctuation at its ends as can be; or None."""
        headword = self.find_whole(word)
        if headword or (word.isascii() and word.isalnum()):
            return headword
        return next(filter(None, map(self.find_whole, with_fewer_marks(word))), None)


def _first_letters(word: str) -> str:
    """The first three letters, loosely spelt, which a word shares with any headword that `find` gives it."""
    if word.isascii() and word[:3].isalpha():
        return word[:3].lower()
    return _NO_LETTERS.sub("", loose_spelling(word))[:3]


def read_lexicon(source: Location, words: Iterable[str] | None = None, *, quiet: bool = False) -> Lexicon:
    """Read a lexicon of `word [probability] phone ...` in any dialect, and warn of doubtful phones.

    Given `words`, it saves time by leaving out most of the entries that none of them could need. `quiet` is
    for a file that will be read again.
    """
    name, doubts = input_name(source), list[tuple[int, str]]()
    prefixes = None if words is None else set(map(_first_letters, words))
    silences: dict[int, WordSilence] = {}
    entries = read_entries(
        read_text(source),
        name,
        lambda *doubt: doubts.append(doubt),
        None if prefixes is None else lambda word: "\\" in word or _first_letters(word) in prefixes,
        silences,
    )
    if not quiet:
        doubts += doubtful_phones(entries)
        for number, doubt in doubts[:_MOST_DOUBTS]:
            log.warning("%s, line %d: %s; check the line", name, number, doubt)
        if len(doubts) > _MOST_DOUBTS:
            log.warning("%s has %d more doubtful phones", name, len(doubts) - _MOST_DOUBTS)
    found: dict[str, tuple[LexiconEntry, ...]] = {}
    for number, word, probability, phones in entries:
        entry = LexiconEntry(phones, probability, silences.get(number))
        if word not in found:
            found[word] = (entry,)
        else:
            variants = {variant.phones: variant for variant in found[word]}
            variants[phones] = max(
                variants.get(phones, entry), entry, key=lambda variant: variant.probability
            )
            found[word] = tuple(variants.values())
    return Lexicon(found, name)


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
    gap = "\t" if any(" " in word for word in lexicon.pronunciations) else " "
    with write_text(target) as out:
        for word, variant in entries:
            print(word, end=gap, file=out)
            print(*[float(variant.probability)] * weighted, *variant.phones, file=out)
