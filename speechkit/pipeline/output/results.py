"""The times of a whole corpus's words and phones, in a store until they are written."""

import json
from collections.abc import Iterable

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.search.confidence import Result


def _shifted(intervals: Iterable[Interval], seconds: float) -> list[tuple[str, float, float, float | None]]:
    """The fields of each interval, with `seconds` added to its times, to the millisecond."""
    return [
        (i.label, round(i.start + seconds, 3), round(i.end + seconds, 3), i.confidence) for i in intervals
    ]


class StoredResults:
    """The result of each utterance, by key, with times that count from the start of its recording."""

    def __init__(self, store: Store) -> None:
        self.confidences: dict[str, float] = {}  # of every utterance that has been added
        self._store = store
        self._tiers: dict[str, StoredArray] = {}

    def add(self, key: str, result: Result, start: float) -> None:
        """Keep the result of an utterance that begins `start` seconds into its recording."""
        tiers = [_shifted(result.words, start), _shifted(result.phones, start)]
        self._tiers[key] = self._store.keep(np.frombuffer(json.dumps(tiers).encode(), np.uint8))
        self.confidences[key] = result.confidence

    def most_doubtful_first(self) -> list[str]:
        """The keys, in order of rising confidence."""
        return sorted(self.confidences, key=self.confidences.__getitem__)

    def __getitem__(self, key: str) -> Result:
        tiers = json.loads(fetch(self._tiers[key]).tobytes())
        words, phones = (tuple(Interval(*fields) for fields in tier) for tier in tiers)
        return Result(words, phones, self.confidences[key])
