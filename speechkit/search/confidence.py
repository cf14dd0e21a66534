"""Confidence: how well a path's phones explain the frames, and a recognised word's posterior in a lattice."""

from dataclasses import dataclass, replace

import numpy as np

from speechkit.graph.context import PHONE
from speechkit.io.annotations.ctm import FrameClock, FrameSpan, Interval
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.search.alignment import Alignment
from speechkit.search.decoder import DecodeOptions
from speechkit.search.lattice.lattice import Lattice
from speechkit.search.lattice.paths import best_path
from speechkit.search.lattice.posteriors import arc_posteriors, word_posteriors

_SCALE = 0.3  # on log-likelihoods, which overstate the evidence since frames are not independent
POSTERIOR_SCALE = 0.6  # on a lattice's costs; about the best calibrated on AN4's and LibriSpeech's dev sets


@dataclass(frozen=True)
class Result:
    """The words and phones of an utterance, without its pauses. Confidences run from 0 to 1."""

    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    confidence: float

    @property
    def text(self) -> str:
        """The words, joined by spaces."""
        return " ".join(word.label for word in self.words)


@vector_kernel
def _shortfalls(scores: Array, phones: Array, phone_pdfs: Array) -> Array:
    """(time,) By how much the best pdf of each frame's aligned phone scores below the best of all pdfs."""
    shortfalls = np.empty(len(scores))
    for time in range(len(scores)):
        row, in_phone = scores[time], phone_pdfs[phones[time]]
        best = best_in_phone = np.float32(-1e30)
        for pdf in range(len(row)):
            best = row[pdf] if row[pdf] > best else best
            if in_phone[pdf] and row[pdf] > best_in_phone:
                best_in_phone = row[pdf]
        shortfalls[time] = best - best_in_phone
    return shortfalls


def frame_confidences(model: AcousticModel, frames: Frames, alignment: Alignment) -> Array:
    """(time,) Each frame's confidence: (the aligned phone's best likelihood / the best of all)^0.3."""
    phone_pdfs, parts, start = model.hmms.phone_pdfs, [], 0
    phones = np.ascontiguousarray(alignment.frames[:, PHONE])
    for scores in model.scorer.log_likelihoods(frames, np.arange(phone_pdfs.shape[1])):
        parts.append(_shortfalls(scores, phones[start : start + len(scores)], phone_pdfs))
        start += len(scores)
    return np.exp(-_SCALE * np.concatenate(parts))


def with_confidences(model: AcousticModel, frames: Frames, alignment: Alignment, clock: FrameClock) -> Result:
    """The words and phones of `alignment`, each with its times and its mean confidence over its frames.

    `clock` is that of the features. The utterance's confidence counts its pauses too, which may hide speech.
    """
    by_frame, clock = frame_confidences(model, frames, alignment), model.scorer.clock(clock)

    def intervals(segments: list[FrameSpan]) -> tuple[Interval, ...]:
        return tuple(
            replace(timed, confidence=float(by_frame[start:end].mean()))
            for timed, (_, start, end) in zip(clock.intervals(segments), segments, strict=True)
        )

    phones = alignment.phone_segments(model.hmms.phones, pauses=False)
    return Result(intervals(alignment.word_segments()), intervals(phones), float(by_frame.mean()))


def with_posteriors(result: Result, lattice: Lattice, options: DecodeOptions) -> Result:
    """`result`, the best path of `lattice` under `options`, with each word's posterior as its confidence."""
    costs = lattice.costs(options.lm_weight, options.word_ins_penalty)
    posteriors = word_posteriors(
        lattice, arc_posteriors(lattice, POSTERIOR_SCALE * costs), best_path(lattice, costs)
    )
    # A partial path may end by naming a word that it has not begun.
    rated = zip(result.words, posteriors.tolist(), strict=False)
    return replace(result, words=tuple(replace(word, confidence=posterior) for word, posterior in rated))
