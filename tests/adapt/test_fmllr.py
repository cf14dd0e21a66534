from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from tests import toy

IDENTITY = np.eye(4, 5)
FREE = {
    "full": np.ones((4, 5), bool),
    "block": np.column_stack([block_diag(np.ones((2, 2)), np.ones((2, 2))), np.ones(4)]) == 1,
    "diag": np.column_stack([np.eye(4), np.ones(4)]) == 1,
    "offset": np.column_stack([np.zeros((4, 4)), np.ones(4)]) == 1,
}


def estimate(tools, *options, model="model.h5"):
    """Each speaker's [A b], and the log."""
    usual = ("--classes=1", "--utt2spk=utt2spk", "--alignment=ali.h5", "--fmllr-min-count=0", "--jobs=1")
    search = ("--silence-weight=1", "--passes=1", "--fmllr-num-iters=500", "--fmllr-update-type=full")
    log = tools("est-fsmaplr", *usual, *search, *options, model, "feats.h5", "new.h5").err
    return {speaker: stack[0].astype(float) for speaker, stack in toy.read_arrays("new.h5").items()}, log


def distort(corpus, structure):
    """Write features that the returned transforms, one for each speaker, map back to the corpus."""
    rng = np.random.default_rng(0)
    planted = {name: IDENTITY + FREE[structure] * rng.normal(0, 0.2, (4, 5)) for name in ("s0", "s1")}
    features = {}
    for key, speaker in toy.read_rows("utt2spk"):
        matrix, offset = planted[speaker][:, :4], planted[speaker][:, 4]
        features[key] = np.linalg.solve(matrix, (corpus.features[key] - offset).T).T
    toy.write_features("feats.h5", features)
    return planted


def likelihood_of(speaker, model_file, silence_weight=1.0):
    """The speaker's mean log-likelihood as a function of the transform, straight from its definition."""
    keys = [key for key, owner in toy.read_rows("utt2spk") if owner == speaker]
    frames, aligned = (np.concatenate([*map(toy.read_arrays(f).get, keys)]) for f in ("feats.h5", "ali.h5"))
    model = read_gmm_hmm(model_file)
    pdfs = -1 - model.hmms.tree.roots[model.hmms.phones.first_state[aligned[:, 0]] + aligned[:, 2]]
    weights = np.where(aligned[:, 0] == 0, silence_weight, 1.0)

    def likelihood(transform):
        scores = toy.scipy_likelihoods(model.gmms, frames @ transform[:, :4].T + transform[:, 4])
        own = scores[np.arange(len(pdfs)), pdfs]
        return np.average(own, weights=weights) + np.linalg.slogdet(transform[:, :4])[1]

    return likelihood


@pytest.mark.parametrize("structure", FREE)
def test_a_planted_transform_is_recovered_and_undone(tools, system, structure):
    planted = distort(system, structure)
    found, log = estimate(tools, "--fmllr-update-type", structure)
    assert "warning" not in log
    for speaker, transform in planted.items():
        np.testing.assert_allclose(found[speaker], transform, atol=0.06)
        np.testing.assert_array_equal(found[speaker][~FREE[structure]], IDENTITY[~FREE[structure]])
    tools("apply-transform", "--utt2spk=utt2spk", "new.h5", "feats.h5", "adapted.h5")
    errors = [frames - system.features[key] for key, frames in toy.read_arrays("adapted.h5").items()]
    assert np.concatenate(errors).std() < 0.06


@pytest.mark.parametrize("structure", FREE)
def test_a_generic_optimiser_finds_the_same_transform(tools, system, structure):
    distort(system, "full")
    toy.write_lines("utt2spk", {key: "few" if n < 8 else "rest" for n, key in enumerate(system.text)})
    found = estimate(tools, "--fmllr-update-type", structure, "--silence-weight=0.3")[0]["few"]
    likelihood, free = likelihood_of("few", "model.h5", 0.3), FREE[structure]

    def filled(values):
        transform = IDENTITY.copy()
        transform[free] = values
        return transform

    best = minimize(lambda values: -likelihood(filled(values)), IDENTITY[free], method="BFGS")
    assert likelihood(found) == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(found, filled(best.x), atol=1e-3)


