"""The times of a whole corpus's words and phones, in a store until they are written."""

import json
import math
from collections.abc import Iterator, Sequence

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.runtime.arrays import Array

_COLUMNS = 4  # of a stored interval: its label's number, its start, its end, and its confidence or NaN
_BLOCK = 4096  # rows that become Python's numbers at a time


def _shifted(intervals: Sequence[Interval], seconds: float) -> tuple[Interval, ...]:
    """The intervals with `seconds` added to their times, to the millisecond."""
    return tuple(
        Interval(i.label, round(i.start + seconds, 3), round(i.end + seconds, 3), i.confidence)
        for i in intervals
    )


def _intervals(rows: Array, labels: Sequence[str]) -> Iterator[Interval]:
    """Yield the interval that each of the stored `rows` stands for."""
    for first in range(0, len(rows), _BLOCK):
        for label, start, end, confidence in rows[first : first + _BLOCK].tolist():
            yield Interval(labels[int(label)], start, end, None if math.isnan(confidence) else confidence)


class StoredResults:
    """The result of each utterance, by key, with times that count from the start of its recording.

    `confidences`, `untranscribed` and `unspoken` give those fields of every utterance, without a fetch.
    """

    def __init__(self, store: Store) -> None:
        self.confidences: dict[str, float] = {}
        self.untranscribed: dict[str, tuple[Interval, ...]] = {}
        self.unspoken: dict[str, tuple[Interval, ...]] = {}
        self._store = store
        self._stored: dict[str, tuple[StoredArray, StoredArray]] = {}  # the rows, and the rest as JSON

    def add(self, key: str, aligned: AlignedText, start: float) -> None:
        """Keep the result of an utterance that begins `start` seconds into its recording."""
        tiers, numbers = (aligned.words, aligned.phones, aligned.sentences), dict[str, int]()
        fields = (
            (
                numbers.setdefault(i.label, len(numbers)),
                i.start,
                i.end,
                math.nan if i.confidence is None else i.confidence,
            )
            for tier in tiers
            for i in tier
        )
        rows: Array = np.fromiter(fields, np.dtype((np.float64, _COLUMNS)), sum(map(len, tiers)))
        rows[:, 1:3] = np.round(rows[:, 1:3] + start, 3)
        typed = [numbers.setdefault(label, len(numbers)) for label in aligned.typed_words]
        rest = json.dumps(
            [list(numbers), typed, len(aligned.words), len(aligned.phones), float(aligned.duration)]
        )
        self._stored[key] = self._store.keep(rows), self._store.keep(np.frombuffer(rest.encode(), np.uint8))
        self.confidences[key] = aligned.confidence
        self.untranscribed[key] = _shifted(aligned.untranscribed, start)
        self.unspoken[key] = _shifted(aligned.unspoken, start)

    def most_doubtful_first(self) -> list[str]:
        """The keys, in order of rising confidence."""
        return sorted(self.confidences, key=self.confidences.__getitem__)

    def __getitem__(self, key: str) -> AlignedText:
        """The utterance's result. Its `duration` is still that of the utterance."""
        rows, rest = self._stored[key]
        labels, typed, word_count, phone_count, duration = json.loads(fetch(rest).tobytes())
        parts = np.split(
            fetch(rows) if len(rows) else np.empty((0, _COLUMNS)), [word_count, word_count + phone_count]
        )
        words, phones, sentences = (tuple(_intervals(part, labels)) for part in parts)
        return AlignedText(
            words,
            phones,
            sentences,
            self.untranscribed[key],
            self.unspoken[key],
            self.confidences[key],
            duration,
            tuple(labels[number] for number in typed),
        )
