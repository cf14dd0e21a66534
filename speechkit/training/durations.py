"""Estimating the durations of phones and states from alignments."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.archive.access import create_archive
from speechkit.models.durations import EDGES, FINAL, FREE, INITIAL, PLACES, Durations
from speechkit.models.phones import UNKNOWN, PhoneSet
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, flag, option
from speechkit.search.alignment import open_alignments
from speechkit.search.phone_tokens import PhoneTokens, read_phone_tokens

log = logging.getLogger(__name__)

_LEAST_VARIANCE = 0.5  # frames², since a state that always took one frame may yet take two
_PRIOR_TOKENS = 3  # the weight of a variance's prior, whose deviation is half the mean
_SLACK = 3.0  # the limits of n tokens are widened by a factor of 1 + this / n


@dataclass(frozen=True, kw_only=True)
class DurationOptions(Options):
    """Which phones get separate durations when first or last (Hirata et al., table 1), and their limits."""

    initial: str = option("all", "Phones with separate durations when first: `h,k`, all or none.")
    final: str = option("all", "Phones with separate durations when last.")
    edges: str = option(
        "word", "Whether a phone is first or last in its word, or between pauses.", choices=EDGES
    )
    min_count: int = option(
        10,
        "Tokens that a phone needs to get durations, and to get separate ones when first or last.",
        least=1,
    )
    trim: float = option(
        0.0,
        "Percent of tokens at each extreme that the limits leave out, as badly aligned.",
        least=0,
        most=49,
    )


@dataclass(frozen=True)
class DurationStats:
    """Sums over the tokens of each phone in each place: first, last, both or neither."""

    sums: Array  # (phones, PLACES, most states) of the frames in each state
    squares: Array
    lengths: Counter[tuple[int, int, int]]  # the tokens that have each phone, place and length

    @classmethod
    def of(cls, utterances: Iterable[PhoneTokens], phones: PhoneSet) -> Self:
        """Accumulate the state and phone durations, in frames, of the aligned utterances."""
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
    """The percentiles that `np.percentile` would give if each value were repeated by its count."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = np.column_stack([ends - counts[order], ends - 1]).ravel()
    return np.interp(np.array(percents) / 100 * ranks[-1], ranks, np.repeat(values[order], 2))


def _listed_phones(phones: PhoneSet, options: DurationOptions, name: str) -> Array:
    """(phones,) True for the phones that the option `name` lists."""
    names = getattr(options, name).replace(",", " ").split()
    if names in (["all"], ["none"]):
        return np.full(len(phones), names == ["all"])
    if unknown := [phone for phone in names if phone not in phones.names]:
        raise OptionError(
            f"{flag(name)} has {first_few(unknown)}, which the alignments lack; check the names"
        )
    return np.isin(phones.names, names)


def train_durations(
    stats: DurationStats, phones: PhoneSet, frame_shift: float, options: DurationOptions
) -> Durations:
    """Estimate each phone's least and greatest duration, and the mean and variance of each of its states.

    These are the duration parameters of Hirata et al. (1989), §3.3, in frames. A place with too few tokens
    takes the durations of the whole phone. The prior on the variances and the slack in the limits are not in
    the paper.
    """
    masks = INITIAL * _listed_phones(phones, options, "initial") + FINAL * _listed_phones(
        phones, options, "final"
    )
    rows = np.array([(*kind, count) for kind, count in stats.lengths.items()], int).reshape(-1, 4)
    units, unit_stats = np.full((len(phones), PLACES), FREE, np.int32), list[tuple[Array, ...]]()
    for phone, mask in enumerate(masks):
        _, places, lengths, tokens = rows[rows[:, 0] == phone].T
        unit_of_kind = dict[int | None, int]()
        for place in range(PLACES) if tokens.sum() >= options.min_count else ():
            same_kind = np.arange(PLACES) & mask == place & mask
            kind = place & mask if tokens[same_kind[places]].sum() >= options.min_count else None
            if kind not in unit_of_kind:
                unit_of_kind[kind], pooled_places = len(unit_stats), same_kind | (kind is None)
                in_unit = pooled_places[places]
                unit_stats.append(
                    (
                        tokens[in_unit].sum(keepdims=True),
                        stats.sums[phone, pooled_places].sum(axis=0),
                        stats.squares[phone, pooled_places].sum(axis=0),
                        _percentiles(lengths[in_unit], tokens[in_unit], [options.trim, 100 - options.trim]),
                    )
                )
            units[phone, place] = unit_of_kind[kind]
    if not unit_stats:
        raise InputError(
            f"no phone is said {options.min_count} times; align more speech, or lower --min-count"
        )
    if rare := [name for n, name in enumerate(phones.names) if n > UNKNOWN and units[n, 0] == FREE]:
        log.warning("%s had fewer tokens than --min-count, and may last any time", first_few(rare, 10))
    counts, sums, squares, extremes = map(np.array, zip(*unit_stats, strict=True))
    means = sums / counts
    scatter = squares - sums * means + _PRIOR_TOKENS * (means / 2) ** 2
    limits = extremes * (1 + _SLACK / counts) ** np.array([-1, 1])
    variances = np.maximum(scatter / (counts + _PRIOR_TOKENS), _LEAST_VARIANCE)
    return Durations(phones, frame_shift, options.edges, units, limits, means, variances)


def measure_durations(
    alignment_file: str, target: str, options: DurationOptions, failures: FailureCounter
) -> tuple[Durations, DurationStats]:
    """Train durations on the alignments and write them to `target`. Gives them and their statistics."""
    with open_alignments(alignment_file) as alignments:
        utterances = (tokens for _, tokens in read_phone_tokens(alignments, options.edges, failures))
        stats = DurationStats.of(utterances, alignments.phones)
        durations = train_durations(stats, alignments.phones, alignments.frame_shift, options)
    with create_archive(target, durations.header("trained")):
        pass  # the header holds it all
    return durations, stats