@pytest.mark.parametrize(("option", "gaussians"), [("--passes", 30), ("--fmllr-num-iters", 1)])
def test_more_work_never_lowers_the_likelihood(tools, system, option, gaussians):
    """Sweeps raise the auxiliary function, which is the likelihood only if each state has one Gaussian."""
    training = ("--alignment=ali.h5", "--gaussians", gaussians, "--iterations=4")
    tools("train-gmm", *training, "lexicon", "text", "feats.h5", "mixed.h5")
    distort(system, "full")
    likelihood = likelihood_of("s0", "mixed.h5")
    found = [estimate(tools, option, count, model="mixed.h5")[0]["s0"] for count in range(1, 5)]
    values = [likelihood(transform) for transform in [IDENTITY, *found]]
    assert np.diff(values).min() > -1e-9
    assert values[-1] > values[1] > values[0]


def test_too_little_speech_gets_a_simpler_transform_and_a_warning(tools, system):
    distort(system, "full")
    seen = []
    for needed in 100 * 2 ** np.arange(3, 10):
        found, log = estimate(tools, "--fmllr-min-count", needed)
        seen.append(int((found["s0"] != IDENTITY).sum()))
        assert ("too little speech" in log and "s0" in log) == (seen[-1] < 20)
    assert seen == sorted(seen, reverse=True)
    assert set(seen) == {20, 12, 8, 4, 0}


@pytest.mark.parametrize(
    "change",
    [lambda x: x[:, [0, 1, 1, 3]], lambda x: x * [1, 1, 0, 1], lambda x: x * [1, 0, 1, 1] + 7, np.zeros_like],
    ids=["repeated", "zero", "constant", "all zero"],
)
def test_singular_statistics_fall_back_with_a_warning(tools, system, change):
    toy.write_features("feats.h5", {key: change(frames) for key, frames in system.features.items()})
    found, log = estimate(tools, "--passes=2")
    assert "warning" in log and "nan" not in log
    likelihood = likelihood_of("s0", "model.h5")
    assert np.abs(found["s0"]).max() < 100
    assert likelihood(found["s0"]) > likelihood(IDENTITY)


@pytest.mark.parametrize("weight", [0, 0.01])
def test_a_speaker_who_is_only_silent_gets_the_identity(tools, system, weight):
    quiet = toy.MEANS["sil"] + np.random.default_rng(0).normal(size=(300, 4))
    toy.Corpus({"quiet": ""}, {"quiet": quiet}, {}).write()
    tools("align", "model.h5", "lexicon", "text", "feats.h5", "ali.h5")
    found, log = estimate(tools, "--silence-weight", weight, "--fmllr-min-count=500")
    np.testing.assert_array_equal(found["s0"], IDENTITY)
    assert "warning" in log and "identity" in log


def test_transforms_are_the_same_for_any_jobs_and_any_order(tools, system, monkeypatch):
    estimate(tools, "--passes=2")
    first = Path("new.h5").read_bytes()
    monkeypatch.setattr("speechkit.io.archive.pipe._BATCH_BYTES", 1 << 12)
    toy.write_stream("feats.h5", dict(reversed(system.features.items())))
    toy.write_lines("utt2spk", dict(reversed(toy.read_rows("utt2spk"))))
    for jobs in (2, 3):  # with more cores than speakers, each speaker's frames are shared out
        estimate(tools, "--passes=2", "--jobs", jobs)
        assert Path("new.h5").read_bytes() == first


def test_without_utt2spk_each_utterance_is_its_own_speaker(tools, system):
    options = ("--classes=1", "--fmllr-update-type=offset", "--fmllr-min-count=0", "--alignment=ali.h5")
    tools("est-fsmaplr", *options, "model.h5", "feats.h5", "new.h5")
    tools("apply-transform", "new.h5", "feats.h5", "adapted.h5")
    transforms, adapted = toy.read_arrays("new.h5"), toy.read_arrays("adapted.h5")
    for key, frames in system.features.items():
        np.testing.assert_allclose(adapted[key], frames + transforms[key][0, :, 4], atol=1e-5)


def test_adapting_the_same_features_twice_gets_a_warning(tools, system):
    once = tools("apply-transform", "--utt2spk", "utt2spk", "trans.h5", "feats.h5", "once.h5")
    twice = tools("apply-transform", "--utt2spk", "utt2spk", "trans.h5", "once.h5", "twice.h5")
    assert "warning" not in once.err
    assert "warning: once.h5 has been through apply-transform" in twice.err
