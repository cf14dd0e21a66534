"""Cues to a boundary: curves over its candidate places, from the envelopes of the signal around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.features.envelopes import STEP
from speechkit.runtime.arrays import Array

REACH = 75  # steps by which a boundary may move
MOVES = np.arange(-REACH, REACH + 1)
CUES = (
    "early",  # minus the distance before the HMM's time, in units of 10 ms
    "late",  # minus the distance after it
    "low",  # the rise in the level of voicing and the first formant, in units of 10 dB
    "mid",  # of the higher formants
    "high",  # of frication
    "change",  # the size of the change in all bands
    "midpoint",  # greatest where the spectrum is half way from that of one sound to that of the next
    "loud",  # greatest where the level crosses one that is well below the speech around
    "audible",  # the same for a lower level, as far as noise does not hide it
    "own",  # the same for a level a little below the louder sound's own
    "length",  # before a pause, minus the distance from the usual lengths, as far as noise hides the end
)
_BANDS = (slice(0, 2), slice(2, 6), slice(6, None))  # of low, mid and high
_RANGE = 45.0  # dB below a band's peak, beyond which nothing counts
_SHARP, _BROAD = 2.5, 6.0  # steps: the standard deviations of the two windows that measure a rise
_SPAN = 60  # steps of each sound from which its spectrum is taken
_AROUND = 1500  # steps on each side in which the peak of the speech is sought
_LOUD, _AUDIBLE, _OWN = 30.0, 40.0, 12.0  # dB below the peak
_ABOVE_NOISE = 4.0  # dB
_HIDDEN = 10.0  # dB by which noise must exceed the loud threshold to hide an edge wholly
_LAST_PHONE = (30, 80)  # steps: the usual range of the length of a phone before a pause
_QUIET = 0.1  # the quantile of a pause that gives its noise
_SOFTNESS = 4.0  # dB over which a level passes from below a threshold to above it
_TICK = 0.01 / STEP  # steps in 10 ms


def _filtered(values: Array, taps: Array) -> Array:
    """`values` (steps, ...) with each step replaced by the sum of those around it times `taps`."""
    margins = [(len(taps) // 2,) * 2] + [(0, 0)] * (values.ndim - 1)
    padded, taps = np.pad(values, margins, "edge"), taps.astype(np.float32)
    return sum(tap * padded[at : at + len(values)] for at, tap in enumerate(taps))  # type: ignore[return-value]


def _bell(width: float) -> tuple[Array, Array]:
    """The steps that a Gaussian of this standard deviation covers, and its height at each."""
    steps = np.arange(-round(3 * width), round(3 * width) + 1)
    return steps, np.exp(-0.5 * (steps / width) ** 2)


def _smooth(values: Array, width: float) -> Array:
    """`values` (steps, ...) under a Gaussian window."""
    _, heights = _bell(width)
    return _filtered(values, heights / heights.sum())


def _rise(levels: Array, width: float) -> Array:
    """How much `levels` (steps, ...) rise at each step. A sudden rise gives its own height."""
    steps, heights = _bell(width)
    return _filtered(levels, 2 * steps * heights / np.abs(steps * heights).sum())


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(powers)


def _means(levels: Array, starts: Array, ends: Array) -> Array:
    """(spans, bands) The mean of `levels` (steps, bands) over the middle half of each span."""
    totals, margins = np.pad(levels.cumsum(axis=0, dtype=np.float64), [(1, 0), (0, 0)]), (ends - starts) // 4
    return (totals[ends - margins + 1] - totals[starts + margins]) / (ends - starts - 2 * margins + 1)[
        :, None
    ]


def _crossing(is_before: Array) -> Array:
    """(boundaries, places) A curve that peaks where `is_before`, from −1 to 1, best turns to negative."""
    return (is_before.cumsum(axis=1) - is_before / 2) / _TICK


def _pause_levels(levels: Array, steps: Array, edges: Array, centres: Array) -> Array:
    """(boundaries,) The level of the quieter `steps` from each centre to its edge, or 0 if there are few.

    A pause's own noise may be louder than that of the seconds around it, as in an edited recording.
    """
    within = (steps - centres[:, None]) * (steps - edges[:, None]) < 0
    counts = within.sum(axis=1)
    ranked = np.sort(np.where(within, levels, np.inf), axis=1)
    return np.where(counts > _TICK, ranked[np.arange(len(ranked)), (_QUIET * counts).astype(int)], 0)


def boundary_cues(powers: Array, times: Array, starts: Array, ends: Array, falls: Array) -> Array:
    """(boundaries, len(CUES), len(MOVES)) The cues at each place to which a boundary may move.

    `powers` (steps, bands) are the envelopes of some seconds. A boundary is at `times`, in steps, between a
    sound from `starts` and one to `ends`. `falls` is 1 before a pause, −1 after one, and otherwise 0.
    """
    last, centres = len(powers) - 1, np.rint(times).astype(int)
    places, distances = (centres[:, None] + MOVES).clip(0, last), centres[:, None] + MOVES - times[:, None]
    lengths, (least, most) = places - starts[:, None], _LAST_PHONE
    unusual = (falls[:, None] > 0) * np.maximum(least - lengths, lengths - most).clip(0) / _TICK
    centres, pause_edges = centres.clip(0, last), np.select([falls > 0, falls < 0], [ends, starts], centres)
    starts, ends = (
        np.maximum(starts, centres - _SPAN).clip(0, last),
        np.minimum(ends, centres + _SPAN).clip(0, last),
    )

    # This smooths over a period of a low voice. A loud sound thereby spreads some 5 ms into a quiet one,
    # as it does in the spectrograms by which people mark boundaries.
    powers = _smooth(np.sqrt(powers), 1.5) ** 2
    noise = np.quantile(_smooth(powers, 5)[::5], 0.1, axis=0)
    floored = powers + (noise + np.quantile(powers[::5], 0.98, axis=0) * 10 ** (-_RANGE / 10)).astype("f4")
    levels, total = _decibels(floored), _decibels(powers.sum(axis=1))
    grouped = _decibels(np.column_stack([floored[:, bands].sum(axis=1) for bands in _BANDS]))
    rises = (_rise(grouped, _SHARP) + _rise(grouped, _BROAD)) / 20
    change = np.sqrt((_rise(levels, _SHARP) ** 2).mean(axis=1)) / 10

    before, after = _means(levels, starts, centres), _means(levels, centres, ends)
    towards = (after - before) / (((after - before) ** 2).sum(axis=1, keepdims=True) + 1)
    progress = np.einsum("npb,nb->np", levels[places] - (before + after)[:, None] / 2, towards)

    near, at = total[places], centres[:, None] + MOVES
    left = near.max(axis=1, where=(at >= starts[:, None]) & (MOVES <= 0), initial=0)
    right = near.max(axis=1, where=(at <= ends[:, None]) & (MOVES >= 0), initial=0)
    falls = np.where(falls, falls, np.sign(left - right))
    peak = sliding_window_view(np.pad(total, _AROUND), 2 * _AROUND + 1)[centres].max(axis=1)
    floor, own = _decibels(noise.sum()) + _ABOVE_NOISE, np.where(falls > 0, left, right)
    hidden = ((floor - peak + _LOUD) / _HIDDEN).clip(0, 1)[:, None]
    floor = np.maximum(floor, _pause_levels(near, at, pause_edges, centres) + _ABOVE_NOISE)
    loud, audible, near_own = (
        _crossing(falls[:, None] * np.tanh((near - level[:, None]) / _SOFTNESS))
        for level in (np.maximum(peak - _LOUD, floor), np.maximum(peak - _AUDIBLE, floor), own - _OWN)
    )
    return np.stack([
        distances.clip(max=0) / _TICK,
        -distances.clip(min=0) / _TICK,
        *rises.T[:, places],
        change[places],
        _crossing(-np.tanh(4 * progress)),
        loud,
        audible * (1 - hidden),
        near_own,
        -unusual * hidden,
    ], axis=1, dtype=np.float32)  # fmt: skip
