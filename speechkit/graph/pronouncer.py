"""From a user's words to the phones of one model."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from speechkit.language.lexicon.dialects.numbers import WordSilence
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.language.ngram.arpa import BEGIN, END
from speechkit.language.text.marks import is_silent
from speechkit.models.phones import POSITIONS, UNKNOWN, PhoneSet, Position, special_phone
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few


class Pronunciation(NamedTuple):
    """One pronunciation of a word: a `phone_label` for each phone, and its cost in nats."""

    labels: tuple[int, ...]
    cost: float


def phone_label(phone: int, position: Position) -> int:
    """A phone and its place in the word, as one label of a transducer. Label 0 is epsilon."""
    return 1 + phone * POSITIONS + position


def _labels(phones: Sequence[int]) -> tuple[int, ...]:
    """The labels of the phones of one word."""
    inner = [Position.INTERNAL] * (len(phones) - 2)
    positions = [Position.SINGLE] if len(phones) == 1 else [Position.BEGIN, *inner, Position.END]
    return tuple(map(phone_label, phones, positions))


UNKNOWN_WORD = (Pronunciation(_labels([UNKNOWN]), 0.0),)


def is_special(entries: Iterable[LexiconEntry]) -> bool:
    """Whether a word with these entries is only silence or noise, and so gets no whole-word model."""
    return all(special_phone(phone) is not None for variant in entries for phone in variant.phones)


def spoken_words(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """`words` without sentence marks, and without punctuation that stands alone and is not in the lexicon."""
    return [
        word
        for word in words
        if word.lower() not in (BEGIN, END)
        and (word in lexicon.pronunciations or not all(map(is_silent, word)))
    ]


class Pronouncer:
    """Looks words up in a lexicon, and gives their pronunciations in one model's phones."""

    def __init__(self, lexicon: Lexicon, phones: PhoneSet) -> None:
        self.lexicon = lexicon
        self.phones = phones
        self._known: dict[str, tuple[Pronunciation, ...]] = {}
        # For the words so far looked up that have any: those of each of their pronunciations.
        self.silences: dict[str, list[WordSilence | None]] = {}

    @property
    def vocabulary(self) -> str:
        """The name of the place where a word must be, for messages."""
        return self.lexicon.name + (
            " or had no training for a whole-word model" if self.phones.whole_word else ""
        )

    def pronunciations(self, word: str) -> tuple[Pronunciation, ...]:
        """The pronunciations of `word`, if it is known. As in Kaldi, the likeliest costs nothing."""
        if word not in self._known:
            headword = self.lexicon.find(word)
            self._known[word] = () if headword is None else self._look_up(word, headword)
        return self._known[word]

    def _look_up(self, word: str, headword: str) -> tuple[Pronunciation, ...]:
        """The pronunciations of `word`, from its headword in the lexicon. Notes their `silences`."""
        entries = self.lexicon.pronunciations[headword]
        if self.phones.whole_word and not is_special(entries):
            index = self.phones.index(headword)
            return () if index is None or index <= UNKNOWN else (Pronunciation(_labels([index]), 0.0),)
        best = max(variant.probability for variant in entries)
        distinct: dict[tuple[int, ...], LexiconEntry] = {}
        for variant in entries:
            labels = _labels([self._index(phone, headword) for phone in variant.phones])
            distinct.setdefault(labels, variant)
        if any(variant.silence for variant in entries):
            self.silences[word] = [variant.silence for variant in distinct.values()]
        return tuple(
            Pronunciation(labels, math.log(best / one.probability)) for labels, one in distinct.items()
        )

    def _index(self, phone: str, headword: str) -> int:
        """The model's number for a phone of `headword`. Refuses one that it lacks."""
        if (index := self.phones.index(phone)) is None:
            raise InputError(
                f"{self.lexicon.name}: {headword} has the phone {phone}, which the model lacks; "
                "use the phones of the lexicon that the model was trained with"
            )
        return index

    def states_in(self, words: Iterable[str]) -> Array:
        """(states,) True for the HMM states that some pronunciation of one of `words` passes through."""
        used = [
            (label - 1) // POSITIONS
            for word in words
            for variant in self.pronunciations(word)
            for label in variant.labels
        ]
        return np.repeat(np.isin(range(len(self.phones)), used), self.phones.state_counts)

    def unknown(self, words: Iterable[str]) -> Counter[str]:
        """How often each of `words` that has no pronunciation occurs."""
        return Counter(word for word in words if not self.pronunciations(word))


def by_count(words: Counter[str]) -> list[tuple[str, int]]:
    """Words with their counts, the commonest first, and then in order of spelling."""
    return sorted(words.items(), key=lambda item: (-item[1], item[0]))


def list_with_counts(words: Counter[str]) -> str:
    """The commonest few words with their counts, for a message."""
    return first_few(f"{word} ({count})" for word, count in by_count(words))
