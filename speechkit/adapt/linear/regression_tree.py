"""Regression trees: Gaussians whose means are close share a transform (Gales, 1996)."""

from dataclasses import dataclass

import numpy as np

from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Array

_ROUNDS = 25  # of two-means, for each split
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class RegressionTree:
    parents: Array  # (nodes,) node 0 is the root, and a child always follows its parent
    leaves: Array  # (classes,) the node of each class
    classes: Array  # (gaussians,)


def _scatter(points: Array, weights: Array) -> float:
    if (points == points[0]).all():  # rounding in their mean would pass for scatter
        return 0.0
    return float(weights @ ((points - np.average(points, axis=0, weights=weights)) ** 2).sum(axis=1))


def _halve(points: Array, weights: Array) -> Array:
    """Cut across the principal axis, and refine the cut by two-means. Neither side is empty."""
    centred = points - np.average(points, axis=0, weights=weights)
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side = centred @ axis > 0
    for _ in range(_ROUNDS):
        one, other = (np.average(centred[part], axis=0, weights=weights[part]) for part in (side, ~side))
        moved = centred @ (one - other) > (one @ one - other @ other) / 2
        if (moved == side).all():
            break
        side = moved
    return side


def grow_regression_tree(model: GmmHmm, classes: int, silence_weight: float) -> RegressionTree:
    """Split the class with the most scatter until there are `classes`, or none has two different means.

    A Gaussian weighs as much as the adaptation data that it can expect, so classes get fair shares.
    """
    gmms = model.gmms
    frames = np.ones(len(gmms.sizes)) if model.occupancy is None else model.occupancy
    expected = (frames * np.where(model.hmms.is_silence, silence_weight, 1))[gmms.owners] * gmms.weights
    weights = np.maximum(expected, _LEAST_WEIGHT)
    points = gmms.means / np.sqrt(np.average(gmms.variances, axis=0, weights=weights))
    parents, leaves, owner = [-1], [0], np.zeros(len(points), np.int32)
    scatters = [_scatter(points, weights)]
    while len(leaves) < classes and max(scatters) > _LEAST_WEIGHT**2:
        split = int(np.argmax(scatters))
        members = np.flatnonzero(owner == split)
        side = _halve(points[members], weights[members])
        owner[members[side]] = len(leaves)
        scatters[split], new = (
            _scatter(points[part], weights[part]) for part in (members[~side], members[side])
        )
        scatters.append(new)
        parents += [leaves[split]] * 2
        leaves[split] = len(parents) - 2
        leaves.append(len(parents) - 1)
    return RegressionTree(np.array(parents), np.array(leaves), owner)
