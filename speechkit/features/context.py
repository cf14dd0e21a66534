"""Features of neighbouring frames: deltas and splicing. Beyond either end, the end frame repeats."""

from dataclasses import asdict, dataclass
from functools import lru_cache

import numpy as np

from speechkit.features.history import DELTAS, SPLICING, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DeltaOptions(Options):
    """The options of `add-deltas`."""

    delta_order: int = option(2, "Highest derivative: 1 adds deltas, 2 delta-deltas too.", least=0, most=10)
    delta_window: int = option(2, "Frames on each side of the regression.", least=1, most=100)

    def step(self) -> Step:
        """The history step for these options."""
        return Step(DELTAS, asdict(self))


@dataclass(frozen=True, kw_only=True)
class SpliceOptions(Options):
    """The options of `splice-feats`."""

    left_context: int = option(4, "Frames before each frame.", least=0, most=1000)
    right_context: int = option(4, "Frames after each frame.", least=0, most=1000)

    def step(self) -> Step:
        """The history step for these options."""
        return Step(SPLICING, asdict(self))


def _neighbours(frames: Frames, left: int, right: int) -> Frames:
    """Gather each frame of (time, dim) with its neighbours, giving (time, left + 1 + right, dim)."""
    times = np.arange(len(frames))[:, None] + np.arange(-left, right + 1)
    return frames.take(times, axis=0, mode="clip")


def splice(frames: Frames, *, left_context: int = 4, right_context: int = 4) -> Frames:
    """Splice (time, dim), so that row t holds frames t - left_context to t + right_context, side by side."""
    return _neighbours(frames, left_context, right_context).reshape(len(frames), -1)


@lru_cache
def _delta_filters(order: int, window: int) -> Array:
    """(order + 1, 2 * order * window + 1) The filter over neighbouring frames for each derivative.

    Row k is the regression filter, convolved k times.
    """
    slope = np.arange(-window, window + 1.0)
    filters = np.zeros((order + 1, 2 * order * window + 1))
    filters[0, order * window] = 1
    for k in range(order):
        filters[k + 1] = np.convolve(filters[k], slope / (slope @ slope), mode="same")
    return filters.astype(np.float32)


def add_deltas(frames: Frames, *, delta_order: int = 2, delta_window: int = 2) -> Frames:
    """Append time derivatives to (time, dim), giving (time, dim * (delta_order + 1)).

    The delta at t is Σ n x[t + n] / Σ n², for n within ±`delta_window`. As in Kaldi, each derivative is one
    filter over the static frames. Near the ends that differs from a delta of deltas.
    """
    reach = delta_order * delta_window
    filtered = _delta_filters(delta_order, delta_window) @ _neighbours(frames, reach, reach)
    return filtered.reshape(len(frames), -1)
