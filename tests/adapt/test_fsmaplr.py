"""The tree of transforms, against the equations of Kanagawa et al. (2017)."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from speechkit.adapt.linear.fsmaplr import FsmaplrEstimator, FsmaplrOptions
from speechkit.adapt.linear.regression_tree import grow_regression_tree
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, aligned
from speechkit.models.gmm.gmm_hmm import GmmHmm, read_gmm_hmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.search.forward_backward import Occupancy
from tests import toy
from tests.adapt.test_fmllr import FREE, IDENTITY

EXACT = {"fmllr_min_count": 0, "fmllr_num_iters": 1000, "silence_weight": 1, "passes": 1, "class_passes": 1}


@pytest.fixture
def hmms(_trained):
    return read_gmm_hmm(_trained[0] / "model.h5").hmms


def random_model(hmms, size):
    return GmmHmm(
        hmms, toy.random_gmms(np.random.default_rng(0), [size] * len(hmms.self_loop), 4), toy.HISTORY
    )


@dataclass
class Speaker:
    """Frames drawn from the model's Gaussians, and then moved by the inverse of their class's transform."""

    model: GmmHmm
    classes: int
    count: int = 600
    spread: float = 0.15

    def __post_init__(self):
        rng, gmms = np.random.default_rng(1), self.model.gmms
        self.tree = grow_regression_tree(self.model, self.classes, 1)
        self.planted = IDENTITY + rng.normal(0, self.spread, (self.classes, 4, 5))
        self.gaussians = rng.choice(len(gmms.weights), self.count, p=gmms.weights / gmms.weights.sum())
        clean = rng.normal(gmms.means[self.gaussians], np.sqrt(gmms.variances[self.gaussians]))
        own = self.planted[self.tree.classes[self.gaussians]]
        self.frames = np.linalg.solve(own[..., :4], (clean - own[..., 4])[..., None])[..., 0].astype("f4")
        self.pdfs = gmms.owners[self.gaussians]

    def estimate(self, jobs=1, **options):
        options = FsmaplrOptions(**{"classes": self.classes, "fmllr_update_type": "full", **EXACT, **options})
        ones = np.ones(self.count)
        supervision = aligned(Occupancy(np.arange(self.count), self.pdfs, ones, ones))
        speech = AdaptationData("s", [AdaptationUtterance("u", self.frames, supervision)])
        return FsmaplrEstimator(self.model, self.model, options)(speech, jobs=jobs)

    def likelihood(self, transforms):
        """Eq. 4, summed over the Gaussians of each frame's state."""
        gmms, joint = self.model.gmms, np.empty((self.count, len(self.tree.classes)))
        for number, transform in enumerate(np.broadcast_to(transforms, self.planted.shape)):
            own, (matrix, offset) = self.tree.classes == number, (transform[:, :4], transform[:, 4])
            scores = toy.scipy_joint(gmms, self.frames @ matrix.T + offset) + np.linalg.slogdet(matrix)[1]
            joint[:, own] = scores[:, own]
        return logsumexp(joint, axis=1, b=gmms.owners == self.pdfs[:, None]).sum()

    def optimum(self, chosen, parent, tau, free):
        """Eq. 8 and 9 by a generic optimiser, for the frames of some classes and one Gaussian a state."""
        own = np.isin(self.tree.classes[self.gaussians], chosen)
        frames, gaussians, gmms = self.frames[own].astype(float), self.gaussians[own], self.model.gmms

        def filled(values):
            transform = IDENTITY.copy()
            transform[free] = values
            return transform

        def cost(values):
            transform = filled(values)
            errors = frames @ transform[:, :4].T + transform[:, 4] - gmms.means[gaussians]
            misfit = (errors**2 / gmms.variances[gaussians]).sum() + ((transform - parent) ** 2).sum() / tau
            return misfit / 2 / len(frames) - np.linalg.slogdet(transform[:, :4])[1]

        return filled(minimize(cost, parent[free], method="BFGS", options={"gtol": 1e-6}).x)


def with_spread_means(hmms, count):
    """Enough states, of one Gaussian each, that the means of every class fix its rotation."""
    hmms = replace(hmms, self_loop=np.full(count, 0.5, "f4"))
    return random_model(hmms, 1)


@pytest.mark.parametrize("tau", [0, 1e-12, 1e-320])
def test_a_vanishing_tau_gives_fmllr(hmms, tau):
    speaker = Speaker(random_model(hmms, 4), 5)
    fmllr = speaker.estimate(classes=1, passes=3).transforms
    np.testing.assert_allclose(speaker.estimate(tau=tau, passes=3).transforms, [*fmllr] * 5, atol=1e-7)
    assert np.abs(speaker.estimate(tau=1, passes=3).transforms - fmllr).max() > 0.1


def test_an_infinite_tau_gives_each_class_its_own_maximum_likelihood(hmms):
    speaker = Speaker(with_spread_means(hmms, 60), 3)
    for number, found in enumerate(speaker.estimate(tau=np.inf).transforms):
        np.testing.assert_allclose(
            found, speaker.optimum([number], IDENTITY, np.inf, FREE["full"]), atol=1e-3
        )


@pytest.mark.parametrize("structure", FREE)
def test_each_node_maximises_its_posterior_given_its_parent(hmms, structure):
    speaker, tau, free = Speaker(with_spread_means(hmms, 60), 3), 0.005, FREE[structure]
    tree = speaker.tree

    def ancestry(node):
        return [] if node < 0 else [node, *ancestry(tree.parents[node])]

    expected = [speaker.optimum(range(3), IDENTITY, np.inf, free)]
    for node in range(1, len(tree.parents)):
        below = [number for number, leaf in enumerate(tree.leaves) if node in ancestry(leaf)]
        expected.append(speaker.optimum(below, expected[tree.parents[node]], tau, free))
    found = speaker.estimate(tau=tau, fmllr_update_type=structure).transforms
    np.testing.assert_allclose(found, np.array(expected)[tree.leaves], atol=1e-3)
    assert (found[:, ~free] == IDENTITY[~free]).all()
    assert all(np.abs(one - other).max() > 0.01 for one, other in pairwise(found))


