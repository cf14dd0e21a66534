import numpy as np
import pytest
from scipy import stats

from speechkit.scoring.significance import bootstrap_interval, paired_test

rng = np.random.default_rng(0)
WORDS = rng.integers(1, 30, 150)
ERRORS, BASELINE = rng.binomial(WORDS, 0.14), rng.binomial(WORDS, 0.16)


def scipy_bootstrap(errors):
    def rate(errors, words, axis):
        return 100 * errors.sum(axis) / words.sum(axis)

    return stats.bootstrap((errors, WORDS), rate, paired=True, method="percentile", random_state=1)


def test_the_interval_agrees_with_scipy():
    expected = scipy_bootstrap(ERRORS).confidence_interval
    assert bootstrap_interval(ERRORS, WORDS) == pytest.approx(expected, abs=0.1)


def test_the_interval_depends_on_the_seed_but_not_on_the_order():
    interval = bootstrap_interval(ERRORS, WORDS)
    assert bootstrap_interval(ERRORS[::-1], WORDS[::-1]) == interval
    assert bootstrap_interval(ERRORS, WORDS, seed=1) != interval


def test_empty_references_leave_the_interval_finite():
    assert np.isfinite(bootstrap_interval(np.array([2, 1]), np.array([0, 3]))).all()


def test_the_paired_tests_agree_with_scipy():
    test, expected = paired_test(ERRORS, BASELINE, WORDS), scipy_bootstrap(ERRORS - BASELINE)
    draws = expected.bootstrap_distribution
    assert test.difference == pytest.approx(100 * (ERRORS.sum() - BASELINE.sum()) / WORDS.sum())
    assert (test.low, test.high) == pytest.approx(expected.confidence_interval, abs=0.12)
    assert test.p_bootstrap == pytest.approx(2 * min((draws >= 0).mean(), (draws <= 0).mean()), abs=0.025)
    assert test.p_t_test == pytest.approx(stats.ttest_rel(ERRORS, BASELINE).pvalue)


def test_equal_systems_do_not_differ():
    assert list(vars(paired_test(ERRORS, ERRORS, WORDS)).values()) == [0, 0, 0, 1, 1]


def test_a_system_that_is_always_better_differs():
    test = paired_test(ERRORS, ERRORS + 1, WORDS)
    assert test.high < 0
    assert 0 < test.p_bootstrap < 0.001
    assert test.p_t_test == 0
