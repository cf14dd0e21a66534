"""Verifying one phone: its best score over a stretch of frames, with a penalty on each state's duration."""

from typing import NamedTuple, Self

import numpy as np

from speechkit.models.durations import Durations
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel


class Penalties(NamedTuple):
    """A state that lasts d frames adds `peaks` − `curvatures` × (d − `means`)²: a weighted log-density."""

    limits: Array  # (units, 2) whole frames
    means: Array  # (units, states)
    curvatures: Array
    peaks: Array

    @classmethod
    def of(cls, durations: Durations | None, weight: float) -> Self:
        if durations is None:
            return cls(np.zeros((0, 2), np.int64), *np.zeros((3, 0, 0)))
        least, most = np.clip(durations.limits, 1, 2**31).T
        # However fast the speech, each state takes a frame.
        most = np.maximum(np.ceil(most - 1e-6), np.count_nonzero(durations.means, axis=1))
        variances = durations.variances.astype(np.float64)
        return cls(
            np.column_stack([np.floor(least + 1e-6), most]).astype(np.int64),
            durations.means.astype(np.float64),
            weight / (2 * variances),
            -weight / 2 * np.log(2 * np.pi * variances),
        )


@kernel
def score_lengths(
    scores: Array,
    last: int,
    pdfs: Array,
    transitions: Array,
    penalties: Penalties,
    unit: int,
    best: Array,
    scratch: Array,
) -> None:
    """Set `best[d]` to the phone's score over the d frames that end with `last`. `scratch` has two such rows.

    The penalty is a parabola, so each place where a state could end is a line in the state's length, and
    their upper envelope gives every length in one sweep.
    """
    best[:], best[0] = -np.inf, 0.0
    slopes, heights = scratch[0], scratch[1]
    for state in range(len(pdfs) - 1, -1, -1):
        pdf, bend, mean = pdfs[state], penalties.curvatures[unit, state], penalties.means[unit, state]
        stay = transitions[pdf, 0]
        once = transitions[pdf, 1] - stay + penalties.peaks[unit, state]
        total, later, low, high = 0.0, best[0], 0, 0
        best[0] = -np.inf
        for length in range(1, len(best)):
            if later > -np.inf:
                slope = length - 1.0
                height = later - total - bend * slope * slope
                while high - low > 1 and (height - heights[high - 1]) * (
                    slopes[high - 1] - slopes[high - 2]
                ) >= (heights[high - 1] - heights[high - 2]) * (slope - slopes[high - 1]):
                    high -= 1
                slopes[high], heights[high] = slope, height
                high += 1
            total += scores[last + 1 - length, pdf] + stay
            later, best[length] = best[length], -np.inf
            if high:
                x = 2 * bend * (length - mean)
                while (
                    high - low > 1
                    and heights[low + 1] + x * slopes[low + 1] >= heights[low] + x * slopes[low]
                ):
                    low += 1
                best[length] = heights[low] + x * slopes[low] - bend * (length - mean) ** 2 + total + once


@kernel
def state_lengths(scores: Array, pdfs: Array, transitions: Array) -> Array:
    """The frames of each state on the best path through all of `scores`, with no penalty."""
    best = np.full(len(pdfs), -np.inf)
    arrived = np.zeros((len(scores), len(pdfs)), np.bool_)
    best[0] = scores[0, pdfs[0]]
    for time in range(1, len(scores)):
        for state in range(len(pdfs) - 1, -1, -1):
            best[state] += transitions[pdfs[state], 0]
            moved = best[state - 1] + transitions[pdfs[state - 1], 1] if state else -np.inf
            if moved > best[state]:
                best[state], arrived[time, state] = moved, True
            best[state] += scores[time, pdfs[state]]
    lengths, state = np.zeros(len(pdfs), np.int64), len(pdfs) - 1
    for time in range(len(scores) - 1, -1, -1):
        lengths[state] += 1
        state -= arrived[time, state]
    return lengths
