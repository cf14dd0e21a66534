"""Cutting an utterance into overlapping pieces at its anchors, and joining what is found in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.flexible.anchors import Anchor, with_ends
from speechkit.search.flexible.task import FlexibleTask

WORD = np.dtype([("word", "i4"), ("start", "i4"), ("end", "i4"), ("confidence", "f4")])
# A phone's `shifts` are the rows from its start and its end to their posterior means.
PHONE = np.dtype([("word", "i4"), ("start", "i4"), ("end", "i4"), ("phone", "i4"), ("shifts", "f4", 2)])
MOST_CELLS = 8_000_000  # rows × words; a larger piece is searched with pruning

_PIECE, _LONGEST = 11.0, 1200.0  # seconds, at least and at most
WORD_MARGIN = 8  # words beyond an anchor that its pieces may take
_TAIL, _TAIL_WORDS = 20.0, 100  # seconds and words at the end of a piece that is too large
_HEAD, _HEAD_WORDS = 60.0, 300  # the same at the start of a piece that has to serve as a sample
_CLOSE, _CLOSE_WORDS = 3.0, 30  # seconds between the stretches of two close anchors, and words
_LEAST_SURE = 4.0  # seconds


class Piece(NamedTuple):
    """Rows and words of an utterance that are searched together. It takes over at `join_row`."""

    first_row: int
    end_row: int
    first_word: int
    end_word: int
    join_row: int

    @property
    def cells(self) -> int:
        """The size of an exact search of it."""
        return (self.end_row - self.first_row) * (self.end_word - self.first_word)

    @property
    def middle(self) -> int:
        """The row half way through it."""
        return (self.first_row + self.end_row) // 2


@dataclass(frozen=True)
class Matches:
    """What was found in a piece or a whole utterance, in order. Words and rows count from its very start."""

    words: Array  # of WORD
    phones: Array  # of PHONE
    untranscribed: Array  # (stretches, 2) the first and end row

    def between(self, first_row: int, end_row: int) -> "Matches":
        """The words that start within these rows, their phones, and the untranscribed sound among them."""
        words = self.words[(self.words["start"] >= first_row) & (self.words["start"] < end_row)]
        stretches = self.untranscribed.clip(first_row, end_row)
        phones = self.phones[np.isin(self.phones["word"], words["word"])]
        return Matches(words, phones, stretches[stretches[:, 0] < stretches[:, 1]])


def _between(task: FlexibleTask, start: Anchor, end: Anchor) -> Piece:
    """The piece from one anchor to another, and a little beyond both."""
    words = max(0, start.word - WORD_MARGIN), min(len(task.words), end.word + WORD_MARGIN)
    return Piece(start.first_row, end.end_row, *words, start.row)


def _is_close(task: FlexibleTask, anchor: Anchor, following: Anchor) -> bool:
    """Whether no segment of speech between two anchors failed to match."""
    return (
        following.first_row - anchor.end_row < task.rows_in(_CLOSE)
        and 0 < following.word - anchor.word < _CLOSE_WORDS
    )


def _confirmed(task: FlexibleTask, anchors: Sequence[Anchor]) -> list[Anchor]:
    """The anchors that are safe to cut at. A lone one may be chance, and serves only in a long gap."""
    kept = [with_ends(task, ())[0]]
    for number, anchor in enumerate(anchors):
        around = anchors[max(0, number - 1) : number + 2]
        has_neighbour = any(_is_close(task, *pair) for pair in pairwise(around) if anchor in pair)
        if has_neighbour or anchor.row - kept[-1].row > task.rows_in(_HEAD):
            kept.append(anchor)
    return kept[1:]


def _windows(task: FlexibleTask, piece: Piece) -> list[Piece]:
    """The piece itself or, if it would take too much memory, parts of it that share its words out evenly."""
    count, overlap = 1 + (piece.end_row - piece.first_row) // task.rows_in(_LONGEST), task.rows_in(_TAIL)
    rows = np.linspace(piece.first_row, piece.end_row, count + 1).astype(int).tolist()
    words = np.linspace(piece.first_word, piece.end_word, count + 1).astype(int).tolist()
    return [
        Piece(
            max(piece.first_row, rows[n] - overlap),
            min(piece.end_row, rows[n + 1] + overlap),
            max(piece.first_word, words[n] - _HEAD_WORDS),
            min(piece.end_word, words[n + 1] + _HEAD_WORDS),
            rows[n] if n else piece.join_row,
        )
        for n in range(count)
    ]


def cut_pieces(task: FlexibleTask, anchors: Sequence[Anchor]) -> list[Piece]:
    """Overlapping pieces that cover the utterance, cut at some of its anchors."""
    first, *inner, last = with_ends(task, _confirmed(task, anchors))
    cuts, least = [first], task.rows_in(_PIECE)
    for anchor, following in pairwise([*inner, last]):
        # An anchor before a long gap is a cut too, so that the search of that gap is as small as can be.
        before_gap = following.row - anchor.row > least and anchor.first_row > cuts[-1].end_row
        if before_gap or (anchor.row - cuts[-1].row >= least and last.row - anchor.row >= least // 2):
            cuts.append(anchor)
    pieces = []
    for start, end in pairwise([*cuts, last]):
        pieces += _windows(task, _between(task, start, end))
        piece = pieces[-1]
        tail_row = end.first_row - task.rows_in(_TAIL)
        if piece.cells > MOST_CELLS and tail_row > piece.first_row + least:
            # A pruned search may never cross a long run of unspoken words, so what follows gets a piece.
            tail_word = max(piece.first_word, end.word - _TAIL_WORDS)
            pieces.append(Piece(tail_row, piece.end_row, tail_word, piece.end_word, tail_row + least // 2))
    return pieces


def sure_pieces(task: FlexibleTask, anchors: Sequence[Anchor]) -> list[Piece]:
    """The pieces of an utterance that are likeliest to match their words, to learn its speaker from.

    They lie between close anchors. With too few of those, they are the first part of every piece.
    """
    runs: list[list[Anchor]] = []
    for anchor in _confirmed(task, anchors):
        is_close = runs and _is_close(task, runs[-1][-1], anchor)
        if is_close and anchor.row - runs[-1][0].row < task.rows_in(_PIECE):
            runs[-1].append(anchor)
        else:
            runs.append([anchor])
    sure = [_between(task, run[0], run[-1]) for run in runs]
    if sum(piece.end_row - piece.first_row for piece in sure) >= task.rows_in(_LEAST_SURE):
        return sure
    return [
        piece._replace(end_row=end_row, end_word=min(piece.end_word, piece.first_word + _HEAD_WORDS))
        if (end_row := piece.first_row + task.rows_in(_HEAD)) < piece.end_row
        else piece
        for piece in cut_pieces(task, anchors)
    ]


def _join_row(earlier: Matches, later: Matches, near: int) -> int | None:
    """The row nearest to `near` at which both pieces start the same word, or None if they never do."""
    _, ours, theirs = np.intersect1d(earlier.words["word"], later.words["word"], return_indices=True)
    starts = earlier.words["start"][ours]
    agreed = starts[starts == later.words["start"][theirs]]
    return int(agreed[np.abs(agreed - near).argmin()]) if len(agreed) else None


def join_pieces(searched: Iterable[tuple[Piece, Matches]]) -> Matches:
    """One utterance's matches from those of its pieces, which hand over at a word on which they agree."""
    parts: list[Matches] = []
    endless, last_word, last_row = 2**31 - 1, -1, 0
    for piece, matches in searched:
        if parts:
            earlier, row = parts[-1], _join_row(parts[-1], matches, piece.join_row)
            onward = matches.words["start"][matches.words["start"] >= piece.join_row]
            parts[-1] = earlier.between(0, int(onward.min(initial=endless)) if row is None else row)
            if len(parts[-1].words):
                last_word, last_row = parts[-1].words[["word", "end"]][-1].tolist()
            if row is None:  # the later piece goes on from where the earlier one is cut off
                repeated = matches.words["end"][matches.words["word"] <= last_word]
                stretch_end = parts[-1].untranscribed[:, 1].max(initial=piece.first_row)
                row = max(last_row, stretch_end, repeated.max(initial=0))
            matches = matches.between(row, endless)
        parts.append(matches)
    return Matches(
        *map(np.concatenate, zip(*((p.words, p.phones, p.untranscribed) for p in parts), strict=True))
    )
