"""From a user's words to the phones of one model."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, without_punctuation
from speechkit.language.ngram.arpa import BEGIN, END
from speechkit.models.phones import POSITIONS, UNKNOWN, PhoneSet, Position, special_phone
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few


class Pronunciation(NamedTuple):
    """One way to say a word."""

    labels: tuple[int, ...]
    cost: float


def phone_label(phone: int, position: Position) -> int:
    """A phone and its place in the word, as one label of a transducer. Label 0 is epsilon."""
    return 1 + phone * POSITIONS + position


def _labels(phones: Sequence[int]) -> tuple[int, ...]:
    inner = [Position.INTERNAL] * (len(phones) - 2)
    positions = [Position.SINGLE] if len(phones) == 1 else [Position.BEGIN, *inner, Position.END]
    return tuple(map(phone_label, phones, positions))


UNKNOWN_WORD = (Pronunciation(_labels([UNKNOWN]), 0.0),)


def is_special(ways: Iterable[LexiconEntry]) -> bool:
    """Whether a word is only silence or noise, and so gets no whole-word model."""
    return all(special_phone(phone) is not None for way in ways for phone in way.phones)


def spoken_words(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """Leave out sentence marks, and punctuation that stands alone and is not in the lexicon."""
    return [
        word
        for word in words
        if word.lower() not in (BEGIN, END) and (word in lexicon.pronunciations or without_punctuation(word))
    ]


class Pronouncer:
    def __init__(self, lexicon: Lexicon, phones: PhoneSet) -> None:
        self.lexicon = lexicon
        self.phones = phones
        self._known: dict[str, tuple[Pronunciation, ...]] = {}

    @property
    def vocabulary(self) -> str:
        """Where a word must be, for messages."""
        return self.lexicon.name + (
            " or had no training for a whole-word model" if self.phones.whole_word else ""
        )

    def pronunciations(self, word: str) -> tuple[Pronunciation, ...]:
        """None if the word is unknown. As in Kaldi, the likeliest way costs nothing."""
        if word not in self._known:
            entry = self.lexicon.find(word)
            self._known[word] = () if entry is None else self._ways(entry)
        return self._known[word]

    def _ways(self, entry: str) -> tuple[Pronunciation, ...]:
        ways = self.lexicon.pronunciations[entry]
        if self.phones.whole_word and not is_special(ways):
            index = self.phones.index(entry)
            return () if index is None or index <= UNKNOWN else (Pronunciation(_labels([index]), 0.0),)
        best = max(way.probability for way in ways)
        costs: dict[tuple[int, ...], float] = {}
        for way in ways:
            labels = _labels([self._index(phone, entry) for phone in way.phones])
            costs.setdefault(labels, math.log(best / way.probability))
        return tuple(Pronunciation(*way) for way in costs.items())

    def _index(self, phone: str, entry: str) -> int:
        if (index := self.phones.index(phone)) is None:
            raise InputError(
                f"{self.lexicon.name}: {entry} has the phone {phone}, which the model lacks; "
                "use the phones of the lexicon that the model was trained with"
            )
        return index

    def states_in(self, words: Iterable[str]) -> Array:
        """For each HMM state, whether some way to say one of these words passes through it."""
        used = [
            (label - 1) // POSITIONS
            for word in words
            for way in self.pronunciations(word)
            for label in way.labels
        ]
        return np.repeat(np.isin(range(len(self.phones)), used), self.phones.state_counts)

    def unknown(self, words: Iterable[str]) -> Counter[str]:
        return Counter(word for word in words if not self.pronunciations(word))


def by_count(words: Counter[str]) -> list[tuple[str, int]]:
    return sorted(words.items(), key=lambda item: (-item[1], item[0]))


def list_with_counts(words: Counter[str]) -> str:
    return first_few(f"{word} ({count})" for word, count in by_count(words))
