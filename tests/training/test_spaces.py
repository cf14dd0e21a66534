"""LDA, STC and speaker-adaptive training."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import softmax

from speechkit.features.history import History
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.search.forward_backward import Occupancy
from speechkit.training.gmm import lda, stc
from tests import toy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FILES = ("lexicon", "text", "feats.h5")
TRAIN = (
    "train-gmm",
    "--alignment=ali.h5",
    "--gaussians=1",
    "--iterations=4",
    "--jobs=1",
    *toy.MAXIMUM_LIKELIHOOD,
)
SPEAKERS = "--utt2spk=utt2spk"
ESTIMATE = ("est-fsmaplr", "--classes=1", SPEAKERS, "--alignment=ali.h5", "--jobs=1")
MIXING = np.eye(4) + np.random.default_rng(0).normal(0, 0.4, (4, 4))


def test_lda_solves_the_generalised_eigenproblem():
    rng = np.random.default_rng(0)
    classes = rng.choice([0, 1, 2, 4, 5], 900, p=[0.4, 0.3, 0.1, 0.1, 0.1])
    frames = (50 + rng.normal(0, 2, (6, 4))[classes] + rng.normal(size=(900, 4)) @ MIXING).astype("f4")
    stats = lda.accumulate(frames[:200], classes[:200], 6) + lda.accumulate(frames[200:], classes[200:], 6)
    found = lda.solve(stats, 3)
    centres = np.array([frames[classes == one].mean(axis=0, dtype=float) for one in classes])
    _, vectors = eigh(np.cov(centres.T, bias=True), np.cov((frames - centres).T, bias=True))
    expected = vectors.T[:0:-1]
    expected *= np.sign((expected * found[:, :4]).sum(axis=1))[:, None]
    np.testing.assert_allclose(found[:, :4], expected, atol=2e-3)  # a ridge of 1e-6 on the total variance
    np.testing.assert_allclose(found @ [*frames.mean(axis=0, dtype=float), 1], 0, atol=1e-8)


def test_stc_statistics_equal_a_direct_sum():
    rng = np.random.default_rng(0)
    gmms, frames = toy.random_gmms(rng, [1, 3, 2], 4), rng.normal(0, 2, (40, 4)).astype("f4")
    times, pdfs, weights = np.sort(rng.integers(40, size=90)), rng.integers(3, size=90), rng.random(90)
    joint, expected = toy.scipy_joint(gmms, frames), np.zeros((4, 4, 4))
    for time, pdf, weight in zip(times, pdfs, weights, strict=True):
        own = range(*gmms.offsets[pdf : pdf + 2])
        for gaussian, share in zip(own, weight * softmax(joint[time, own]), strict=True):
            error = frames[time] - gmms.means[gaussian]
            expected += share * np.outer(error, error) / gmms.variances[gaussian][:, None, None]
    stats = stc.centred(stc.accumulate(gmms, frames, Occupancy(times, pdfs, weights, weights)), gmms)
    np.testing.assert_allclose(stats.quadratic[:, :4, :4], expected, atol=0.01)  # tiny shares are dropped
    assert stats.count == pytest.approx(weights.sum())


def test_stc_recovers_a_planted_rotation():
    rng = np.random.default_rng(0)
    true, pdfs, ones = toy.random_gmms(rng, [1] * 12, 4), rng.integers(12, size=20_000), np.ones(20_000)
    frames = (rng.normal(true.means[pdfs], np.sqrt(true.variances[pdfs])) @ MIXING.T).astype("f4")
    gmms = Gmms(true.offsets, true.weights, (true.means @ MIXING.T).astype("f4"), true.variances)
    stats = stc.accumulate(gmms, frames, Occupancy(np.arange(len(pdfs)), pdfs, ones, ones))
    found = stc.solve(stc.centred(stats, gmms))
    np.testing.assert_allclose(np.abs(found[:, :4] @ MIXING), np.eye(4), atol=0.04)
    assert not found[:, 4].any()


def aligned(model, features="feats.h5"):
    """The frames of speech in ali.h5, in the model's space, and their pdfs."""
    frames, states = (np.concatenate([*toy.read_arrays(name).values()]) for name in (features, "ali.h5"))
    if features == "feats.h5" and model.projection is not None:
        frames = frames @ model.projection[:, :-1].T + model.projection[:, -1]
    pdfs = -1 - model.hmms.tree.roots[model.hmms.phones.first_state[states[:, 0]] + states[:, 2]]
    return frames[states[:, 0] > 0], pdfs[states[:, 0] > 0]


