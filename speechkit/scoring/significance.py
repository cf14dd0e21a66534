"""How far an error rate can be trusted: bootstrap intervals (Bisani and Ney, 2004) and paired tests.

Each function takes one count for each utterance, and treats the utterances as independent. Versions of one
utterance are not, so the caller adds up their counts first.
"""

from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Array
from speechkit.seeding import keyed_rng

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


def _resampled_rates(errors: Array, words: Array, seed: int) -> Array:
    """100 Σ errors / Σ words, for sets of utterances drawn with replacement."""
    # Utterances with equal counts are interchangeable, so it is enough to draw how many of each kind.
    kinds, sizes = np.unique(np.column_stack([errors, words]), axis=0, return_counts=True)
    rng = keyed_rng(seed, "bootstrap")
    shares = sizes / len(words)
    blocks = [rng.multinomial(len(words), shares, _BLOCK) @ kinds for _ in range(REPLICATIONS // _BLOCK)]
    drawn_errors, drawn_words = np.concatenate(blocks).T
    return 100 * drawn_errors[drawn_words > 0] / drawn_words[drawn_words > 0]


def _middle_95(rates: Array) -> tuple[float, float]:
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)


def bootstrap_interval(errors: Array, words: Array, *, seed: int = 0) -> tuple[float, float]:
    """The 95% percentile interval of the error rate, in percent."""
    return _middle_95(_resampled_rates(errors, words, seed))


def _t_test(differences: Array) -> float:
    from scipy.special import stdtr  # slow to import, and only a comparison needs it

    if np.ptp(differences) == 0:
        return 0.0 if differences.any() else 1.0
    count = len(differences)
    t = differences.mean() / (differences.std(ddof=1) / np.sqrt(count))
    return float(2 * stdtr(count - 1, -abs(t)))


def paired_test(errors: Array, baseline_errors: Array, words: Array, *, seed: int = 0) -> PairedTest:
    """Compare two systems on the same utterances, of which there must be at least two."""
    differences = errors - baseline_errors
    rates = _resampled_rates(differences, words, seed)
    smaller_tail = min(np.count_nonzero(rates <= 0), np.count_nonzero(rates >= 0))
    p_bootstrap = min(
        1.0, 2 * (int(smaller_tail) + 1) / (len(rates) + 1)
    )  # a finite sample never shows p = 0
    difference = float(100 * differences.sum() / words.sum())
    return PairedTest(difference, *_middle_95(rates), p_bootstrap, _t_test(differences))
