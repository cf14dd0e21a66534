"""Maximum a posteriori re-estimation."""

from dataclasses import replace

import numpy as np

from speechkit.models.gmm.mixtures import ClassTransforms, Gmms
from speechkit.search.forward_backward import Occupancy
from speechkit.training.gmm.map_update import map_mixtures
from speechkit.training.gmm.statistics import GmmStats, accumulate, add_adapted_frames

PRIOR = Gmms(np.arange(4, dtype=np.int32), np.ones(3, "f4"), np.zeros((3, 2), "f4"), np.ones((3, 2), "f4"))


def occupancy_of(pdfs):
    ones = np.ones(len(pdfs))
    return Occupancy(np.arange(len(pdfs), dtype=np.int32), np.array(pdfs, np.int32), ones, ones)


def updated(count):
    """The prior after so many frames of its first pdf, which is in a group with the second."""
    frames = np.random.default_rng(0).normal([2, -1], [0.5, 2], (count, 2)).astype("f4")
    return map_mixtures(PRIOR, accumulate(PRIOR, frames, occupancy_of([0] * count)), np.array([0, 0, 1]))


def test_many_frames_give_their_own_gaussian_and_move_only_its_group():
    gmms = updated(50_000)
    np.testing.assert_allclose(gmms.means, [[2, -1], [2, -1], [0, 0]], atol=0.03)
    np.testing.assert_allclose(gmms.variances, [[0.25, 4], [1, 1], [1, 1]], rtol=0.03)


def test_a_few_frames_change_little():
    gmms = updated(3)
    assert 0 < gmms.means[1, 0] < gmms.means[0, 0] < 0.5
    np.testing.assert_allclose(gmms.variances, 1, atol=0.15)


def test_each_gaussian_sums_the_frames_as_its_class_transforms_them():
    rng = np.random.default_rng(1)
    frames, matrices = rng.normal(size=(30, 2)).astype("f4"), rng.normal(size=(2, 2, 3)).astype("f4")
    classes, pdfs = np.array([1, 0, 1]), np.arange(30) % 3
    adapted, unadapted = GmmStats.empty(PRIOR), GmmStats.empty(PRIOR)
    gmms = replace(PRIOR, transforms=ClassTransforms(classes, matrices))
    add_adapted_frames(adapted, unadapted, gmms, frames, occupancy_of(pdfs))
    for pdf, matrix in enumerate(matrices[classes]):
        mapped = frames[pdfs == pdf] @ matrix[:, :2].T + matrix[:, 2]
        np.testing.assert_allclose(adapted.squares[pdf], (mapped**2).sum(axis=0), rtol=1e-4)
        np.testing.assert_allclose(unadapted.sums[pdf], frames[pdfs == pdf].sum(axis=0), rtol=1e-4)