def fit(gmms, frames, pdfs):
    return toy.scipy_likelihoods(gmms, frames)[np.arange(len(pdfs)), pdfs].mean()


def test_training_with_stc_wins_back_what_mixing_the_dimensions_lost(tools, system):
    unmixed = fit(read_gmm_hmm("model.h5").gmms, *aligned(read_gmm_hmm("model.h5")))
    toy.write_features("feats.h5", {key: frames @ MIXING.T for key, frames in system.features.items()})
    tools(*TRAIN, *FILES, "plain.h5")
    tools(*TRAIN, "--stc", "--iterations=12", *FILES, "stc.h5")
    plain, turned = read_gmm_hmm("plain.h5"), read_gmm_hmm("stc.h5")
    assert fit(plain.gmms, *aligned(plain)) + np.linalg.slogdet(MIXING)[1] < unmixed - 0.3
    found = fit(turned.gmms, *aligned(turned)) + np.linalg.slogdet(turned.projection[:, :4] @ MIXING)[1]
    assert found == pytest.approx(unmixed, abs=0.02)


def test_training_with_lda_drops_the_dimensions_that_are_only_noise(tools, system):
    rng = np.random.default_rng(0)
    noisy = {key: np.hstack([rng.normal(0, 30, (len(x), 2)), x]) for key, x in system.features.items()}
    toy.write_features("feats.h5", noisy)
    tools(*TRAIN, "--lda-dim=3", *FILES, "lda.h5")
    model = read_gmm_hmm("lda.h5")
    assert model.projection.shape == (3, 7)
    assert np.abs(30 * model.projection[:, :2]).max() < 0.1
    frames, pdfs = aligned(model)
    np.testing.assert_allclose(np.cov((frames - model.gmms.means[pdfs]).T), np.eye(3), atol=0.02)


@pytest.mark.parametrize("more", [(), ("--stc", "--lda-dim=4")])
def test_adaptive_training_beats_plain_training_and_keeps_a_model_for_each_pass(tools, system, more):
    rng = np.random.default_rng(1)
    planted = {
        name: (np.eye(4) + rng.normal(0, 0.15, (4, 4)), rng.normal(0, 1.5, 4)) for name in ("s0", "s1")
    }
    spoken = {
        key: system.features[key] @ planted[who][0] + planted[who][1] for key, who in toy.read_rows("utt2spk")
    }
    toy.write_features("feats.h5", spoken)
    fixed = (*more, "--realign-interval=100")
    tools(*TRAIN, *fixed, *FILES, "plain.h5")
    tools(*TRAIN, *fixed, "--sat", SPEAKERS, *FILES, "sat.h5")
    fits = {}
    for name in ("plain.h5", "sat.h5"):
        tools(*ESTIMATE, "--silence-weight=0", name, "feats.h5", "new.h5")
        tools("apply-transform", SPEAKERS, "new.h5", "feats.h5", "adapted.h5")
        model, matrices = read_gmm_hmm(name), np.concatenate([*toy.read_arrays("new.h5").values()])[..., :4]
        whole = matrices if model.projection is None else matrices @ model.projection[:, :4]
        fits[name] = fit(model.gmms, *aligned(model, "adapted.h5")) + np.linalg.slogdet(whole)[1].mean()
    assert fits["sat.h5"] > fits["plain.h5"] + 0.05

    frames, pdfs = aligned(model)
    for pdf in set(pdfs):
        np.testing.assert_allclose(model.first_pass.means[pdf], frames[pdfs == pdf].mean(axis=0), atol=1e-3)
        np.testing.assert_allclose(
            model.first_pass.variances[pdf], frames[pdfs == pdf].var(axis=0), rtol=1e-3
        )


