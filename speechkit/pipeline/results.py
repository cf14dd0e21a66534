"""The times of a whole corpus's words and phones, in a store until they are written."""

import json

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.search.confidence import Result


class Results:
    def __init__(self, store: Store) -> None:
        self.confidences: dict[str, float] = {}  # of every utterance that has been added
        self._store = store
        self._tiers: dict[str, StoredArray] = {}

    def add(self, key: str, result: Result) -> None:
        tiers = [
            [(one.label, one.start, one.end, one.confidence) for one in tier]
            for tier in (result.words, result.phones)
        ]
        self._tiers[key] = self._store.keep(np.frombuffer(json.dumps(tiers).encode(), np.uint8))
        self.confidences[key] = result.confidence

    def __getitem__(self, key: str) -> Result:
        tiers = json.loads(fetch(self._tiers[key]).tobytes())
        words, phones = (tuple(Interval(*fields) for fields in tier) for tier in tiers)
        return Result(words, phones, self.confidences[key])
