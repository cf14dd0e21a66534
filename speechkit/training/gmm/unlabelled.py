"""Fitting one GMM to frames that have no labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from speechkit.io.store import StoredArray, fetch
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.parallel import map_sum
from speechkit.search.forward_backward import Occupancy
from speechkit.training.gmm import statistics
from speechkit.training.gmm.statistics import GmmStats, UpdateOptions

_FRAMES_EACH = 2000  # more for each component would hardly change it, so larger sets are sampled
_CHUNK = 8192  # frames
_UPDATE = UpdateOptions(variance_prior=5.0)
_LEAST_FRAMES = 20  # for each component
_ITERATIONS = 20


def _accumulate(gmm: Gmms, frames: Frames) -> GmmStats:
    """The statistics of `frames`, which all belong to the one mixture of `gmm`."""
    ones = np.ones(len(frames))
    everywhere = Occupancy(np.arange(len(frames)), np.zeros(len(frames), np.int32), ones, ones)
    return statistics.accumulate(gmm, frames, everywhere)


def _initial_centres(points: Frames, count: int, rng: np.random.Generator) -> Array:
    """The indices of `count` points chosen by k-means++, or of fewer if too few points are different."""
    chosen, nearest = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.square(points - points[chosen[-1]]).sum(axis=1))
        if not nearest.any():
            break
        chosen.append(rng.choice(len(points), p=nearest / nearest.sum()))
    return np.array(chosen)


def fit_mixture(utterances: Sequence[StoredArray], size: int, rng: np.random.Generator, jobs: int) -> Gmms:
    """Fit one diagonal GMM to the frames of `utterances`, each (frames, dim), by k-means++ and EM.

    It has `size` components, or fewer if there are too few frames for them.
    """
    step = 1 + sum(map(len, utterances)) // (_FRAMES_EACH * max(size, 32))
    # Copies, since a view would hold its whole utterance.
    sample = np.concatenate([fetch(stored)[n % step :: step].copy() for n, stored in enumerate(utterances)])
    chunks = np.array_split(sample, 1 + len(sample) // _CHUNK)
    means = sample[_initial_centres(sample, min(size, len(sample) // _LEAST_FRAMES), rng)]
    variances = np.full_like(means, max(sample.var(axis=0).mean() / 4, 1e-6))
    weights = np.full(len(means), 1 / len(means), np.float32)
    gmm = Gmms(np.array([0, len(means)], np.int32), weights, means, variances)
    for _ in range(_ITERATIONS):
        stats = map_sum(partial(_accumulate, gmm), chunks, jobs=jobs)
        gmm = statistics.solve_mixtures(gmm, stats, _UPDATE)
    return gmm