@pytest.mark.parametrize("options", [("--stc",), ("--lda-dim=3", "--stc", "--sat", SPEAKERS, "--leaves=15")])
def test_the_model_is_the_same_for_any_jobs(tools, system, options):
    for jobs in (1, 3):
        tools(*TRAIN, *options, "--gaussians=20", "--iterations=2", "--jobs", jobs, *FILES, f"{jobs}.h5")
    assert Path("1.h5").read_bytes() == Path("3.h5").read_bytes()


@pytest.mark.parametrize("history", [toy.HISTORY, History()], ids=["ours", "foreign"])
def test_a_projection_is_inherited_and_told_from_another(tools, system, history):
    toy.write_features("feats.h5", toy.sample_corpus(20).write().features, history)
    brief = (*TRAIN, "--iterations=1")
    tools(*brief, "--lda-dim=3", *FILES, "lda.h5")
    tools(*brief, "--projection=lda.h5", "--stc", *FILES, "other.h5")
    tools(*ESTIMATE, "--fmllr-update-type=none", "lda.h5", "feats.h5", "identity.h5")
    tools("apply-transform", SPEAKERS, "identity.h5", "feats.h5", "projected.h5")
    for features in ("feats.h5", "projected.h5"):
        tools(*brief, "--projection=lda.h5", "lexicon", "text", features, "heir.h5")
        heir, source = read_gmm_hmm("heir.h5"), read_gmm_hmm("lda.h5")
        assert heir.history == source.history
        np.testing.assert_array_equal(heir.projection, source.projection)
        np.testing.assert_allclose(heir.gmms.means, source.gmms.means, atol=1e-5)
    search = ("graph.h5", "projected.h5", "out")
    assert "another model's LDA or STC" in tools.refuses("decode", "other.h5", *search)
    moved = ("decode", "--transform=identity.h5", SPEAKERS, "other.h5", "graph.h5", "feats.h5", "out")
    assert "another model's LDA or STC" in tools.refuses(*moved)
    assert "no LDA" in tools.refuses(
        "apply-transform", SPEAKERS, "--restore", "identity.h5", "feats.h5", "out"
    )
    assert "deltas" in tools.refuses(
        *ESTIMATE, "--fmllr-update-type=block", "lda.h5", "feats.h5", "out", code=2
    )


@pytest.mark.parametrize(
    "change", [lambda x: x[:, [0, 1, 1, 3]], lambda x: x * [1, 0, 1, 1] + 7, np.zeros_like]
)
@pytest.mark.parametrize("options", [("--lda-dim=4", "--stc"), ("--stc", "--sat", SPEAKERS)])
def test_degenerate_features_give_a_finite_model(tools, system, change, options):
    few = toy.sample_corpus(40).write()
    toy.write_features("feats.h5", {key: change(frames) for key, frames in few.features.items()})
    assert "nan" not in tools(*TRAIN, "--iterations=2", *options, *FILES, "new.h5").err
    assert np.isfinite(read_gmm_hmm("new.h5").projection).all()


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        ("--stc", 2, "--stc needs --alignment"),
        ("--sat", 2, "--sat needs --alignment"),
        ("--lda-dim=2", 2, "--lda-dim needs --alignment"),
        ("--alignment=ali.h5 --lda-dim=5", 2, "have only 4"),
        ("--alignment=ali.h5 --utt2spk=utt2spk", 2, "serves only --sat"),
        ("--projection=model.h5", 1, "has no projection"),
    ],
)
def test_a_wrong_combination_gives_one_line(tools, system, options, code, said):
    assert said in tools.refuses("train-gmm", *options.split(), *FILES, "out", code=code)


def test_training_on_nothing_but_silence_gives_one_line(tools, system):
    quiet = toy.MEANS["sil"] + np.random.default_rng(0).normal(size=(2, 100, 4))
    toy.Corpus({"x": "", "y": ""}, dict(zip("xy", quiet, strict=True)), {}).write()
    tools("align", "model.h5", *FILES, "ali.h5")
    for text in ("", "AB"):
        toy.write_lines("text", dict.fromkeys("xy", text))
        for options in [(), ("--lda-dim=2",), ("--stc",), ("--sat", SPEAKERS)]:
            assert "silence" in tools.refuses(*TRAIN, *options, *FILES, "out")
