"""SPLICE's mathematics: against planted answers, and against the paper's sums taken frame by frame."""

import numpy as np
import pytest
from scipy.special import softmax

from speechkit.adapt.splice import eigen_splice, splice
from speechkit.adapt.splice.eigen_splice import EigenBiases
from speechkit.adapt.splice.enhancement import choose_environments
from speechkit.adapt.splice.splice import Splice, component_posteriors
from speechkit.models.gmm.mixtures import Gmms
from speechkit.training.gmm.unlabelled import fit_mixture
from tests import toy

COMPONENTS, DIM = 5, 3


def mixture(rng, spread):
    means = rng.normal(0, spread, (COMPONENTS, DIM)).astype("f4")
    weights = np.full(COMPONENTS, 1 / COMPONENTS, "f4")
    return Gmms(np.array([0, COMPONENTS], "i4"), weights, means, np.ones_like(means))


def draw(rng, gmm, count):
    chosen = rng.integers(COMPONENTS, size=count)
    return (gmm.means[chosen] + rng.normal(size=(count, DIM))).astype("f4")


def random_splice(rng, spread):
    maps = np.eye(DIM, DIM + 1) + rng.normal(0, 0.3, (COMPONENTS, DIM, DIM + 1))
    return Splice(mixture(rng, spread), maps.astype("f4"))


def posteriors_of(gmm, frames):
    return softmax(toy.scipy_joint(gmm, frames), axis=1)


def eq_12(model, frames, change=0):
    each = np.einsum("sij,tj->tsi", model.maps[:, :, :-1], frames) + model.biases + change
    return np.einsum("ts,tsi->ti", posteriors_of(model.gmm, frames), each).astype("f4")


def random_biases(rng, count=3):
    directions = np.linalg.qr(rng.normal(size=(COMPONENTS * DIM, count)))[0].T.reshape(count, COMPONENTS, DIM)
    mean = rng.normal(size=(COMPONENTS, DIM))
    return EigenBiases(mean, directions, rng.uniform(0.1, 2, count), rng.uniform(0.5, 4, DIM))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_enhancement_is_eq_12(rng):
    model, change = random_splice(rng, 1), rng.normal(size=(COMPONENTS, DIM))
    frames = draw(rng, model.gmm, 100)
    posteriors = component_posteriors(model.gmm, frames)
    assert model.enhanced(frames, posteriors) == pytest.approx(eq_12(model, frames), abs=5e-3)
    moved = model.enhanced(frames, posteriors, model.biases + change)
    assert moved == pytest.approx(eq_12(model, frames, change), abs=5e-3)


@pytest.mark.parametrize("full", [True, False])
def test_planted_maps_are_recovered(rng, full):
    planted = random_splice(rng, 20)
    if not full:
        planted.maps[:, :, :-1] = np.eye(DIM)
    noisy = draw(rng, planted.gmm, 5000)
    clean = eq_12(planted, noisy) + rng.normal(0, 0.01, noisy.shape).astype("f4")
    halves = [splice.accumulate(planted.gmm, noisy[half::2], clean[half::2]) for half in (0, 1)]
    found = splice.solve(planted.gmm, halves[0] + halves[1], full=full)
    assert found.maps == pytest.approx(planted.maps, abs=0.05)


def test_a_component_with_no_frames_changes_nothing(rng):
    gmm = mixture(rng, 20)
    noisy = (gmm.means[0] + rng.normal(size=(50, DIM))).astype("f4")
    found = splice.solve(gmm, splice.accumulate(gmm, noisy, noisy + 3))
    assert found.maps[1:] == pytest.approx(np.tile(np.eye(DIM, DIM + 1), (COMPONENTS - 1, 1, 1)))


def test_a_mixture_finds_planted_clusters(rng):
    means = np.array([[-10, 0, 0], [10, 0, 0], [0, 30, 0], [0, 30, 20]])
    frames = (np.repeat(means, 500, axis=0) + rng.normal(size=(2000, DIM))).astype("f4")
    found = fit_mixture([frames], 4, rng, jobs=1)
    assert np.linalg.norm(found.means[:, None] - means, axis=2).min(axis=0).max() < 0.3


