"""Shuffling more frames than memory holds: pieces of speech are dealt into pools, and each pool is shuffled.

A pool's size is fixed, so the order of the frames does not depend on how much memory there is.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from speechkit.io.store import Store, StoredArray, fetch_joined
from speechkit.runtime.arrays import Array, Frames, concatenated_ranges, offsets_of

POOL_BYTES = 256 << 20

_PER_ROW = 32  # bytes in a pool besides the frame: its target, and its place in the order
_LONGEST = 2000  # frames in a piece, so that even a pool of long recordings draws on hundreds of places
_BOOKKEEPING = 1000  # bytes for each piece


@dataclass(frozen=True)
class Piece:
    """A stretch of an utterance, with its context on both sides. Beyond an end, the end frame repeats."""

    frames: StoredArray
    pdfs: StoredArray  # of the frames that are not context
    left: int  # frames of context before those


def cut_pieces(frames: Frames, pdfs: Array, left: int, right: int, store: Store) -> list[Piece]:
    """Cut an utterance's `frames` (frames, dim) and `pdfs` (frames,) into pieces that are kept in `store`.

    Each piece has `left` and `right` frames of context.
    """
    pieces = []
    for start in range(0, len(frames), _LONGEST):
        targets = pdfs[start : start + _LONGEST].astype(np.int32)
        padded = frames.take(np.arange(start - left, start + len(targets) + right), axis=0, mode="clip")
        store.reserve(_BOOKKEEPING)
        pieces.append(Piece(store.keep(padded), store.keep(targets), left))
    return pieces


def frames_in(pieces: Sequence[Piece]) -> int:
    """The number of labelled frames in `pieces`, which leaves out their context."""
    return sum(len(piece.pdfs) for piece in pieces)


@dataclass(frozen=True)
class Pool:
    """Pieces that are in memory at one time."""

    pieces: Sequence[Piece]
    chosen: Array  # which of their examples to use, in order

    def shuffled(self, rng: np.random.Generator, most: int | None = None) -> Self:
        """This pool with its examples in a random order, and with at most `most` of them."""
        return replace(self, chosen=rng.permutation(self.chosen)[:most].copy())

    def packed(self) -> tuple[Frames, Array, Array]:
        """New arrays of the frames end to end, the target pdf of the window at each row, and the chosen rows.

        An example is named by the first row of its window, so its spliced input is one run of memory.
        """
        frames = fetch_joined([piece.frames for piece in self.pieces])
        starts = offsets_of(np.array([len(piece.frames) for piece in self.pieces]))[:-1]
        rows = concatenated_ranges(starts, np.array([len(piece.pdfs) for piece in self.pieces]))
        pdfs = np.zeros(len(frames), np.int64)
        pdfs[rows] = fetch_joined([piece.pdfs for piece in self.pieces])
        return frames.copy() if len(self.pieces) == 1 else frames, pdfs, rows[self.chosen]


def _pool_count(pieces: Sequence[Piece]) -> int:
    """The number of pools of POOL_BYTES that `pieces` need."""
    size = sum(len(piece.frames) for piece in pieces) * (4 * pieces[0].frames.shape[1] + _PER_ROW)
    return -(-size // POOL_BYTES)


def pools(pieces: Sequence[Piece], minibatch: int = 1) -> Iterator[Pool]:
    """Yield pools that hold every example of `pieces` once, in order.

    They are of about equal size, and all but the last hold whole minibatches.
    """
    starts = list(accumulate((len(piece.pdfs) for piece in pieces), initial=0))
    minibatches = starts[-1] // minibatch
    count = min(_pool_count(pieces), minibatches)
    cuts = [number * minibatches // count * minibatch for number in range(count)]
    for begin, end in pairwise([*cuts, starts[-1]]):
        first, last = bisect_right(starts, begin) - 1, bisect_left(starts, end)
        yield Pool(pieces[first:last], np.arange(begin - starts[first], end - starts[first], dtype=np.int32))


def shuffled_pools(pieces: Sequence[Piece], minibatch: int, rng: np.random.Generator) -> Iterator[Pool]:
    """Yield the pools of one epoch. Each is a random sample of the whole set, in a random order."""
    if _pool_count(pieces) > 1:
        pieces = [pieces[index] for index in rng.permutation(len(pieces))]
    return (pool.shuffled(rng) for pool in pools(pieces, minibatch))
