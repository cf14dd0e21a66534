"""Learning where a user puts boundaries, from some that they marked."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.boundaries.cues import MOVES
from speechkit.search.boundaries.kinds import WEIGHTS
from speechkit.search.boundaries.placing import Candidates, Context, Conventions, median_moves

_TOLERANCE = 2.0  # steps; the scale of a person's own scatter
_STRAY = 2e-3  # the weight of a mark that has nothing to do with any cue
_PRIOR_PRECISION = 6.0  # of each weight about its usual value
_PRIOR_COUNT = 4.0  # boundaries at which a class gets half of its median offset


def _softmax(scores: Array) -> Array:
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _fit_weights(cues: Array, allowed: Array, marked: Array, usual: Array) -> Array:
    """(cues,) The MAP weights of a log-linear model of the places `marked`, with a prior about `usual`."""
    from scipy.optimize import minimize  # slow to import

    closeness = np.exp(-np.abs(MOVES - marked[:, None]) / _TOLERANCE) + _STRAY

    def loss(weights: Array) -> tuple[float, Array]:
        expected = _softmax(np.where(allowed, weights @ cues, -np.inf))
        chances, away = (expected * closeness).sum(axis=1, keepdims=True), weights - usual
        slope = np.einsum("np,ncp->c", expected * (1 - closeness / chances), cues)
        return _PRIOR_PRECISION * (away @ away) / 2 - np.log(chances).sum(), slope + _PRIOR_PRECISION * away

    return minimize(loss, usual, jac=True, method="L-BFGS-B", options={"maxiter": 50}).x


def _fit_offsets(contexts: Sequence[tuple[Context, ...]], errors: Array) -> dict[Context, float]:
    """The offset of each class, from the widest to the narrowest: the shrunken median of what is left."""
    offsets, left_over = {}, errors.copy()
    for level in zip(*contexts, strict=True):
        members = defaultdict(list)
        for number, context in enumerate(level):
            members[context].append(number)
        for context, numbers in members.items():
            middle = np.median(left_over[numbers])
            scatter = np.median(np.abs(left_over[numbers] - middle))
            agreement = middle**2 / (middle**2 + 2 * scatter**2 / len(numbers) + 1e-9)
            offsets[context] = float(
                middle * agreement * (len(numbers) - 1) / (len(numbers) - 1 + _PRIOR_COUNT)
            )
            left_over[numbers] -= offsets[context]
    return offsets


def learn_conventions(boundaries: Candidates, marked: Array) -> Conventions:
    """The conventions of a person who put each of `boundaries` so many steps from its centre.

    A kind of boundary of which they marked few keeps nearly the usual conventions.
    """
    weights = WEIGHTS.copy()
    for kind in np.unique(boundaries.kinds):
        chosen = boundaries.kinds == kind
        weights[kind] = _fit_weights(
            boundaries.cues[chosen].astype(np.float64),
            boundaries.allowed[chosen],
            marked[chosen],
            WEIGHTS[kind],
        )
    errors = marked - median_moves(_softmax(Conventions(weights).scores(boundaries)))
    return Conventions(weights, _fit_offsets(boundaries.contexts(), errors))
