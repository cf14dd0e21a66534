"""Searches of small lattices agree with brute force."""

import numpy as np
import pytest

from speechkit.search.lattice.paths import best_path, path_alignment, word_spans
from speechkit.search.lattice.posteriors import arc_posteriors, word_posteriors
from tests.search.lattice.small_lattices import all_paths, random_lattice

seeds = pytest.mark.parametrize("seed", range(12))


@seeds
def test_the_best_path_is_the_cheapest_of_all(seed):
    lattice = random_lattice(seed)
    costs = lattice.costs(3.0 + seed, seed % 3 - 1.0)
    path = best_path(lattice, costs)
    assert list(path) == list(min(all_paths(lattice), key=lambda path: costs[path].sum()))
    alignment = path_alignment(lattice, path)
    assert len(alignment.frames) == lattice.times[-1]
    assert alignment.word_segments() == word_spans(lattice, path)


@seeds
def test_posteriors_are_sums_over_paths(seed):
    lattice = random_lattice(seed)
    costs, paths = lattice.costs(10.0, 0.5), list(all_paths(lattice))
    weights = np.exp([-costs[path].sum() for path in paths])
    by_arc, by_frame = np.zeros(len(costs)), {word: np.zeros(lattice.times[-1]) for word in lattice.words}
    for path, weight in zip(paths, weights / weights.sum(), strict=True):
        by_arc[path] += weight
        for word, start, end in word_spans(lattice, path):
            by_frame[word][start:end] += weight
    posteriors = arc_posteriors(lattice, costs)
    assert posteriors == pytest.approx(by_arc)
    for path in paths[:5]:
        expected = [by_frame[word][start:end].max() for word, start, end in word_spans(lattice, path)]
        assert word_posteriors(lattice, posteriors, path) == pytest.approx(expected)
