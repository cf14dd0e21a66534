"""The posteriors of boundaries that each have a few candidate places, and must stay in order."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

_LEAST_SCORE = -200.0  # nats below a boundary's best place, so that no product of two underflows


def ordered_posteriors(firsts: Array, scores: Array, gaps: Array) -> Array:
    """(boundaries, places) The probability that boundary n is at `firsts[n] + place`.

    A placing of all boundaries has the sum of their `scores` (boundaries, places) as its log-weight, and −inf
    forbids a place. Boundary n + 1 lies at least `gaps[n]` after boundary n. Some placing must be possible.
    """
    relative = (scores - scores.max(axis=1, keepdims=True)).astype(np.float64)
    weights = np.where(np.isfinite(relative), np.exp(relative.clip(_LEAST_SCORE)), 0.0)
    slack = (np.diff(firsts) - gaps).astype(np.int64)
    posteriors = _sweep(weights, slack) * weights
    posteriors *= _sweep(weights[::-1, ::-1].copy(), slack[::-1].copy())[::-1, ::-1]
    return posteriors / posteriors.sum(axis=1, keepdims=True)


@kernel
def _sweep(weights: Array, slack: Array) -> Array:
    """(boundaries, places) The weight of all the placings of earlier boundaries that allow each place.

    Place k of boundary n + 1 may follow the places of boundary n up to `k + slack[n]`.
    """
    count, places = weights.shape
    allowing = np.ones((count, places))
    for number in range(count - 1):
        total, added = 0.0, 0
        for place in range(places):
            while added < places and added <= place + slack[number]:
                total += allowing[number, added] * weights[number, added]
                added += 1
            allowing[number + 1, place] = total
        for place in range(places):
            allowing[number + 1, place] /= total
    return allowing
