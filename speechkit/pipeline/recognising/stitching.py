"""Joining the CTC scores of overlapping windows, so that no token is lost or doubled at a cut."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from speechkit.runtime.arrays import Array

_LONG_PASSAGE = 2000  # frames, after which a passage ends at the next seam between words
_LONGEST_PASSAGE = 15_000  # frames, after which it ends at any seam
_QUIET_REACH = 3  # frames on each side of a seam that is in no token


class Scores(NamedTuple):
    """The network's output for a stretch of an utterance."""

    start: int  # frames
    logits: Array  # (frames, tokens)
    overlaps: bool = False  # whether it begins before the last one's end


def find_seam(first: Array, second: Array, blank: int, delimiter: int | None) -> int:
    """The frame from which to take `second` and not `first`, which score the same (frames, tokens).

    Two windows may place a token a frame apart, so the seam is the frame nearest the middle in which both
    have the same one, and best the `delimiter` of words. Failing that, it is where both are surest of none.
    """
    ours, theirs = first.argmax(axis=1), second.argmax(axis=1)
    off_centre = np.abs(np.linspace(-1, 1, len(ours)))
    agree = (ours == theirs) & (ours != blank) & (off_centre < 0.6)
    if agree.any():
        return int(np.where(agree, off_centre + (ours != delimiter), np.inf).argmin())
    busy = np.convolve((ours != blank) | (theirs != blank), np.ones(2 * _QUIET_REACH + 1))
    return int((busy[_QUIET_REACH:-_QUIET_REACH] + off_centre).argmin())


def stitch(windows: Iterable[Scores], blank: int, delimiter: int | None) -> Iterator[Scores]:
    """Yield the passages of an utterance: the runs of overlapping `windows`, joined.

    Speech that never pauses is divided between words, which keeps memory flat.
    """
    passage = None
    for window in windows:
        if passage is not None and window.overlaps:
            shared = passage.logits[window.start - passage.start :][: len(window.logits)]
            seam = find_seam(shared, window.logits[: len(shared)], blank, delimiter)
            head, tail = passage.logits[: window.start - passage.start + seam], window.logits[seam:]
            is_between_words = tail[0].argmax() == delimiter
            if len(head) > (_LONG_PASSAGE if is_between_words else _LONGEST_PASSAGE):
                yield Scores(passage.start, head)
                passage = Scores(window.start + seam, tail)
            else:
                passage = Scores(passage.start, np.concatenate([head, tail]))
            continue
        if passage is not None:
            yield passage
        passage = window
    if passage is not None:
        yield passage
