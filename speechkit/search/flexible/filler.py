"""Scores against a filler that stands for any sound, and needs no training.

At each frame the filler scores what the model's Kth best state does, as an online garbage model does. The
right words rank higher than that, and wrong ones about as high, whatever the model and however noisy the
recording. A steady sound such as music would favour a word that dwells in one state, so the filler may also
hold any one state, at a cost that a phone of ordinary length does not repay.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import kernel

_RANK = 0.08  # K, as a share of the pdfs
_LEAST_RANK = 2
_TRANSITION = 0.6  # nats that a frame of a word pays for its transitions, beyond one of a pause
_HOLD_COST = 0.2  # contrasts × seconds
_LEAST_CONTRAST = 0.5  # nats


@dataclass(frozen=True)
class FillerRatios:
    """Log-likelihoods less the filler's, which is the Kth best state's, silence's or a held state's."""

    pdfs: Array  # (rows, pdfs)
    any_word: Array  # (rows,) of the Kth best state: 0 or less
    silence: Array  # (rows,) of the best state of silence: 0 or less
    best: Array  # (rows,) of the best state of all

    @property
    def contrast(self) -> Array:
        """(rows,) How far the best state is above the Kth best."""
        return self.best - self.any_word

    @property
    def is_silent(self) -> Array:
        """(rows,) True where silence explains the frame nearly as well as any state does."""
        return self.best - self.silence < self.contrast / 2


def typical_contrast(contrast: Array, is_silent: Array) -> float:
    """The mean contrast of the rows that are not silent, in nats. It is the unit of every threshold.

    It grows with the model's dimensions and sharpness, and falls in noise.
    """
    return max(_LEAST_CONTRAST, float((contrast if is_silent.all() else contrast[~is_silent]).mean()))


@kernel
def _subtract_filler(scores: Array, filler: Array, cost: np.float32, held: Array) -> None:
    """Raise `filler` (rows,) to what holding a state gains, and subtract it from `scores` (rows, pdfs).

    `held` (pdfs,) is how far behind the filler's best path each state's is. It is never more than `cost`.
    """
    for time in range(len(scores)):
        row, gain = scores[time], filler[time]
        for pdf in range(len(row)):
            held[pdf] += row[pdf]
            gain = max(gain, held[pdf])
        filler[time] = gain
        for pdf in range(len(row)):
            held[pdf] = max(held[pdf] - gain, -cost)
            row[pdf] -= gain


def filler_ratios(
    model: AcousticModel, frames: Frames, row_shift: float, step: int = 1
) -> Iterator[FillerRatios]:
    """Yield the ratios of every pdf at every `step`th row of the scores of `frames`, in blocks.

    `row_shift` is the seconds between two rows.
    """
    count, stride, rows = model.hmms.tree.pdf_count, step, 0
    if model.scorer.is_framewise:
        frames, stride = frames[::step], 1
    place, held = max(0, count - max(_LEAST_RANK, round(_RANK * count))), np.full(count, -np.inf, np.float32)
    for block in model.scorer.log_likelihoods(frames, np.arange(count)):
        scores, rows = np.require(block[-rows % stride :: stride], np.float32, ["C", "W"]), rows + len(block)
        if not len(scores):
            continue
        ranked = np.partition(scores, place, axis=1)
        any_word, best = ranked[:, place] - _TRANSITION, ranked[:, place:].max(axis=1)
        silence = scores[:, model.hmms.is_silence].max(axis=1)
        filler, plain = np.maximum(any_word, silence), FillerRatios(scores, any_word, silence, best)
        cost = _HOLD_COST * typical_contrast(plain.contrast, plain.is_silent) / (step * row_shift)
        _subtract_filler(scores, filler, np.float32(cost), held)
        yield FillerRatios(scores, any_word - filler, silence - filler, best - filler)
