"""The posteriors of ordered boundaries, against the sum over every placing."""

from itertools import product

import numpy as np
import pytest

from speechkit.search.boundaries import expected
from speechkit.search.boundaries.chain import ordered_posteriors


@pytest.mark.parametrize("seed", range(20))
def test_posteriors_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    count, places = rng.integers(1, 5), 5
    gaps = rng.integers(0, 3, count - 1)
    firsts = np.append(0, np.cumsum(gaps + rng.integers(0, 7, count - 1)))
    scores = np.where(rng.random((count, places)) < 0.2, -np.inf, rng.normal(0, 3, (count, places)))
    scores[:, 2] = 0
    total = np.zeros((count, places))
    for placing in product(range(places), repeat=count):
        if (np.diff(firsts + placing) >= gaps).all():
            total[range(count), placing] += np.exp(scores[range(count), placing].sum())
    np.testing.assert_allclose(ordered_posteriors(firsts, scores, gaps), total / total[0].sum(), atol=1e-12)


def test_boundaries_that_pull_hard_past_each_other_stay_in_order():
    scores = np.tile([np.linspace(0, 5000, 9), np.linspace(5000, 0, 9)], (200, 1))
    posteriors = ordered_posteriors(np.arange(400), scores, np.ones(399, int))
    assert (np.diff(np.arange(400) + posteriors @ np.arange(9)) >= 1 - 1e-9).all()


@pytest.mark.parametrize("seed", range(5))
def test_shifts_lead_to_the_mean_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    scores, stay = rng.normal(0, 4, (9, 3)), np.log([0.5, 0.8, 0.3])
    pdfs, times = np.array([0, 2, 1, 0]), np.array([0, 2, 5, 6, 9])
    paths = [(0, *inner, 9) for inner in product(range(1, 9), repeat=3) if (np.diff(inner) > 0).all()]
    by_row = [pdfs.repeat(np.diff(path)) for path in paths]
    weights = np.exp([expected._ACOUSTIC_SCALE * (scores[range(9), p] + stay[p]).sum() for p in by_row])
    shifts = expected.expected_shifts(np.split(scores, [4]), pdfs, times, stay)
    np.testing.assert_allclose(times + shifts, np.average(paths, axis=0, weights=weights))


def test_a_filler_keeps_its_times():
    scores = np.random.default_rng(0).normal(0, 4, (20, 2))
    shifts = expected.expected_shifts(
        [scores], np.array([0, 2, 1, 0]), np.arange(0, 21, 5), np.log([0.5, 0.5])
    )
    assert (shifts != 0).tolist() == [False, False, False, True, False]
