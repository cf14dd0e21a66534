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
    middle_95,
    resampled_sums,
    students_p,
    tested,
)
from speechkit.scoring.wer import Score, require_paired

log = logging.getLogger(__name__)


def _errors(score: Score) -> dict[str, int]:
    return {key: counts.errors for key, counts in score.counts.items()}


class Balance:
    """The groups that the file `source` gives to the utterances of `score`."""

    def __init__(self, score: Score, source: str) -> None:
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
        lone = [units[0][0] for units in self._strata.values() if len(units) == 1]
        self._varies = len(lone) < len(self._strata)
        if lone and self._varies:
            log.warning(
                f"{name} groups no other independent utterance as it does {first_few(lone)}, "
                "so intervals and tests understate the doubt"
            )

    def _by_group(self, counts: Mapping[str, int]) -> Array:
        return np.bincount([self._group_of[key] for key in counts], list(counts.values()), len(self.groups))

    def _mean_rate(self, errors: Mapping[str, int]) -> float:
        return float(100 * np.mean(self._by_group(errors) / self._group_words))

    def _tables(self, errors: Mapping[str, int]) -> Iterator[tuple[list[int], Array]]:
        """For each stratum, its groups, and errors and words of shape (originals, 2, those groups)."""
        for groups, units in self._strata.items():
            columns = {group: column for column, group in enumerate(groups)}
            table = np.zeros((len(units), 2, len(groups)), np.int64)
            for row, keys in enumerate(units):
                for key in keys:
                    table[row, :, columns[self._group_of[key]]] += errors[key], self._words[key]
            yield list(groups), table

    def _resampled_rates(self, errors: Mapping[str, int], seed: int) -> Array:
        rng = keyed_rng(seed, "bootstrap")
        sums = np.zeros((REPLICATIONS, 2, len(self.groups)), np.int32)
        for groups, table in self._tables(errors):
            drawn = resampled_sums(table.reshape(len(table), -1), rng)
            sums[:, :, groups] += drawn.reshape(REPLICATIONS, 2, -1)
        # A group that draws no words has no rate, and is left out of that mean.
        spoken = sums[:, 1] > 0
        totals, counts = (spoken * sums[:, 0] / np.maximum(sums[:, 1], 1)).sum(axis=1), spoken.sum(axis=1)
        return np.round(100 * totals[counts > 0] / counts[counts > 0], 10)  # so that a tie is exactly zero

    def _t_test(self, differences: Mapping[str, int]) -> float:
        """Student's t for a stratified sum, with Satterthwaite's degrees of freedom."""
        shares = [table[:, 0] @ (1 / self._group_words[of]) for of, table in self._tables(differences)]
        total = round(sum(share.sum() for share in shares), 12)
        if not (varied := [share for share in shares if np.ptp(share) > 0]):
            return 0.0 if total else 1.0
        sizes = np.array([len(share) for share in varied])
        variances = sizes * np.array([share.var(ddof=1) for share in varied])
        freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
        return students_p(total / np.sqrt(variances.sum()), freedom)

    def rate(self, score: Score) -> float:
        """In percent, for any system's score on these utterances."""
        return self._mean_rate(_errors(score))

    def interval(self, *, seed: int = 0) -> tuple[float, float] | None:
        return middle_95(self._resampled_rates(_errors(self._score), seed)) if self._varies else None

    def compare(self, baseline: Score, *, seed: int = 0) -> PairedTest:
        require_paired(self._score, baseline)
        if not self._varies:
            raise InputError("a paired test needs two utterances in a group; merge groups, or drop --compare")
        differences = {key: n - baseline.counts[key].errors for key, n in _errors(self._score).items()}
        rates = self._resampled_rates(differences, seed)
        return tested(self._mean_rate(differences), rates, self._t_test(differences))
