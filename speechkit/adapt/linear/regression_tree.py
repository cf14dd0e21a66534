"""Regression trees: Gaussians whose means are close share a transform (Gales, 1996)."""

from dataclasses import dataclass

import numpy as np

from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Array

_ROUNDS = 25  # of two-means, for each split
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class RegressionTree:
    """A binary tree whose leaves are the regression classes of a model's Gaussians."""

    parents: Array  # (nodes,) node 0 is the root, and a child always follows its parent
    leaves: Array  # (classes,) the node of each class
    classes: Array  # (gaussians,) the class of each Gaussian


def _scatter(points: Array, weights: Array) -> float:
    """The weighted sum of the squared distances of (count, dim) points from their mean."""
    if (points == points[0]).all():  # rounding in their mean would pass for scatter
        return 0.0
    return float(weights @ ((points - np.average(points, axis=0, weights=weights)) ** 2).sum(axis=1))


def _halve(points: Array, weights: Array) -> Array:
    """(count,) True for the points on one side of a cut through (count, dim) points. Neither side is empty.

    The cut starts across the principal axis, and two-means refines it.
    """
    centred = points - np.average(points, axis=0, weights=weights)
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side = centred @ axis > 0
    for _ in range(_ROUNDS):
        first, second = (np.average(centred[part], axis=0, weights=weights[part]) for part in (side, ~side))
        refined = centred @ (first - second) > (first @ first - second @ second) / 2
        if (refined == side).all():
            break
        side = refined
    return side


def grow_regression_tree(model: GmmHmm, classes: int, silence_weight: float) -> RegressionTree:
    """Cluster the model's Gaussians by their means into a tree of at most `classes` leaves.

    The class with the most scatter is split until there are enough, or none has two different means. A
    Gaussian weighs as much as the adaptation data that it can expect, so that classes get similar amounts.
    """
    gmms = model.gmms
    frames = np.ones(len(gmms.sizes)) if model.occupancy is None else model.occupancy
    expected = (frames * np.where(model.hmms.is_silence, silence_weight, 1))[gmms.owners] * gmms.weights
    weights = np.maximum(expected, _LEAST_WEIGHT)
    points = gmms.means / np.sqrt(np.average(gmms.variances, axis=0, weights=weights))
    parents, leaves, class_of = [-1], [0], np.zeros(len(points), np.int32)
    scatters = [_scatter(points, weights)]
    while len(leaves) < classes and max(scatters) > _LEAST_WEIGHT**2:
        split = int(np.argmax(scatters))
        members = np.flatnonzero(class_of == split)
        side = _halve(points[members], weights[members])
        class_of[members[side]] = len(leaves)
        scatters[split], new_scatter = (
            _scatter(points[part], weights[part]) for part in (members[~side], members[side])
        )
        scatters.append(new_scatter)
        parents += [leaves[split]] * 2
        leaves[split] = len(parents) - 2
        leaves.append(len(parents) - 1)
    return RegressionTree(np.array(parents), np.array(leaves), class_of)
