"""Mean boundary errors and shares within a tolerance, by kind of boundary, with bootstrap intervals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.seeding import keyed_rng
from speechkit.scoring.boundary_errors import BoundaryError
from speechkit.scoring.significance import percentile_interval, resampled_sums

ALL = "all"  # the kind that pools the others
TOLERANCES = (10, 20, 50)  # ms
METRICS = ("mean_ms", *(f"within_{tolerance}ms" for tolerance in TOLERANCES), "signed_ms")

_ROUNDING = 1e-3  # ms; 0.13 - 0.12 is a little over 10 ms in floating point
_FEWEST_FILES = 10  # to resample them whole
_STRETCHES = 50  # into which fewer files are cut, unless those would be shorter than
_SHORTEST_STRETCH = 2.0  # seconds
_FEWEST_UNITS = 5  # files or stretches that have a kind of boundary, for it to get intervals


class Figure(NamedTuple):
    """A value, and its 95% interval if there are enough data for one."""

    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class KindSummary:
    """The figures of one kind of boundary, by the names in METRICS. There are none if none was scored."""

    marked: int
    scored: int
    figures: dict[str, Figure]

    @property
    def scored_percent(self) -> float:
        return 100 * self.scored / self.marked


@dataclass(frozen=True)
class TierSummary:
    """The figures of words or of phones: first those of ALL, and then of each kind, the commonest first."""

    kinds: dict[str, KindSummary]
    unit: str  # what was resampled: "files" or "stretches"
    units: int


def _resampling_units(boundaries: Sequence[BoundaryError]) -> tuple[str, Array]:
    """The name of the units that count as independent, and (boundaries,) the number of each one's unit."""
    names, files = np.unique([boundary.file for boundary in boundaries], return_inverse=True)
    if len(names) >= _FEWEST_FILES:
        return "files", files
    times = np.array([boundary.marked for boundary in boundaries])
    seconds = len(np.unique(np.column_stack([files, times // 1]), axis=0))  # long pauses do not count
    stretches = times // max(seconds / _STRETCHES, _SHORTEST_STRETCH)
    return "stretches", np.unique(np.column_stack([files, stretches]), axis=0, return_inverse=True)[1].ravel()


def _terms(errors: Array) -> Array:
    """(boundaries, 1 + metrics) A 1 for each error in ms, and then the terms whose means are the METRICS."""
    sizes = np.abs(errors)
    within = [100.0 * (sizes <= tolerance + _ROUNDING) for tolerance in TOLERANCES]
    return np.column_stack([np.ones(len(errors)), sizes, *within, errors])


def _figures(sums: Array, draws: Array) -> dict[str, Figure]:
    """The METRICS, from the sums of `_terms` in each unit, and in each bootstrap sample."""
    total, draws = sums.sum(axis=0), draws[draws[:, 0] > 0]
    has_intervals = np.count_nonzero(sums[:, 0]) >= _FEWEST_UNITS
    return {
        metric: Figure(
            float(total[column] / total[0]),
            *(percentile_interval(draws[:, column] / draws[:, 0]) if has_intervals else ()),
        )
        for column, metric in enumerate(METRICS, start=1)
        if total[0]
    }


def summarise(boundaries: Sequence[BoundaryError], *, seed: int = 0) -> TierSummary:
    """Summarise the boundaries of one tier.

    Neighbouring errors go together, so the bootstrap draws whole files, or stretches of a few files.
    """
    marked = {ALL: len(boundaries), **dict(Counter(boundary.kind for boundary in boundaries).most_common())}
    scored = [boundary for boundary in boundaries if not np.isnan(boundary.aligned)]
    if not scored:
        return TierSummary({ALL: KindSummary(len(boundaries), 0, {})}, "files", 0)
    unit, units = _resampling_units(scored)
    places = {kind: place for place, kind in enumerate(marked)}
    terms = _terms(np.array([boundary.error_ms for boundary in scored]))
    sums = np.zeros((units.max() + 1, len(marked), terms.shape[1]))
    kind_places = np.array([places[boundary.kind] for boundary in scored])
    np.add.at(sums, (units, kind_places), terms)
    sums[:, 0] = sums.sum(axis=1)
    draws = resampled_sums(sums.reshape(len(sums), -1), keyed_rng(seed, "bootstrap")).reshape(
        -1, *sums.shape[1:]
    )
    kinds = {
        kind: KindSummary(
            marked[kind], int(sums[:, place, 0].sum()), _figures(sums[:, place], draws[:, place])
        )
        for kind, place in places.items()
    }
    return TierSummary(kinds, unit, len(sums))
