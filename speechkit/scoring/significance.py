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
    """Draw the rows of `counts` (units, columns) with replacement, and sum them: (REPLICATIONS, columns)."""
    # Utterances with equal counts are interchangeable, so it is enough to draw how many of each kind.
    kinds, sizes = np.unique(counts, axis=0, return_counts=True)
    probabilities = sizes / len(counts)
    blocks = [
        rng.multinomial(len(counts), probabilities, _BLOCK) @ kinds for _ in range(REPLICATIONS // _BLOCK)
    ]
    return np.concatenate(blocks)


def _resampled_rates(errors: Array, words: Array, seed: int) -> Array:
    """The rate 100 Σ errors / Σ words of each bootstrap sample that has words. Inputs are (utterances,)."""
    rng = keyed_rng(seed, "bootstrap")
    drawn_errors, drawn_words = resampled_sums(np.column_stack([errors, words]), rng).T
    return 100 * drawn_errors[drawn_words > 0] / drawn_words[drawn_words > 0]


def percentile_interval(rates: Array) -> tuple[float, float]:
    """The 2.5th and 97.5th percentiles of the bootstrap's rates."""
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)


def bootstrap_interval(errors: Array, words: Array, *, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of the error rate, in percent, from (utterances,) counts of errors and words."""
    return percentile_interval(_resampled_rates(errors, words, seed))


def t_p_value(t: float, degrees: float) -> float:
    """The two-sided p-value of Student's statistic `t`, with so many degrees of freedom."""
    from scipy.special import stdtr  # slow to import, and only a comparison needs it

    return float(2 * stdtr(degrees, -abs(t)))


def _t_test(differences: Array) -> float:
    """The two-sided p-value that (utterances,) paired differences have a mean of zero."""
    if np.ptp(differences) == 0:
        return 0.0 if differences.any() else 1.0
    count = len(differences)
    t = differences.mean() / (differences.std(ddof=1) / np.sqrt(count))
    return t_p_value(t, count - 1)


def summarise_test(difference: float, rates: Array, p_t_test: float) -> PairedTest:
    """Make a PairedTest from a difference in rate, its bootstrap samples `rates`, and the t-test's p."""
    smaller_tail = min(np.count_nonzero(rates <= 0), np.count_nonzero(rates >= 0))
    # A finite sample never shows p = 0.
    p_bootstrap = min(1.0, 2 * (int(smaller_tail) + 1) / (len(rates) + 1))
    return PairedTest(difference, *percentile_interval(rates), p_bootstrap, p_t_test)


def paired_test(errors: Array, baseline_errors: Array, words: Array, *, seed: int = 0) -> PairedTest:
    """Test the difference of two systems' error rates, from (utterances,) counts of errors and words.

    There must be at least two utterances.
    """
    differences = errors - baseline_errors
    difference = float(100 * differences.sum() / words.sum())
    return summarise_test(difference, _resampled_rates(differences, words, seed), _t_test(differences))