@pytest.mark.parametrize("tau", [np.inf, 1.0])
def test_planted_transforms_are_recovered_for_each_class(hmms, tau):
    speaker = Speaker(random_model(hmms, 5), 3, count=30_000, spread=0.1)
    found = speaker.estimate(tau=tau, passes=3, class_passes=8, fmllr_num_iters=100).transforms
    np.testing.assert_allclose(found, speaker.planted, atol=0.06)
    assert np.abs(speaker.planted - speaker.planted.mean(axis=0)).max() > 0.15


@pytest.mark.parametrize("tau", [1e-3, np.inf])
def test_any_number_of_sweeps_beats_the_root_by_the_gain_reported(hmms, tau):
    speaker = Speaker(with_spread_means(hmms, 60), 2)
    for sweeps in range(1, 6):
        root = speaker.estimate(classes=1, fmllr_num_iters=sweeps).transforms
        found = speaker.estimate(tau=tau, fmllr_num_iters=sweeps)
        posterior = speaker.likelihood(found.transforms) - ((found.transforms - root) ** 2).sum() / tau / 2
        assert posterior > speaker.likelihood(root) > speaker.likelihood(IDENTITY)
        gain = speaker.likelihood(found.transforms) - speaker.likelihood(IDENTITY)
        assert found.gain == pytest.approx(gain, rel=1e-6)


@pytest.mark.parametrize("sweeps", [1, 40])
@pytest.mark.parametrize(("classes", "tau"), [(2, 1e-2), (5, np.inf)])
def test_no_pass_lowers_the_posterior(hmms, classes, tau, sweeps):
    """With two classes the root is the parent of both, so the prior is the same in every pass."""
    speaker = Speaker(random_model(hmms, 5), classes, spread=0.25)
    root = speaker.estimate(classes=1, fmllr_num_iters=sweeps).transforms
    found = [
        speaker.estimate(tau=tau, class_passes=n, fmllr_num_iters=sweeps).transforms
        for n in (1, 2, 3, 8, 9, 10)
    ]
    values = [speaker.likelihood(one) - ((one - root) ** 2).sum() / tau / 2 for one in [root, *found]]
    assert np.diff(values).min() > -1e-3
    assert values[-1] > values[1] + 1


def test_a_class_with_too_few_frames_takes_its_parents_transform(hmms):
    speaker = Speaker(with_spread_means(hmms, 60), 2, count=601)
    counts = np.bincount(speaker.tree.classes[speaker.gaussians])
    found = speaker.estimate(tau=np.inf, fmllr_min_count=counts.min() + 0.5).transforms
    root, alone = speaker.estimate(classes=1).transforms[0], speaker.estimate(tau=np.inf).transforms
    np.testing.assert_allclose(found[counts.argmin()], root, atol=1e-9)
    np.testing.assert_allclose(found[counts.argmax()], alone[counts.argmax()], atol=1e-9)


def test_a_long_speaker_is_the_same_for_any_jobs_and_any_chunks(hmms, monkeypatch):
    speaker = Speaker(random_model(hmms, 4), 5)
    whole = speaker.estimate(tau=0.01, class_passes=2).transforms
    monkeypatch.setattr("speechkit.adapt.linear.fsmaplr._CHUNK", 97)
    one, three = (speaker.estimate(jobs, tau=0.01, class_passes=2).transforms for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_allclose(one, whole, atol=1e-4)


@pytest.mark.parametrize("classes", [1, 2, 5, 256])
def test_the_tree_is_binary_and_has_the_classes_asked_for(hmms, classes):
    model = random_model(hmms, 3)
    tree, expected = grow_regression_tree(model, classes, 0), min(classes, len(model.gmms.weights))
    assert set(tree.classes) == set(range(expected)) and len(tree.leaves) == expected
    assert (tree.parents < np.arange(2 * expected - 1)).all()
    children = np.bincount(tree.parents[1:], minlength=len(tree.parents))
    np.testing.assert_array_equal(children, np.where(np.isin(range(len(children)), tree.leaves), 0, 2))


@pytest.mark.parametrize("variance", [1, 1e-12])
@pytest.mark.parametrize("distinct", [1, 3])
def test_identical_means_are_never_parted(hmms, distinct, variance):
    model, rng = random_model(hmms, 3), np.random.default_rng(0)
    group = np.arange(len(model.gmms.weights)) % distinct
    means = rng.normal(1234.5, 10, (distinct, 4)).astype("f4")[group]
    gmms = Gmms(model.gmms.offsets, model.gmms.weights, means, np.full_like(means, variance))
    model = replace(model, gmms=gmms, occupancy=rng.uniform(1e3, 1e6, len(gmms.sizes)).astype("f4"))
    tree = grow_regression_tree(model, 5, 0.01)
    assert len(tree.leaves) == len(set(zip(group, tree.classes, strict=True))) == distinct


def test_planted_clusters_become_the_classes(hmms):
    model = random_model(hmms, 4)
    group = np.arange(len(model.gmms.weights)) % 4
    means = model.gmms.means + np.array([-200, -150, 150, 200], "f4")[group, None]
    tree = grow_regression_tree(replace(model, gmms=replace(model.gmms, means=means)), 4, 1)
    assert len(set(zip(group, tree.classes, strict=True))) == 4
    first, second, third, fourth = tree.parents[tree.leaves[tree.classes[:4]]]
    assert first == second != third == fourth
