"""Estimating the durations of phones and states from alignments."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.models.durations import EDGES, FINAL, FREE, INITIAL, PLACES, Durations
from speechkit.models.phones import UNKNOWN, PhoneSet
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.options import Options, flag, option
from speechkit.search.phone_tokens import PhoneTokens

log = logging.getLogger(__name__)

_LEAST_VARIANCE = 0.5  # frames², since a state that always took one frame may yet take two
_PRIOR_TOKENS = 3  # whose deviation is half their mean
_SLACK = 3.0  # the limits of n tokens are widened by a factor of 1 + this / n


@dataclass(frozen=True, kw_only=True)
class DurationOptions(Options):
    initial: str = option("all", "Phones with durations of their own when first: `h,k`, all or none.")
    final: str = option("all", "Phones with durations of their own when last.")
    edges: str = option("word", "First and last mean in the word, or between pauses.", choices=EDGES)
    min_count: int = option(
        10, "Tokens that a place needs for durations of its own, and a phone for any.", least=1
    )
    trim: float = option(
        0.0,
        "Percent of tokens at each extreme that the limits leave out, as badly aligned.",
        least=0,
        most=49,
    )


@dataclass(frozen=True)
class DurationStats:
    """Sums over tokens, for each phone in each place."""

    sums: Array  # (phones, PLACES, most states) of the frames in each state
    squares: Array
    lengths: Counter[tuple[int, int, int]]  # the tokens that have each phone, place and length

    @classmethod
    def of(cls, utterances: Iterable[PhoneTokens], phones: PhoneSet) -> Self:
        sums, squares = np.zeros((2, len(phones), PLACES, phones.state_counts.max()))
        lengths = Counter[tuple[int, int, int]]()
        for tokens in utterances:
            states = tokens.states.astype(float)
            np.add.at(sums, (tokens.phones, tokens.places), states)
            np.add.at(squares, (tokens.phones, tokens.places), states**2)
            columns = tokens.phones.tolist(), tokens.places.tolist(), tokens.lengths.tolist()
            lengths.update(zip(*columns, strict=True))
        return cls(sums, squares, lengths)


def _percentiles(values: Array, counts: Array, percents: list[float]) -> Array:
    """As `np.percentile` would find them, if each value were repeated by its count."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = np.column_stack([ends - counts[order], ends - 1]).ravel()
    return np.interp(np.array(percents) / 100 * ranks[-1], ranks, np.repeat(values[order], 2))


def _chosen(phones: PhoneSet, options: DurationOptions, name: str) -> Array:
    names = getattr(options, name).replace(",", " ").split()
    if names in (["all"], ["none"]):
        return np.full(len(phones), names == ["all"])
    if unknown := [one for one in names if one not in phones.names]:
        raise OptionError(
            f"{flag(name)} has {first_few(unknown)}, which the alignments lack; check the names"
        )
    return np.isin(phones.names, names)


def train_durations(
    stats: DurationStats, phones: PhoneSet, frame_shift: float, options: DurationOptions
) -> Durations:
    """A place with too few tokens takes the durations of the whole phone."""
    masks = INITIAL * _chosen(phones, options, "initial") + FINAL * _chosen(phones, options, "final")
    rows = np.array([(*kind, count) for kind, count in stats.lengths.items()], int).reshape(-1, 4)
    units, groups = np.full((len(phones), PLACES), FREE, np.int32), list[tuple[Array, ...]]()
    for phone, mask in enumerate(masks):
        _, places, lengths, tokens = rows[rows[:, 0] == phone].T
        numbers = dict[int | None, int]()
        for place in range(PLACES) if tokens.sum() >= options.min_count else ():
            alike = np.arange(PLACES) & mask == place & mask
            kind = place & mask if tokens[alike[places]].sum() >= options.min_count else None
            if kind not in numbers:
                numbers[kind], used = len(groups), alike | (kind is None)
                own = used[places]
                groups.append(
                    (
                        tokens[own].sum(keepdims=True),
                        stats.sums[phone, used].sum(axis=0),
                        stats.squares[phone, used].sum(axis=0),
                        _percentiles(lengths[own], tokens[own], [options.trim, 100 - options.trim]),
                    )
                )
            units[phone, place] = numbers[kind]
    if not groups:
        raise InputError(
            f"no phone is said {options.min_count} times; align more speech, or lower --min-count"
        )
    if rare := [name for n, name in enumerate(phones.names) if n > UNKNOWN and units[n, 0] == FREE]:
        log.warning("%s had fewer tokens than --min-count, and may last any time", first_few(rare, 10))
    counts, sums, squares, extremes = map(np.array, zip(*groups, strict=True))
    means = sums / counts
    scatter = squares - sums * means + _PRIOR_TOKENS * (means / 2) ** 2
    limits = extremes * (1 + _SLACK / counts) ** np.array([-1, 1])
    variances = np.maximum(scatter / (counts + _PRIOR_TOKENS), _LEAST_VARIANCE)
    return Durations(phones, frame_shift, options.edges, units, limits, means, variances)
