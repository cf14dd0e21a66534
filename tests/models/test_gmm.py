from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from speechkit.models.gmm.likelihoods import fill
from speechkit.models.gmm.mixtures import ClassTransforms, Gmms
from speechkit.runtime.compiling.simd import LANES
from tests import toy

SIZES = [1, 5, 2, 17, 1]


def scores(gmms, frames, pdfs):
    return np.concatenate(list(gmms.log_likelihoods(frames, np.array(pdfs))))


@pytest.mark.parametrize("dim", [1, 4, 39])
@pytest.mark.parametrize("length", [1, 256, 700])
def test_likelihoods_equal_scipys(dim, length):
    rng = np.random.default_rng(dim)
    gmms, frames = toy.random_gmms(rng, SIZES, dim), rng.normal(0, 3, (length, dim)).astype(np.float32)
    expected = toy.scipy_likelihoods(gmms, frames)
    np.testing.assert_allclose(scores(gmms, frames, [3, 0, 2]), expected[:, [3, 0, 2]], rtol=1e-5, atol=1e-4)


def test_features_far_from_zero_lose_no_precision():
    rng = np.random.default_rng(0)
    near = toy.random_gmms(rng, SIZES, 13)
    far = Gmms(near.offsets, near.weights, near.means + 5000, near.variances)
    frames = rng.normal(5000, 3, (50, 13)).astype(np.float32)
    np.testing.assert_allclose(scores(far, frames, range(5)), toy.scipy_likelihoods(far, frames), rtol=1e-5)


def test_a_frame_far_from_every_gaussian_does_not_underflow():
    gmms, frames = toy.random_gmms(np.random.default_rng(0), SIZES, 4), np.full((1, 4), 1e4, np.float32)
    np.testing.assert_allclose(scores(gmms, frames, range(5)), toy.scipy_likelihoods(gmms, frames), rtol=1e-5)


def test_posteriors_follow_bayes_rule():
    rng = np.random.default_rng(0)
    gmms, frames = toy.random_gmms(rng, SIZES, 4), rng.normal(0, 2, (30, 4)).astype(np.float32)
    times, pdfs, weights = rng.integers(30, size=80), rng.integers(5, size=80), rng.random(80)
    joint = toy.scipy_joint(gmms, frames)
    expected, found = np.zeros((2, *joint.shape))
    for time, pdf, weight in zip(times, pdfs, weights, strict=True):
        own = slice(*gmms.offsets[pdf : pdf + 2])
        expected[time, own] += weight * softmax(joint[time, own])
    posteriors = gmms.posteriors(frames, times, pdfs, weights)
    np.add.at(found, (posteriors.times, posteriors.gaussians), posteriors.weights)
    np.testing.assert_allclose(found, expected, atol=3e-4)  # shares below exp(-10) are dropped
    total = weights @ toy.scipy_likelihoods(gmms, frames)[times, pdfs]
    assert posteriors.log_likelihood == pytest.approx(total, rel=1e-5)


def random_view(rng, gmms, count):
    transforms = np.eye(gmms.dim, gmms.dim + 1) + rng.normal(0, 0.3, (count, gmms.dim, gmms.dim + 1))
    return ClassTransforms(rng.integers(count, size=len(gmms.weights), dtype=np.int32), transforms)


def test_one_class_in_model_space_is_feature_space_plus_the_log_determinant():
    rng = np.random.default_rng(0)
    gmms, frames = toy.random_gmms(rng, SIZES, 4), rng.normal(0, 2, (300, 4)).astype(np.float32)
    view = random_view(rng, gmms, 1)
    matrix, offset = view.matrices[0, :, :4], view.matrices[0, :, 4]
    expected = scores(gmms, frames @ matrix.T + offset, range(5)) + np.log(abs(np.linalg.det(matrix)))
    np.testing.assert_allclose(scores(replace(gmms, transforms=view), frames, range(5)), expected, atol=1e-4)


@pytest.mark.parametrize("pdfs", [[3, 0, 2, 1, 4], [0], [4]])
def test_several_classes_equal_full_covariance_gaussians(pdfs):
    rng = np.random.default_rng(0)
    gmms, frames = toy.random_gmms(rng, SIZES, 4), rng.normal(0, 2, (300, 4)).astype(np.float32)
    view = random_view(rng, gmms, 5)
    moved = replace(gmms, transforms=view)
    expected = toy.scipy_moved_likelihoods(gmms, view.classes, view.matrices, frames)[:, pdfs]
    np.testing.assert_allclose(scores(moved, frames, pdfs), expected, rtol=1e-5, atol=1e-4)
    posteriors = moved.posteriors(frames, np.arange(300), np.full(300, pdfs[0]), np.ones(300))
    assert posteriors.log_likelihood == pytest.approx(expected[:, 0].sum(), rel=1e-5)


@pytest.mark.parametrize("length", [5, 16, 100])
def test_a_deferred_score_brings_only_its_own_tile(length):
    rng = np.random.default_rng(length)
    gmms, frames = toy.random_gmms(rng, SIZES, 5), rng.normal(0, 3, (length, 5)).astype(np.float32)
    (deferred,) = gmms.lazy_log_likelihoods(frames, np.array([4, 3, 1]))
    fill(*deferred, length - 1, 1)
    expected = np.full((length, 3), np.nan)
    start = (length - 1) // LANES * LANES
    expected[start:, 1] = toy.scipy_likelihoods(gmms, frames)[start:, 3]
    np.testing.assert_allclose(deferred.table, expected, rtol=1e-5)


def test_a_large_flat_mixture_adds_up_exactly():
    """Every Gaussian counts, so this would show any bias of the vector exponential and logarithm."""
    rng = np.random.default_rng(0)
    gmms = toy.random_gmms(rng, [3, 40, 1000], 1)
    frames = rng.normal(0, 2, (200, 1)).astype(np.float32)
    np.testing.assert_allclose(scores(gmms, frames, range(3)), toy.scipy_likelihoods(gmms, frames), rtol=2e-6)
