"""From samples in blocks of any size to steps of a fixed number of frames, which are not yet normalised.

All arithmetic is done on whole steps, so its results cannot depend on the blocks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions, add_deltas, splice
from speechkit.features.history import CMVN, DELTAS, EMBEDDINGS, HCOPY, SPLICING, History
from speechkit.features.replay import Replay
from speechkit.io.audio.resampling import Resampler
from speechkit.pipeline.live.levels import MUTED, WINDOW, frame_levels
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

_WHOLE_UTTERANCE = {
    EMBEDDINGS: "features from a pretrained network (compute-embeddings), which hears whole utterances",
    HCOPY: "HTK's features, which are normalised over whole utterances",
    "compute-lpc": "features from compute-lpc, whose power is relative to a whole utterance",
}


@dataclass(frozen=True)
class Stretch:
    """Consecutive frames of a stream."""

    start: int  # the number of the first
    frames: Frames  # (time, dim) with deltas or neighbours, and no normalisation
    levels: Array  # (time,) from `frame_levels`

    def __len__(self) -> int:
        return len(self.levels)

    def __add__(self, later: Self) -> Self:
        frames, levels = np.vstack([self.frames, later.frames]), np.append(self.levels, later.levels)
        return type(self)(self.start, frames, levels)

    def part(self, first: int, stop: int | None = None) -> Self:
        """The frames from `first` up to `stop`, counted from this stretch's start."""
        return type(self)(self.start + first, self.frames[first:stop], self.levels[first:stop])


class LiveFeatures:
    """The steps of a model's feature history, rearranged so that normalisation comes last.

    That gives the same frames, since it moves and scales whole columns, and deltas and splicing are linear.
    """

    def __init__(self, history: History, name: str) -> None:
        if kind := _WHOLE_UTTERANCE.get(history.steps[0].name):
            raise InputError(f"{name} takes {kind}; for live audio, give a model on compute-mfcc's")
        self.replay = Replay(history, f"the speech for {name}")
        front_end = self.replay.front_end
        self.shift = round(front_end.frame_shift * front_end.rate)  # samples
        silence = np.zeros(front_end.reach * self.shift, np.float32)
        self.static_dim = self.dim = front_end.local_frames(silence, np.random.default_rng(0)).shape[1]
        self.reach = 0  # the static frames on each side that a frame depends on
        self.cmvn: CmvnOptions | None = None
        self.measured = slice(0, 0)  # the columns that `cmvn` takes its statistics from
        self._functions: list[Callable[[Frames], Frames]] = []
        self._after_cmvn = 0  # the first of the functions that follow it
        for step in history.steps[1:]:
            settings = step.space or {}
            if step.name == DELTAS:
                deltas = DeltaOptions(**settings)
                self._functions.append(partial(add_deltas, **settings))
                self.reach += deltas.delta_order * deltas.delta_window
                self.dim *= 1 + deltas.delta_order
            elif step.name == SPLICING:
                context = SpliceOptions(**settings)
                self._functions.append(partial(splice, **settings))
                self.reach += max(context.left_context, context.right_context)
                before = context.left_context * self.dim
                self.measured = slice(self.measured.start + before, self.measured.stop + before)
                self.dim *= context.left_context + 1 + context.right_context
            elif step.name != CMVN or (settings and self.cmvn):
                raise InputError(
                    f"the features of {name} went through a {step.name} that live audio cannot follow; "
                    "give a model with one apply-cmvn, and deltas or splicing"
                )
            elif settings:
                self.cmvn, self.measured = CmvnOptions(**settings), slice(0, self.dim)
                self._after_cmvn = len(self._functions)

    def in_context(self, static: Frames, first: int = 0) -> Frames:
        """Add the deltas or neighbours to (time, static_dim) frames, from the `first` such step on."""
        for function in self._functions[first:]:
            static = function(static)
        return static

    def whole_mean(self, mean: Array) -> Array:
        """(dim,) What to subtract from a frame, given the mean of its `measured` columns."""
        return self.in_context(mean[None], self._after_cmvn)[0]


class FrameStream:
    """Turns one channel at `rate` Hz into stretches of `step` frames."""

    def __init__(self, features: LiveFeatures, rate: int, step: int) -> None:
        replay = features.replay
        self._features, self._step, self._front_end = features, step, replay.front_end
        self._resampler, self._rng = Resampler(rate, replay.rate), replay.dither_rng("live")
        self._margin = max(self._front_end.reach, WINDOW)  # frames
        self._samples = np.zeros(0, np.float32)
        self._analysed = 0  # frames at the start of `_samples` that are there only as context
        self._static = np.zeros((0, features.static_dim), np.float32)
        self._levels = np.zeros(0)
        self._given = 0  # the same for `_static`
        self._time = 0  # frames

    def push(self, waveform: Array) -> Iterator[Stretch]:
        """Take the next (time,) samples, on the scale of ±32768, and yield the steps that they complete."""
        return self._steps(self._resampler.push(waveform))

    def finish(self) -> Iterator[Stretch]:
        """Yield the frames that are left. The last stretch may have any length."""
        yield from self._steps(self._resampler.finish())
        if len(self._samples) >= self._front_end.reach * self._features.shift:
            self._analyse(self._samples, None)
        if len(self._static) > self._given:
            yield self._take(len(self._static) - self._given)

    def _steps(self, waveform: Array) -> Iterator[Stretch]:
        self._samples = np.concatenate([self._samples, waveform])
        shift = self._features.shift
        while True:
            stop = self._analysed + self._given + self._step + self._features.reach - len(self._static)
            if len(self._samples) < (stop + self._margin) * shift:
                return
            self._analyse(self._samples[: (stop + self._margin) * shift], stop)
            self._analysed = min(stop, self._margin)
            self._samples = self._samples[(stop - self._analysed) * shift :]
            yield self._take(self._step)

    def _analyse(self, samples: Array, stop: int | None) -> None:
        """Add the new static frames of `samples`, up to the frame `stop`, and their levels."""
        static = self._front_end.local_frames(samples, self._rng)[self._analysed : stop]
        shift = self._features.shift
        padded = np.pad(samples, (0, WINDOW * shift), "reflect") if stop is None else samples
        windows = sliding_window_view(padded, WINDOW * shift)[self._analysed * shift :: shift]
        self._static = np.vstack([self._static, static])
        self._levels = np.append(self._levels, frame_levels(windows[: len(static)], self._front_end.rate))

    def _take(self, count: int) -> Stretch:
        """The next `count` frames. Beside digital silence, as at either end, the nearest frame repeats."""
        static, sounding = self._static, np.flatnonzero(self._levels != MUTED)
        if 0 < len(sounding) < len(static):
            static = static[sounding[np.abs(np.arange(len(static))[:, None] - sounding).argmin(axis=1)]]
        new = slice(self._given, self._given + count)
        stretch = Stretch(self._time, self._features.in_context(static)[new], self._levels[new])
        self._time, self._given = self._time + count, min(new.stop, self._features.reach)
        kept = slice(new.stop - self._given, None)
        self._static, self._levels = self._static[kept], self._levels[kept]
        return stretch
