"""Verifying one phone: its best score over a stretch of frames, with a penalty on each state's duration."""

from typing import NamedTuple

import numpy as np

from speechkit.models.durations import Durations
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel


class DurationPenalties(NamedTuple):
    """The duration penalty: a state that lasts d frames adds `peaks` − `curvatures` × (d − `means`)²."""

    limits: Array  # (units, 2) the least and the greatest duration of the phone, in whole frames
    means: Array  # (units, states)
    curvatures: Array  # (units, states)
    peaks: Array  # (units, states)


def duration_penalties(durations: Durations | None, weight: float) -> DurationPenalties:
    """The penalty on each state's duration (Hirata et al., 1989, §3.3), or an empty one with no `durations`.

    The paper gives no formula. Here a state that lasts d frames adds `weight` × log N(d; mean, variance) to
    the score, and the whole phone must keep within its least and greatest duration.
    """
    if durations is None:
        return DurationPenalties(np.zeros((0, 2), np.int64), *np.zeros((3, 0, 0)))
    least, most = np.clip(durations.limits, 1, 2**31).T
    # However fast the speech, each state takes a frame.
    most = np.maximum(np.ceil(most - 1e-6), np.count_nonzero(durations.means, axis=1))
    variances = durations.variances.astype(np.float64)
    return DurationPenalties(
        np.column_stack([np.floor(least + 1e-6), most]).astype(np.int64),
        durations.means.astype(np.float64),
        weight / (2 * variances),
        -weight / 2 * np.log(2 * np.pi * variances),
    )


@kernel
def score_phone_durations(
    log_likelihoods: Array,
    last_frame: int,
    pdfs: Array,
    transitions: Array,
    penalties: DurationPenalties,
    unit: int,
    best: Array,
    scratch: Array,
) -> None:
    """Set `best[d]` to a phone's Viterbi score over the d frames up to `last_frame`, with §3.3's penalty.

    `log_likelihoods` is (frames, pdfs), `pdfs` has the pdf of each of the phone's states, and `unit` is its
    row in `penalties`. `transitions` is (pdfs, 2), for staying and leaving. `scratch` has two rows as long as
    `best`.

    The penalty is a parabola, so each frame at which a state could end is a line in the state's length, and
    the upper envelope of those lines gives every length in one sweep.
    """
    best[:], best[0] = -np.inf, 0.0
    slopes, heights = scratch[0], scratch[1]
    for state in range(len(pdfs) - 1, -1, -1):
        pdf, curvature, mean = pdfs[state], penalties.curvatures[unit, state], penalties.means[unit, state]
        stay = transitions[pdf, 0]
        exit_score = transitions[pdf, 1] - stay + penalties.peaks[unit, state]
        state_score, later_states, low, high = 0.0, best[0], 0, 0
        best[0] = -np.inf
        for length in range(1, len(best)):
            if later_states > -np.inf:
                slope = length - 1.0
                height = later_states - state_score - curvature * slope * slope
                while high - low > 1 and (height - heights[high - 1]) * (
                    slopes[high - 1] - slopes[high - 2]
                ) >= (heights[high - 1] - heights[high - 2]) * (slope - slopes[high - 1]):
                    high -= 1
                slopes[high], heights[high] = slope, height
                high += 1
            state_score += log_likelihoods[last_frame + 1 - length, pdf] + stay
            later_states, best[length] = best[length], -np.inf
            if high:
                x = 2 * curvature * (length - mean)
                while (
                    high - low > 1
                    and heights[low + 1] + x * slopes[low + 1] >= heights[low] + x * slopes[low]
                ):
                    low += 1
                envelope = heights[low] + x * slopes[low]
                best[length] = envelope - curvature * (length - mean) ** 2 + state_score + exit_score


@kernel
def align_states(log_likelihoods: Array, pdfs: Array, transitions: Array) -> Array:
    """(states,) The frames spent in each state of one phone, on its best path through `log_likelihoods`.

    `log_likelihoods` is (frames, pdfs), and `pdfs` has the pdf of each state. `transitions` (pdfs, 2) are
    the log-probabilities of staying and of leaving. No duration penalty applies.
    """
    best = np.full(len(pdfs), -np.inf)
    entered = np.zeros((len(log_likelihoods), len(pdfs)), np.bool_)
    best[0] = log_likelihoods[0, pdfs[0]]
    for time in range(1, len(log_likelihoods)):
        for state in range(len(pdfs) - 1, -1, -1):
            best[state] += transitions[pdfs[state], 0]
            moved = best[state - 1] + transitions[pdfs[state - 1], 1] if state else -np.inf
            if moved > best[state]:
                best[state], entered[time, state] = moved, True
            best[state] += log_likelihoods[time, pdfs[state]]
    lengths, state = np.zeros(len(pdfs), np.int64), len(pdfs) - 1
    for time in range(len(log_likelihoods) - 1, -1, -1):
        lengths[state] += 1
        state -= entered[time, state]
    return lengths
