"""The cheapest edits that turn a reference into a hypothesis, and their counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import kaldialign
import numpy as np

from speechkit.runtime.arrays import Array

GAP = ""  # the other side of an insertion or a deletion
Pair: TypeAlias = tuple[str, str]  # (reference word, hypothesis word)

_MOST_CELLS = 1 << 22  # of a table of costs that is held whole
_PARTS = 64  # into which the rows of a larger table are cut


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
    # kaldialign holds the whole table. It offers sclite's costs too, but breaks their ties Kaldi's way.
    if not sclite and len(reference) * len(hypothesis) <= _MOST_CELLS:
        return kaldialign.align(reference, hypothesis, GAP)
    table, pairs = _EditTable(reference, hypothesis, sclite=sclite), list[Pair]()
    left_over = table.trace_back(0, len(reference), table.insertions, pairs)
    return [(GAP, word) for word in hypothesis[:left_over]] + pairs[::-1]


class _EditTable:
    """The least cost from each prefix of a reference (a row) to each prefix of a hypothesis (a column).

    Only a few rows are kept, and the others are worked out again, so memory grows with the length alone.
    """

    def __init__(self, reference: Sequence[str], hypothesis: Sequence[str], *, sclite: bool) -> None:
        self._reference, self._hypothesis, self._sclite = reference, hypothesis, sclite
        self._gap, self._substitution = (3, np.int32(4)) if sclite else (1, np.int32(1))
        self._ids = {word: number for number, word in enumerate(hypothesis)}
        self._hypothesis_ids = np.array([self._ids[word] for word in hypothesis], np.int32)
        self.insertions = self._gap * np.arange(len(hypothesis) + 1, dtype=np.int32)  # row 0

    def _next_row(self, costs: Array, row: int) -> Array:
        """The costs that follow the first few of `row`."""
        differs = self._hypothesis_ids[: len(costs) - 1] != self._ids.get(self._reference[row], -1)
        following, insertions = costs + self._gap, self.insertions[: len(costs)]
        np.minimum(following[1:], costs[:-1] + self._substitution * differs, out=following[1:])
        return np.minimum.accumulate(following - insertions) + insertions  # every run of insertions at once

    def trace_back(self, first: int, end: int, costs: Array, pairs: list[Pair]) -> int:
        """Follow the best path from the last column of the row `end` back to the row `first`.

        `costs` are those of the row `first`. It adds the pairs on the way to `pairs`, and returns the column
        that it reaches.
        """
        is_small = (end - first) * len(costs) <= _MOST_CELLS or end - first <= _PARTS
        step = 1 if is_small else -(-(end - first) // _PARTS)
        kept, column = [], len(costs) - 1
        for row in range(first, end):
            if (row - first) % step == 0:
                kept.append(costs)
            costs = self._next_row(costs, row)
        for row, before in zip(range(first, end, step)[::-1], kept[::-1], strict=True):
            if is_small:
                column, costs = self._leave_row(row, before, costs, column, pairs), before
            else:
                column = self.trace_back(row, min(row + step, end), before[: column + 1], pairs)
        return column

    def _leave_row(self, row: int, before: Array, costs: Array, column: int, pairs: list[Pair]) -> int:
        """Step back from `column` of `costs` to `before`, the costs of `row`. Returns the column there."""
        word = self._reference[row]
        while column:
            other, cost = self._hypothesis[column - 1], costs[column]
            may_pair = cost == before[column - 1] + self._substitution * (word != other)
            # Of equal edits, sclite prefers a pair, an insertion and a deletion, and Kaldi takes a pair last.
            if may_pair and self._sclite:
                pairs.append((word, other))
                return column - 1
            if cost == costs[column - 1] + self._gap:
                pairs.append((GAP, other))
                column -= 1
            elif cost == before[column] + self._gap:
                break
            else:
                pairs.append((word, other))
                return column - 1
        pairs.append((word, GAP))
        return column
