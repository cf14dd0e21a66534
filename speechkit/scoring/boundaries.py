"""The boundaries of a marked tier, and the aligned boundary that stands for each.

A boundary is the start of a word or phone, or its end if a pause follows. A dictionary's phones are not
those that were said, so a boundary has a counterpart only if the labels on both its sides have.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.scoring.label_matching import WORD, Label, describe_phones, match_labels

TOUCHING = 1e-6  # seconds; intervals that are no further apart have no pause between them
_STRAY = 0.5  # seconds by which a phone's distance from its match may exceed that of both its neighbours
_FEWEST_UNMARKED = 5  # aligned intervals in a gap of the marked tier, for it to be more than a pause


@dataclass(frozen=True)
class BoundaryPair:
    """An aligned boundary, which is the start or the end of the interval `index`, and its marked time."""

    index: int
    is_end: bool
    marked_time: float

    def aligned_time(self, aligned: Sequence[Interval]) -> float:
        return aligned[self.index].end if self.is_end else aligned[self.index].start


class MarkedBoundary(NamedTuple):
    """A marked boundary, with the labels beside it ("" for a pause), and its counterpart if it has one."""

    time: float
    before: str
    after: str
    pair: BoundaryPair | None


def _within_marked_parts(marked: Sequence[Interval], aligned: Sequence[Interval]) -> Sequence[int]:
    """The indices of the `aligned` intervals to match: all, unless only parts of the recording are marked.

    That shows in gaps of the marked tier that hold many aligned intervals, without which the two tiers are
    much nearer in length.
    """
    if not marked or not aligned:
        return range(len(aligned))
    starts, ends = np.array([(interval.start, interval.end) for interval in marked]).T
    middles = np.array([(interval.start + interval.end) / 2 for interval in aligned])
    gaps = np.searchsorted(starts, middles, side="right")  # each is named by the interval that follows it
    in_gap = middles > np.append(-np.inf, ends)[gaps]
    counts = np.bincount(gaps, weights=in_gap)
    kept = np.flatnonzero(~in_gap | (counts[gaps] < _FEWEST_UNMARKED))
    is_nearer = abs(len(kept) - len(marked)) < abs(len(aligned) - len(marked)) / 2
    return kept.tolist() if is_nearer else range(len(aligned))


def _strays(
    marked: Sequence[Interval], aligned: Sequence[Interval], matches: Mapping[int, int]
) -> Iterator[int]:
    """Yield the marked indices of matches that stand alone far off, beside an insertion or a deletion.

    Such a phone has met its like by chance, across a pause: `an | da` against `and | the`.
    """
    pairs = sorted(matches.items())
    distances = [abs(marked[i].start - aligned[j].start) for i, j in pairs]
    for place in range(1, len(pairs) - 1):
        (first_i, first_j), (i, _), (last_i, last_j) = pairs[place - 1 : place + 2]
        is_beside_edit = (last_i - first_i, last_j - first_j) != (2, 2)
        if is_beside_edit and distances[place] > max(distances[place - 1], distances[place + 1]) + _STRAY:
            yield i


def match_intervals(
    marked: Sequence[Interval],
    aligned: Sequence[Interval],
    marked_labels: Mapping[str, Label],
    aligned_labels: Mapping[str, Label],
) -> dict[int, int]:
    """As `match_labels`, for a tier of which perhaps only some stretches are marked, and without strays."""
    kept = _within_marked_parts(marked, aligned)
    matches = match_labels(marked, [aligned[index] for index in kept], marked_labels, aligned_labels)
    matches = {i: kept[j] for i, j in matches.items()}
    strays = {
        i for i in _strays(marked, aligned, matches) if marked_labels[marked[i].label].broad_class != WORD
    }
    return {i: j for i, j in matches.items() if i not in strays}


def marked_boundaries(
    marked: Sequence[Interval], aligned_count: int, matches: Mapping[int, int]
) -> Iterator[MarkedBoundary]:
    """Yield each boundary of `marked` in turn, given its `matches` among so many aligned intervals."""
    for i, interval in enumerate(marked):
        j, is_first, is_last = matches.get(i), i == 0, i == len(marked) - 1
        start = end = None
        follows_pause = is_first or interval.start > marked[i - 1].end + TOUCHING
        if j is not None:
            if j == 0 if is_first else follows_pause or matches.get(i - 1) == j - 1:
                start = BoundaryPair(j, False, interval.start)
            if not is_last or j == aligned_count - 1:
                end = BoundaryPair(j, True, interval.end)
        yield MarkedBoundary(
            interval.start, "" if follows_pause else marked[i - 1].label, interval.label, start
        )
        if is_last or marked[i + 1].start > interval.end + TOUCHING:
            yield MarkedBoundary(interval.end, interval.label, "", end)


def match_boundaries(marked: Sequence[Interval], aligned: Sequence[Interval]) -> list[BoundaryPair]:
    """The boundaries of `aligned` that stand for boundaries of `marked`, in order.

    Both are phones without pauses, each in any alphabet. Words work too, since equal labels always match.
    """
    marked_labels, aligned_labels = (
        describe_phones({item.label for item in tier}) for tier in (marked, aligned)
    )
    matches = match_intervals(marked, aligned, marked_labels, aligned_labels)
    return [pair for *_, pair in marked_boundaries(marked, len(aligned), matches) if pair is not None]
