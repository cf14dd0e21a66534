"""Finding the sound that a transcript lacks, from the fillers of its alignment and from loudness."""

from collections.abc import Sequence

import numpy as np

from speechkit.features.pauses import STEPS_PER_SECOND
from speechkit.io.annotations.ctm import Interval
from speechkit.runtime.arrays import Array

_LABEL = "untranscribed"
_LONG_GAP = 1.5  # seconds between two words, in which loudness counts
_LEAST_LOUD = 1.0  # seconds
_BELOW_SPEECH, _ABOVE_BACKGROUND = 15.0, 5.0  # dB
_JOINED_GAP = 1.5  # seconds; two stretches that are closer are one, unless a word lies between them


def _loud_stretches(words: Sequence[Interval], levels: Array) -> list[tuple[float, float]]:
    """The stretches far from any of `words` that are nearly as loud as they are, in seconds.

    The model's silence explains steady noise at any level, so no filler takes that.
    """
    times = (np.arange(len(levels)) + 0.5) / STEPS_PER_SECOND
    gap_starts = np.array([0.0, *(word.end for word in words)])
    gap_ends = np.array([*(word.start for word in words), len(levels) / STEPS_PER_SECOND])
    gap = np.searchsorted(gap_starts, times, side="right") - 1
    in_word = times >= gap_ends[gap]
    in_long_gap = ~in_word & (gap_ends - gap_starts > _LONG_GAP)[gap]
    if not in_word.any():
        return []
    background = np.quantile(levels[~in_long_gap], 0.1)
    least = max(np.median(levels[in_word]) - _BELOW_SPEECH, background + _ABOVE_BACKGROUND)
    edges = np.flatnonzero(np.diff(in_long_gap & (levels > least), prepend=False, append=False))
    return [
        (
            max(start / STEPS_PER_SECOND, gap_starts[gap[start]]),
            min(end / STEPS_PER_SECOND, gap_ends[gap[start]]),
        )
        for start, end in edges.reshape(-1, 2).tolist()
        if end - start >= _LEAST_LOUD * STEPS_PER_SECOND
    ]


def untranscribed_sound(
    fillers: Sequence[tuple[float, float]], words: Sequence[Interval], levels: Array | None
) -> tuple[Interval, ...]:
    """The stretches of an utterance with sound but no word, from its `fillers` and any `levels` in dB."""
    stretches = sorted([*fillers, *(() if levels is None else _loud_stretches(words, levels))])
    word_starts, joined = np.array([word.start for word in words]), list[Interval]()
    for start, end in stretches:
        is_same_gap = joined and not np.diff(np.searchsorted(word_starts, [joined[-1].start, start]))
        if is_same_gap and start < joined[-1].end + _JOINED_GAP:
            start, end = joined[-1].start, max(end, joined.pop().end)
        joined.append(Interval(_LABEL, float(start), float(end)))
    return tuple(joined)