def test_planted_weights_are_recovered(rng):
    model, eigen, weights = random_splice(rng, 1), random_biases(rng), np.array([3.0, -2.0, 0.5])
    change, noisy = eigen.mean + np.tensordot(weights, eigen.directions, 1), draw(rng, model.gmm, 2000)
    stats = eigen_splice.accumulate(model, noisy, eq_12(model, noisy, change))
    found_change, found = eigen_splice.solve_eigen(eigen, stats, 3)
    assert found == pytest.approx(weights, abs=0.01)
    assert found_change == pytest.approx(change, abs=0.01)
    assert eigen_splice.solve_map(eigen, stats, 3, 10)[0] == pytest.approx(change, abs=0.1)


@pytest.mark.parametrize("count", [1, 3])
def test_the_weights_are_eq_14_frame_by_frame(rng, count):
    model, eigen = random_splice(rng, 1), random_biases(rng)
    noisy, clean = draw(rng, model.gmm, 200), draw(rng, model.gmm, 200)
    normal, right = np.zeros((count, count)), np.zeros(count)
    errors = clean - eq_12(model, noisy, eigen.mean)
    for posteriors, error in zip(posteriors_of(model.gmm, noisy), errors, strict=True):
        matrix = np.column_stack([posteriors @ direction for direction in eigen.directions[:count]])
        normal += matrix.T @ matrix
        right += matrix.T @ error
    _, found = eigen_splice.solve_eigen(eigen, eigen_splice.accumulate(model, noisy, clean), count)
    assert found == pytest.approx(np.linalg.solve(normal, right), abs=0.01)


@pytest.mark.parametrize(("count", "prior"), [(3, 10), (2, 1000), (0, 5)])
def test_the_map_estimate_is_one_large_least_squares_problem(rng, count, prior):
    model, eigen = random_splice(rng, 1), random_biases(rng)
    noisy, clean = draw(rng, model.gmm, 60), draw(rng, model.gmm, 60)
    size, scale = COMPONENTS * DIM, eigen.errors**-0.5
    basis = np.column_stack([eigen.directions[:count].reshape(count, size).T, np.eye(size)])
    fit = np.kron(posteriors_of(model.gmm, noisy), np.diag(scale)) @ basis
    penalty = np.diag([*eigen.variances[:count] ** -0.5, *np.tile(scale, COMPONENTS) * prior**0.5])
    errors = ((clean - eq_12(model, noisy, eigen.mean)) * scale).ravel()
    best = np.linalg.lstsq(np.vstack([fit, penalty]), np.pad(errors, (0, len(penalty))))[0]
    change, weights = eigen_splice.solve_map(
        eigen, eigen_splice.accumulate(model, noisy, clean), count, prior
    )
    assert weights == pytest.approx(best[:count], abs=0.01)
    assert (change - eigen.mean).ravel() == pytest.approx(basis @ best, abs=0.01)


def test_the_direction_in_which_environments_differ_is_found(rng):
    model, planted = random_splice(rng, 20), random_biases(rng, 1)
    noisy, amounts = draw(rng, model.gmm, 1000), np.array([-3, -1, 4])
    changes = planted.mean + amounts[:, None, None] * planted.directions
    stats = [eigen_splice.accumulate(model, noisy, eq_12(model, noisy, change)) for change in changes]
    found = EigenBiases.from_environments(stats, prior_frames=0)
    assert found.mean == pytest.approx(planted.mean, abs=0.01)
    assert abs(np.vdot(found.directions[0], planted.directions)) == pytest.approx(1, abs=1e-4)
    assert found.variances[0] == pytest.approx(amounts.var(), rel=0.01)


def test_smoothing_steadies_the_choice_of_environment(rng):
    first = random_splice(rng, 0)
    second = Splice(
        Gmms(first.gmm.offsets, first.gmm.weights, first.gmm.means + 1, first.gmm.variances), None
    )
    frames, truth = np.vstack([draw(rng, one.gmm, 200) for one in (first, second)]), np.repeat([0, 1], 200)
    likeliest = np.hstack([toy.scipy_likelihoods(one.gmm, frames) for one in (first, second)]).argmax(axis=1)
    assert np.array_equal(choose_environments([first, second], frames, 0), likeliest)
    assert np.mean(likeliest != truth) > 0.1
    assert np.mean(choose_environments([first, second], frames, 15) != truth) < 0.02
