"""How far an error rate can be trusted: bootstrap intervals (Bisani and Ney, 2004) and paired tests.

Each function takes one count for each utterance, and treats the utterances as independent. Versions of one
utterance are not, so the caller adds up their counts first.
"""

from dataclasses import dataclass

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.seeding import keyed_rng

REPLICATIONS = 10_000
_BLOCK = 500  # replications drawn at a time


@dataclass(frozen=True)
class PairedTest:
    """A system's error rate minus a baseline's, in percentage points. Both p-values are two-sided."""

    difference: float
    low: float
    high: float
    p_bootstrap: float
    p_t_test: float


def resampled_sums(counts: Array, rng: np.random.Generator) -> Array:
    """The column sums of `counts`, for each of many sets of its rows drawn with replacement."""
    # Utterances with equal counts are interchangeable, so it is enough to draw how many of each kind.
    kinds, sizes = np.unique(counts, axis=0, return_counts=True)
    shares = sizes / len(counts)
    blocks = [rng.multinomial(len(counts), shares, _BLOCK) @ kinds for _ in range(REPLICATIONS // _BLOCK)]
    return np.concatenate(blocks)


def _resampled_rates(errors: Array, words: Array, seed: int) -> Array:
    """100 Σ errors / Σ words, for sets of utterances drawn with replacement."""
    rng = keyed_rng(seed, "bootstrap")
    drawn_errors, drawn_words = resampled_sums(np.column_stack([errors, words]), rng).T
    return 100 * drawn_errors[drawn_words > 0] / drawn_words[drawn_words > 0]


def middle_95(rates: Array) -> tuple[float, float]:
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)


def bootstrap_interval(errors: Array, words: Array, *, seed: int = 0) -> tuple[float, float]:
    """The 95% percentile interval of the error rate, in percent."""
    return middle_95(_resampled_rates(errors, words, seed))


def students_p(t: float, freedom: float) -> float:
    """The two-sided p-value of Student's t."""
    from scipy.special import stdtr  # slow to import, and only a comparison needs it

    return float(2 * stdtr(freedom, -abs(t)))


def _t_test(differences: Array) -> float:
    if np.ptp(differences) == 0:
        return 0.0 if differences.any() else 1.0
    count = len(differences)
    t = differences.mean() / (differences.std(ddof=1) / np.sqrt(count))
    return students_p(t, count - 1)


def tested(difference: float, rates: Array, p_t_test: float) -> PairedTest:
    """`rates` are the bootstrap's draws of `difference`."""
    smaller_tail = min(np.count_nonzero(rates <= 0), np.count_nonzero(rates >= 0))
    # A finite sample never shows p = 0.
    p_bootstrap = min(1.0, 2 * (int(smaller_tail) + 1) / (len(rates) + 1))
    return PairedTest(difference, *middle_95(rates), p_bootstrap, p_t_test)


def paired_test(errors: Array, baseline_errors: Array, words: Array, *, seed: int = 0) -> PairedTest:
    """Compare two systems on the same utterances, of which there must be at least two."""
    differences = errors - baseline_errors
    difference = float(100 * differences.sum() / words.sum())
    return tested(difference, _resampled_rates(differences, words, seed), _t_test(differences))
