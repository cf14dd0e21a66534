"""Fitting durations to a speaking rate. Each correction gives a ratio for every unit.

Equations are those of Hirata, Kawabata and Hanazawa (1989), "Study of HMM duration parameter adaptation for
HMM-LR speech recognition system". A ratio is new length over old, so faster speech has one below 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.models.durations import FREE, Durations
from speechkit.runtime.arrays import Array
from speechkit.search.phone_tokens import PhoneTokens

_LEAST_SLOPE = 0.05
_LATEST_BREAK = 75  # the percentile of the phones' lengths


@dataclass(frozen=True)
class BrokenLine:
    """The piecewise linear map of a phone's length, which leaves short phones as they are."""

    slope: float  # a
    break_point: float  # B, in seconds

    def __call__(self, lengths: Array) -> Array:
        """Map lengths in seconds: g(x) = x up to B, and a x + (1 − a) B above (Hirata et al., eq. 1 to 3)."""
        return lengths + (self.slope - 1) * np.maximum(lengths - self.break_point, 0)


def fit_broken_line(lengths: Array, medians: Array, counts: Array, break_points: Array) -> BrokenLine:
    """The line that best maps distinct `lengths` x, seen `counts` times, to their new `medians` m(x).

    It minimises Σ c(x) (g(x) − m(x))² (Hirata et al., eq. 4) over `break_points`, and for each of those the
    best slope is eq. 5. Times are in seconds.
    """
    lines = []
    for point in break_points:
        beyond = np.maximum(lengths - point, 0)
        slope = (counts * beyond) @ (medians - point) / (counts @ beyond**2)  # eq. 5
        lines.append(BrokenLine(max(float(slope), _LEAST_SLOPE), float(point)))
    return min(lines, key=lambda line: counts @ (line(lengths) - medians) ** 2)  # eq. 4


@dataclass(frozen=True)
class RatePair:
    """The lengths in seconds of the same phones at two rates, and the line that maps one to the other."""

    before: Array
    after: Array
    lengths: Array  # x, each length in `before` once
    medians: Array  # m(x), the median of `after` for each x
    line: BrokenLine

    @property
    def ratio(self) -> float:
        """The phones' total length at the second rate over that at the first."""
        return float(self.after.sum() / self.before.sum())

    @classmethod
    def fitted(cls, before: Array, after: Array) -> Self:
        """Fit the line to the (tokens,) lengths in seconds of the same phones at the two rates."""
        lengths, counts = np.unique(before, return_counts=True)
        medians = np.array([np.median(after[before == length]) for length in lengths])
        # Eq. 5 needs some phones that are longer than the break point, whatever the rounding.
        break_points = np.arange(0, np.percentile(before, _LATEST_BREAK) - 1e-9, 0.001)
        return cls(before, after, lengths, medians, fit_broken_line(lengths, medians, counts, break_points))


def paired_lengths(first: Mapping[str, PhoneTokens], second: Mapping[str, PhoneTokens]) -> Array:
    """(2, tokens) The phones' lengths in frames, from the utterances that have the same phones in both."""
    keys = [key for key in first if key in second and np.array_equal(first[key].phones, second[key].phones)]
    return np.hstack([np.zeros((2, 0)), *([first[key].lengths, second[key].lengths] for key in keys)])


def interpolate_line(rate_pairs: Sequence[RatePair], ratio: float) -> BrokenLine:
    """The line for a new `ratio`, interpolated between the fitted lines (Hirata et al., figure 5).

    The slope is 1 at the ratio 1. Beyond the fitted ratios, it follows the straight line from that point
    through the nearest fit.
    """
    known = sorted((pair.ratio, pair.line.slope, pair.line.break_point) for pair in rate_pairs)
    ratios, slopes = np.array(sorted([(1.0, 1.0), *(row[:2] for row in known)])).T
    nearest = float(np.clip(ratio, ratios[0], ratios[-1]))
    slope = float(np.interp(nearest, ratios, slopes))
    slope = ratio if nearest == 1 else 1 + (slope - 1) * (ratio - 1) / (nearest - 1)
    point = np.interp(ratio, [row[0] for row in known], [row[2] for row in known])
    return BrokenLine(max(slope, _LEAST_SLOPE), float(point))


def linear_ratios(durations: Durations, ratio: float) -> Array:
    """(units,) The linear correction, which gives every unit the same ratio (Hirata et al., §4.3.2)."""
    return np.full(len(durations.limits), ratio)


def piecewise_ratios(durations: Durations, line: BrokenLine) -> Array:
    """(units,) The piecewise correction, in which `line` maps each unit's mean (Hirata et al., §4.3.3).

    The unit's states follow by the same ratio.
    """
    seconds = durations.phone_means * durations.frame_shift
    return line(seconds) / seconds


@dataclass(frozen=True)
class RateStats:
    """How often a speaker said each unit, and for how long."""

    counts: Array  # (units,) tokens
    frames: Array  # (units,) their total length

    def __add__(self, other: Self) -> Self:
        return type(self)(self.counts + other.counts, self.frames + other.frames)


def accumulate(durations: Durations, tokens: PhoneTokens) -> RateStats:
    """The statistics of one utterance's phones, leaving out those whose duration is not modelled."""
    units, size = durations.units[tokens.phones, tokens.places], len(durations.limits)
    timed = units != FREE
    return RateStats(
        np.bincount(units[timed], None, size), np.bincount(units[timed], tokens.lengths[timed], size)
    )


def overall_ratio(durations: Durations, stats: RateStats) -> float:
    """The time that the phones took over the time that `durations` expects, or 1 if there are none."""
    expected = stats.counts @ durations.phone_means
    return float(stats.frames.sum() / expected) if expected else 1.0


def phone_ratios(durations: Durations, stats: RateStats, prior_tokens: float) -> Array:
    """(units,) The per-phone correction: each unit's length over its expected one (Hirata et al., §4.3.4).

    A unit's ratio has a prior at that of its phone's other units, which has a prior at the overall ratio.
    Each prior weighs `prior_tokens` tokens.
    """
    prior = prior_tokens + 1e-9
    ratio_sums = stats.frames / durations.phone_means
    timed, phones = durations.units != FREE, np.zeros(len(ratio_sums), int)
    phones[durations.units[timed]] = np.nonzero(timed)[0]
    other_sums, other_counts = (
        np.bincount(phones, values)[phones] - values for values in (ratio_sums, stats.counts)
    )
    elsewhere = (other_sums + prior * overall_ratio(durations, stats)) / (other_counts + prior)
    return (ratio_sums + prior * elsewhere) / (stats.counts + prior)
