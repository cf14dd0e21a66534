"""Anchors: the places where a long recording and its transcript surely agree.

Each three seconds of speech is matched, with no pruning, against every place in a window of the text. Where
one such segment ends at the place at which the next begins, that is an anchor: by chance they would lie far
apart. The longest chain of anchors that runs forward in both time and text is kept. A stretch that does not
match therefore costs only its own anchors.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from speechkit.graph.pronouncer import UNKNOWN_WORD
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE, UNKNOWN
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.parallel import map_ordered
from speechkit.search.flexible.filler import filler_ratios, typical_contrast
from speechkit.search.flexible.task import FlexibleTask, Stretches

_STEP = 0.02  # seconds between the rows that are scored
_BLOCK = 20.0  # seconds that are scored at once
_SEGMENT = 150  # steps
_OVERLAP = 50  # steps on each side of an anchor that both of its pieces take
_PAUSE = 5  # steps that are kept of a pause
_FLOOR = -2.0  # contrasts; no frame counts as worse, since only one pronunciation is tried
_LEAST_FIT = 0.05  # contrasts for each step
_AGREEMENT = 9  # states between one segment's end and the next one's start
_NEAR, _WIDE = 3000, 24_000  # states of text that are searched: some 80 s, and 10 minutes
_DISTANCE_COST = 0.25  # contrasts for each doubling of the distance; more would make segments meet by chance
_LEAST_GAP = 25.0  # seconds without an anchor that are worth a search


class Anchor(NamedTuple):
    """The word `word` is said at `row`, and the speech agrees with the text from `first_row` to `end_row`."""

    row: int
    word: int
    first_row: int
    end_row: int


@dataclass(frozen=True)
class _StateChain:
    """A transcript as one chain of HMM states, in the likeliest pronunciation of each word."""

    columns: Array  # (states,) the pdf, or for an unknown word the column after the last pdf
    pause_bias: Array  # (states,) 0 where a word ends and silence may follow, and otherwise -inf
    first_state: Array  # (words + 1,)

    @classmethod
    def of(cls, task: FlexibleTask, hmms: Hmms) -> Self:
        likeliest = {
            word: min(task.pronouncer.pronunciations(word) or UNKNOWN_WORD, key=lambda variant: variant.cost)
            for word in set(task.words)
        }
        labels = [likeliest[word].labels for word in task.words]
        phone, position = np.divmod(np.concatenate(labels) - 1, POSITIONS)
        beside = hmms.as_neighbour(phone, position)
        contexts = np.column_stack(
            [np.append(SILENCE, beside[:-1]), np.append(beside[1:], SILENCE), position]
        )
        sizes = hmms.phones.state_counts[phone]
        states = concatenated_ranges(hmms.phones.first_state[phone], sizes)
        columns = hmms.tree.pdfs(states, contexts.repeat(sizes, axis=0))
        columns[(phone == UNKNOWN).repeat(sizes)] = hmms.tree.pdf_count
        first_state = offsets_of(sizes)[offsets_of(np.array([len(word) for word in labels]))]
        pause_bias = np.full(len(columns), -np.inf, np.float32)
        pause_bias[first_state[1:] - 1] = 0
        return cls(columns.astype(np.uint32), pause_bias, first_state)


class _Segment(NamedTuple):
    """Some steps of speech, with the middle of each pause left out."""

    rows: Array  # (steps,)
    scores: Array  # (steps, pdfs + 2) in contrasts: each pdf, then any word, then silence


def _segments(
    task: FlexibleTask, stretches: Stretches, start: int, end: int, jobs: int
) -> Iterator[_Segment]:
    """Yield the speech between the rows `start` and `end`, in segments of _SEGMENT steps."""
    step = task.rows_in(_STEP)
    block = step * (task.rows_in(_BLOCK) // step)

    def score(first: int) -> _Segment:
        parts = list(filler_ratios(*stretches(first, min(first + block, end)), task.row_shift, step))
        is_silent = np.concatenate([part.is_silent for part in parts])
        unit = typical_contrast(np.concatenate([part.contrast for part in parts]), is_silent)
        scores = np.concatenate([np.column_stack([part.pdfs, part.any_word, part.silence]) for part in parts])
        steps = np.arange(len(scores))
        kept = steps - np.maximum.accumulate(np.where(is_silent, -_PAUSE - 1, steps)) <= _PAUSE
        return _Segment(first + step * steps[kept], np.maximum(scores[kept] / np.float32(unit), _FLOOR))

    waiting: list[_Segment] = []
    for scored in map_ordered(score, range(start, end, block), jobs=jobs):
        rows, scores = map(np.concatenate, zip(*waiting, scored, strict=True))
        whole = len(rows) // _SEGMENT * _SEGMENT
        for first in range(0, whole, _SEGMENT):
            yield _Segment(rows[first : first + _SEGMENT], scores[first : first + _SEGMENT])
        waiting = [_Segment(rows[whole:], scores[whole:])]


@kernel
def _match(scores: Array, columns: Array, pause_bias: Array, totals: Array, origins: Array) -> None:
    """Viterbi search of a segment's `scores` along a chain of states, from every start at once.

    A step stays or moves on by one or two states. `totals` and `origins` have two rows that take turns, and
    two columns before the first state. Row 0 holds each start's score and number, and after an even number of
    steps the best path's score and start for each end.
    """
    for step in range(len(scores)):
        row, silence = scores[step], scores[step, -1]
        before, after = totals[step % 2], totals[1 - step % 2]
        origin_before, origin_after = origins[step % 2], origins[1 - step % 2]
        for state in range(len(columns)):
            two_back, one_back, here = np.uint64(state), np.uint64(state + 1), np.uint64(state + 2)
            best, origin = before[here], origin_before[here]
            total, other = before[one_back], origin_before[one_back]
            best, origin = max(best, total), other if total > best else origin
            total, other = before[two_back], origin_before[two_back]
            best, origin = max(best, total), other if total > best else origin
            after[here] = best + max(row[columns[two_back]], silence + pause_bias[two_back])
            origin_after[here] = origin


def _best_match(
    segment: _Segment, chain: _StateChain, window: Array, expected: int
) -> tuple[int, int, float]:
    """The first and last state of the segment's best match among the states `window`, and its fit.

    Of places that fit alike, as in a text that repeats itself, the one nearest after `expected` wins.
    """
    distances = np.where(window < expected, 4, 1) * np.abs(window - expected)
    start_scores = -_DISTANCE_COST * np.log2(1 + distances / _AGREEMENT)
    totals, origins = (
        np.full((2, len(window) + 2), -1e30, np.float32),
        np.zeros((2, len(window) + 2), np.int32),
    )
    totals[0, 2:], origins[0, 2:] = start_scores, np.arange(len(window))
    _match(segment.scores, chain.columns[window], chain.pause_bias[window], totals, origins)
    last = int(totals[0, 2:].argmax())
    first = origins[0, 2 + last]
    return int(window[first]), int(window[last]), float(totals[0, 2 + last] - start_scores[first]) / _SEGMENT


def _window(position: int, lost: int, low: int, high: int) -> Array:
    """The states from `low` to `high` to search, `lost` segments after the last anchor, at `position`.

    Once the place is lost, the window widens and takes in the end, which leads up to the next known anchor.
    At longer and longer intervals, two segments are sought in the whole text.
    """
    patience = max(4, (high - low) // (4 * _WIDE))  # so that a longer text is scanned less often
    if lost >= patience and min(lost % (16 * patience), lost - (1 << (lost.bit_length() - 1))) < 2:
        return np.arange(low, high)
    reach = _NEAR if lost < 2 else _WIDE
    near = np.arange(max(low, position - reach // 4), min(high, position + reach))
    return near if lost < 2 else np.append(near, np.arange(max(position + reach, high - reach // 2), high))


def _candidates(segments: Iterator[_Segment], chain: _StateChain, low: int, high: int) -> Iterator[Anchor]:
    """Yield an anchor wherever two segments in a row fit the states from `low` to `high`, and meet."""
    position, lost, previous = low, 0, None
    for segment in segments:
        expected = position if previous is None else previous[1]
        first, last, fit = _best_match(segment, chain, _window(position, lost, low, high), expected)
        lost += 1
        if fit > _LEAST_FIT and previous is not None and abs(first - previous[1]) <= _AGREEMENT:
            word = int(np.searchsorted(chain.first_state, first, side="right")) - 1
            yield Anchor(int(segment.rows[0]), word, previous[0], int(segment.rows[_OVERLAP]))
            position, lost = last, 0
        previous = (int(segment.rows[-_OVERLAP]), last) if fit > _LEAST_FIT else None


def longest_chain(anchors: Sequence[Anchor]) -> list[Anchor]:
    """The most of `anchors`, which are in order of time, whose words also rise."""
    last_words: list[int] = []  # of the best chain of each length
    ends: list[int] = []
    before = []
    for number, anchor in enumerate(anchors):
        length = bisect_left(last_words, anchor.word)
        before.append(ends[length - 1] if length else -1)
        last_words[length : length + 1], ends[length : length + 1] = [anchor.word], [number]
    chain, number = [], ends[-1] if ends else -1
    while number >= 0:
        chain.append(anchors[number])
        number = before[number]
    return chain[::-1]


def with_ends(task: FlexibleTask, anchors: Sequence[Anchor]) -> list[Anchor]:
    """`anchors`, between two that stand for the start and the end of the utterance."""
    return [Anchor(0, 0, 0, 0), *anchors, Anchor(task.rows, len(task.words), task.rows, task.rows)]


def find_anchors(
    task: FlexibleTask, stretches: Stretches, hmms: Hmms, known: Sequence[Anchor], jobs: int
) -> list[Anchor]:
    """The `known` anchors of an utterance, and those that a search of the long gaps between them adds."""
    gaps = [
        (before, after)
        for before, after in pairwise(with_ends(task, known))
        if after.row - before.row > task.rows_in(_LEAST_GAP) and after.word - before.word > 2
    ]
    anchors, chain = list(known), _StateChain.of(task, hmms) if gaps else None
    for before, after in gaps:
        assert chain is not None
        low, high = chain.first_state[[before.word, after.word]].tolist()
        candidates = _candidates(_segments(task, stretches, before.row, after.row, jobs), chain, low, high)
        anchors += longest_chain([anchor for anchor in candidates if anchor.word > before.word])
    return sorted(anchors)
