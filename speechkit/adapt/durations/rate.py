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
    slope: float  # a
    break_point: float  # B, in seconds

    def __call__(self, lengths: Array) -> Array:
        """Eq. 1 and 3."""
        return lengths + (self.slope - 1) * np.maximum(lengths - self.break_point, 0)


@dataclass(frozen=True)
class Stretch:
    """The lengths in seconds of the same phones at two rates, and the line that maps one to the other."""

    before: Array
    after: Array
    lengths: Array  # x, each length in `before` once
    medians: Array  # m(x)
    line: BrokenLine

    @property
    def ratio(self) -> float:
        return float(self.after.sum() / self.before.sum())

    @classmethod
    def fitted(cls, before: Array, after: Array) -> Self:
        lengths, counts = np.unique(before, return_counts=True)
        medians = np.array([np.median(after[before == length]) for length in lengths])
        lines = []
        # Eq. 5 needs some phones that are longer than the break point, whatever the rounding.
        for point in np.arange(0, np.percentile(before, _LATEST_BREAK) - 1e-9, 0.001):
            beyond = np.maximum(lengths - point, 0)
            slope = (counts * beyond) @ (medians - point) / (counts @ beyond**2)  # eq. 5
            lines.append(BrokenLine(max(float(slope), _LEAST_SLOPE), float(point)))
        best = min(lines, key=lambda line: counts @ (line(lengths) - medians) ** 2)  # eq. 4
        return cls(before, after, lengths, medians, best)


def paired_lengths(first: Mapping[str, PhoneTokens], second: Mapping[str, PhoneTokens]) -> Array:
    """(2, tokens) In frames, from the utterances that have the same phones in both."""
    same = [key for key in first if key in second and np.array_equal(first[key].phones, second[key].phones)]
    return np.hstack([np.zeros((2, 0)), *([first[key].lengths, second[key].lengths] for key in same)])


def interpolated(stretches: Sequence[Stretch], ratio: float) -> BrokenLine:
    """Figure 5. The slope is 1 at the ratio 1. Beyond the fitted ratios it goes on in a line from there."""
    known = sorted((one.ratio, one.line.slope, one.line.break_point) for one in stretches)
    ratios, slopes = np.array(sorted([(1.0, 1.0), *(row[:2] for row in known)])).T
    nearest = float(np.clip(ratio, ratios[0], ratios[-1]))
    slope = float(np.interp(nearest, ratios, slopes))
    slope = ratio if nearest == 1 else 1 + (slope - 1) * (ratio - 1) / (nearest - 1)
    point = np.interp(ratio, [row[0] for row in known], [row[2] for row in known])
    return BrokenLine(max(slope, _LEAST_SLOPE), float(point))


def piecewise_ratios(durations: Durations, line: BrokenLine) -> Array:
    """The line maps a phone's mean, and its states follow."""
    seconds = durations.phone_means * durations.frame_shift
    return line(seconds) / seconds


@dataclass(frozen=True)
class RateStats:
    counts: Array  # (units,) tokens
    frames: Array  # (units,)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.counts + other.counts, self.frames + other.frames)


def accumulate(durations: Durations, tokens: PhoneTokens) -> RateStats:
    units, size = durations.units[tokens.phones, tokens.places], len(durations.limits)
    timed = units != FREE
    return RateStats(
        np.bincount(units[timed], None, size), np.bincount(units[timed], tokens.lengths[timed], size)
    )


def overall_ratio(durations: Durations, stats: RateStats) -> float:
    """The time that these phones took, over the time that they would have taken. 1 if there are none."""
    expected = stats.counts @ durations.phone_means
    return float(stats.frames.sum() / expected) if expected else 1.0


def phone_ratios(durations: Durations, stats: RateStats, prior_tokens: float) -> Array:
    """§4.3.4, where few tokens draw a unit towards its phone's other places, and those towards the whole."""
    prior = prior_tokens + 1e-9
    seen = stats.frames / durations.phone_means
    timed, phones = durations.units != FREE, np.zeros(len(seen), int)
    phones[durations.units[timed]] = np.nonzero(timed)[0]
    other_seen, other_counts = (np.bincount(phones, own)[phones] - own for own in (seen, stats.counts))
    elsewhere = (other_seen + prior * overall_ratio(durations, stats)) / (other_counts + prior)
    return (seen + prior * elsewhere) / (stats.counts + prior)
