"""The cheapest edits that turn a reference into a hypothesis, and their counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import kaldialign
import numpy as np

GAP = ""  # the other side of an insertion or a deletion
Pair: TypeAlias = tuple[str, str]  # (reference word, hypothesis word)

_SCLITE_GAP = 3
_SCLITE_SUBSTITUTION = 4


@dataclass(frozen=True)
class ErrorCounts:
    """The numbers of utterances, reference words and word errors in some speech. Counts add."""

    utterances: int = 0
    wrong_utterances: int = 0
    words: int = 0  # in the reference
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(*(count + vars(other)[name] for name, count in vars(self).items()))

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """Errors in percent of the reference words, or NaN if there are none."""
        return 100 * self.errors / self.words if self.words else float("nan")


def edit_of(pair: Pair) -> str:
    """The letter for an aligned pair: C (correct), S (substitution), I (insertion) or D (deletion)."""
    reference, hypothesis = pair
    return "C" if reference == hypothesis else "I" if reference == GAP else "D" if hypothesis == GAP else "S"


def count_edits(pairs: Iterable[Pair]) -> ErrorCounts:
    """Count the words and errors in the aligned pairs of one utterance."""
    edits = "".join(map(edit_of, pairs))
    correct, inserted, deleted, substituted = map(edits.count, "CIDS")
    return ErrorCounts(1, int(correct < len(edits)), len(edits) - inserted, inserted, deleted, substituted)


def align_words(reference: Sequence[str], hypothesis: Sequence[str], *, sclite: bool = False) -> list[Pair]:
    """Align two word strings at the least cost, and return their pairs of words, with GAP for no word.

    Every edit costs 1, as in Kaldi. With `sclite`, the costs and the breaking of ties are sclite's.
    """
    if sclite:
        return _align_as_sclite(reference, hypothesis)
    return kaldialign.align(reference, hypothesis, GAP)


def _align_as_sclite(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Pair]:
    """Align two word strings into the pairs that sclite gives.

    kaldialign offers sclite's costs too, but breaks ties Kaldi's way, which changes the counts.
    """
    ids = {word: number for number, word in enumerate(hypothesis)}
    hypothesis_ids = np.array([ids[word] for word in hypothesis], dtype=int)
    insertion_costs = _SCLITE_GAP * np.arange(len(hypothesis) + 1)
    paired = np.zeros((len(reference) + 1, len(hypothesis) + 1), dtype=bool)
    inserted = np.ones_like(paired)
    cost = insertion_costs
    for i, word in enumerate(reference, start=1):
        by_pairing = cost[:-1] + _SCLITE_SUBSTITUTION * (hypothesis_ids != ids.get(word, -1))
        cost = cost + _SCLITE_GAP
        cost[1:] = np.minimum(cost[1:], by_pairing)
        cost = (
            np.minimum.accumulate(cost - insertion_costs) + insertion_costs
        )  # every run of insertions at once
        paired[i, 1:] = cost[1:] == by_pairing
        inserted[i, 1:] = cost[1:] == cost[:-1] + _SCLITE_GAP

    pairs = []
    i, j = len(reference), len(hypothesis)
    while i or j:  # from the end, sclite prefers a pair, then an insertion, then a deletion
        if paired[i, j]:
            i, j = i - 1, j - 1
            pairs.append((reference[i], hypothesis[j]))
        elif j and inserted[i, j]:
            j -= 1
            pairs.append((GAP, hypothesis[j]))
        else:
            i -= 1
            pairs.append((reference[i], GAP))
    return pairs[::-1]
