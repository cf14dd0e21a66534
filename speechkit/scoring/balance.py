"""The plain mean of several groups' error rates, with its interval and paired tests.

The unit of sampling is an original utterance with all its versions. Originals that occur in the same groups
form a stratum, and are drawn within it. So a group that shares no original is resampled on its own, and
groups that hold versions of the same originals are resampled together.
"""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from speechkit.io.text.files import input_name, read_labels
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.seeding import keyed_rng
from speechkit.scoring.significance import (
    REPLICATIONS,
    PairedTest,
    percentile_interval,
    resampled_sums,
    summarise_test,
    t_p_value,
)
from speechkit.scoring.wer import AlignedHypotheses, require_paired

log = logging.getLogger(__name__)


def _errors(score: AlignedHypotheses) -> dict[str, int]:
    return {key: counts.errors for key, counts in score.counts.items()}


class BalancedRate:
    """The mean of groups' error rates. The file `source` gives the group of each utterance of `score`."""

    def __init__(self, score: AlignedHypotheses, source: str) -> None:
        labels, name = read_labels(source, "group", score.alignments), input_name(source)
        self.groups = sorted(set(labels.values()))
        numbers = {group: number for number, group in enumerate(self.groups)}
        self._score = score
        self._group_of = {key: numbers[label] for key, label in labels.items()}
        self._words = {key: counts.words for key, counts in score.counts.items()}
        self._group_words = self._by_group(self._words)
        if not self._group_words.all():
            empty = self.groups[self._group_words.argmin()]
            raise InputError(f"the group {empty} in {name} has no reference words; merge it with another")
        versions: dict[str, list[str]] = {}
        for key in labels:
            versions.setdefault(score.originals.get(key, key), []).append(key)
        self._strata: dict[tuple[int, ...], list[list[str]]] = {}
        for keys in versions.values():
            self._strata.setdefault(tuple(sorted({self._group_of[key] for key in keys})), []).append(keys)
        singletons = [units[0][0] for units in self._strata.values() if len(units) == 1]
        self._varies = len(singletons) < len(self._strata)
        if singletons and self._varies:
            log.warning(
                f"{name} groups no other independent utterance as it does {first_few(singletons)}, "
                "so intervals and tests understate the doubt"
            )

    def _by_group(self, counts: Mapping[str, int]) -> Array:
        """Sum a count for each utterance into (groups,) totals."""
        return np.bincount([self._group_of[key] for key in counts], list(counts.values()), len(self.groups))

    def _mean_rate(self, errors: Mapping[str, int]) -> float:
        """The mean over groups of their error rates, in percent, from each utterance's errors."""
        return float(100 * np.mean(self._by_group(errors) / self._group_words))

    def _tables(self, errors: Mapping[str, int]) -> Iterator[tuple[list[int], Array]]:
        """Yield for each stratum its group numbers, and its errors and words as (originals, 2, groups)."""
        for groups, units in self._strata.items():
            columns = {group: column for column, group in enumerate(groups)}
            table = np.zeros((len(units), 2, len(groups)), np.int64)
            for row, keys in enumerate(units):
                for key in keys:
                    table[row, :, columns[self._group_of[key]]] += errors[key], self._words[key]
            yield list(groups), table

    def _resampled_rates(self, errors: Mapping[str, int], seed: int) -> Array:
        """The mean rate, in percent, of each bootstrap sample drawn within the strata."""
        rng = keyed_rng(seed, "bootstrap")
        sums = np.zeros((REPLICATIONS, 2, len(self.groups)), np.int32)
        for groups, table in self._tables(errors):
            drawn = resampled_sums(table.reshape(len(table), -1), rng)
            sums[:, :, groups] += drawn.reshape(REPLICATIONS, 2, -1)
        # A group that draws no words has no rate, and is left out of that mean.
        has_words = sums[:, 1] > 0
        totals, counts = (
            (has_words * sums[:, 0] / np.maximum(sums[:, 1], 1)).sum(axis=1),
            has_words.sum(axis=1),
        )
        return np.round(100 * totals[counts > 0] / counts[counts > 0], 10)  # so that a tie is exactly zero

    def _t_test(self, differences: Mapping[str, int]) -> float:
        """The two-sided p-value of Student's t for the utterances' differences in errors.

        The sum is stratified, and the degrees of freedom are Satterthwaite's.
        """
        contributions = [
            table[:, 0] @ (1 / self._group_words[groups]) for groups, table in self._tables(differences)
        ]
        total = round(sum(terms.sum() for terms in contributions), 12)
        if not (varied := [terms for terms in contributions if np.ptp(terms) > 0]):
            return 0.0 if total else 1.0
        sizes = np.array([len(terms) for terms in varied])
        variances = sizes * np.array([terms.var(ddof=1) for terms in varied])
        freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
        return t_p_value(total / np.sqrt(variances.sum()), freedom)

    def rate(self, score: AlignedHypotheses) -> float:
        """The mean of the groups' error rates, in percent, for any system's score on these utterances."""
        return self._mean_rate(_errors(score))

    def interval(self, *, seed: int = 0) -> tuple[float, float] | None:
        """The 95% bootstrap interval of the mean rate, or None if no stratum has two originals."""
        return (
            percentile_interval(self._resampled_rates(_errors(self._score), seed)) if self._varies else None
        )

    def compare(self, baseline: AlignedHypotheses, *, seed: int = 0) -> PairedTest:
        """Test this system's mean rate against that of a baseline on the same utterances."""
        require_paired(self._score, baseline)
        if not self._varies:
            raise InputError("a paired test needs two utterances in a group; merge groups, or drop --compare")
        differences = {key: n - baseline.counts[key].errors for key, n in _errors(self._score).items()}
        rates = self._resampled_rates(differences, seed)
        return summarise_test(self._mean_rate(differences), rates, self._t_test(differences))
