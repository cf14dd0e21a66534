"""Transforms at work: on the features (eq. 14 to 16) and on the model (eq. 1 to 7)."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import softmax

from speechkit.adapt.transform import open_transforms
from speechkit.features.history import History
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from tests import toy

SPEAKERS, FIRST_PASS = "--utt2spk=utt2spk", "--alignment=ali.h5"
ESTIMATE = ("est-fsmaplr", SPEAKERS, FIRST_PASS, "--tau=0.1", "--fmllr-min-count=20", "--jobs=1")
TRAIN = ("train-gmm", FIRST_PASS, "--iterations=2", "--jobs=1")
FILES = ("lexicon", "text", "feats.h5")


@pytest.fixture
def corpus(tools, system):
    """A few utterances, mixed.h5 whose states straddle classes, and tree.h5 with five transforms."""
    hmms, rng = read_gmm_hmm("model.h5").hmms, np.random.default_rng(0)
    toy.write_model("mixed.h5", hmms, toy.random_gmms(rng, [3] * len(hmms.self_loop), 4))
    few = toy.sample_corpus(16).write()
    tools(*ESTIMATE, "--classes=5", "mixed.h5", "feats.h5", "tree.h5")
    return few


def pdfs_of(model, aligned):
    return -1 - model.hmms.tree.roots[model.hmms.phones.first_state[aligned[:, 0]] + aligned[:, 2]]


@pytest.mark.parametrize("weighting", ["mixture", "posterior"])
def test_the_weighted_sum_equals_a_slow_loop(tools, corpus, weighting):
    options = (SPEAKERS, FIRST_PASS, "--weighting", weighting, "--write-weights=weights.h5")
    tools("apply-transform", *options, "tree.h5", "feats.h5", "adapted.h5")
    model, speakers = read_gmm_hmm("mixed.h5"), dict(toy.read_rows("utt2spk"))
    with open_transforms("tree.h5", Speakers(speakers)) as transforms:
        classes = transforms.classes
    stacks, aligned, adapted, weights = map(
        toy.read_arrays, ["tree.h5", "ali.h5", "adapted.h5", "weights.h5"]
    )
    for key, frames in corpus.features.items():
        joint = toy.scipy_joint(model.gmms, frames)
        expected, shares = np.zeros_like(frames), np.zeros((len(frames), 5))
        for time, pdf in enumerate(pdfs_of(model, aligned[key])):
            own = range(*model.gmms.offsets[pdf : pdf + 2])
            rho = model.gmms.weights[own] if weighting == "mixture" else softmax(joint[time, own])
            for share, number in zip(rho, classes[own], strict=True):
                expected[time] += share * stacks[speakers[key]][number] @ [*frames[time], 1]
                shares[time, number] += share
        np.testing.assert_allclose(weights[key], shares, atol=2e-4)  # shares below exp(-10) are dropped
        np.testing.assert_allclose(adapted[key], expected, atol=2e-3)
    assert np.concatenate([*weights.values()]).max(axis=1).min() < 0.7


def test_with_tau_zero_the_features_are_those_of_fmllr(tools, corpus):
    for name, option in [("one.h5", "--classes=1"), ("five.h5", "--classes=5")]:
        tools(*ESTIMATE, option, "--tau=0", "mixed.h5", "feats.h5", "new.h5")
        tools("apply-transform", SPEAKERS, FIRST_PASS, "new.h5", "feats.h5", name)
    one, five = (np.concatenate([*toy.read_arrays(name).values()]) for name in ("one.h5", "five.h5"))
    np.testing.assert_allclose(five, one, atol=1e-4)


def test_restore_gives_the_transform_between_stc_and_its_inverse(tools, corpus):
    tools(*TRAIN, "--stc", "--gaussians=1", *FILES, "stc.h5")
    tools(*ESTIMATE, "--classes=1", "stc.h5", "feats.h5", "new.h5")
    tools("apply-transform", SPEAKERS, "--restore", "new.h5", "feats.h5", "restored.h5")
    stc, stacks = read_gmm_hmm("stc.h5").projection[:, :4], toy.read_arrays("new.h5")
    assert np.abs(stc - np.eye(4)).max() > 0.01
    restored = toy.read_arrays("restored.h5")
    for key, speaker in toy.read_rows("utt2spk"):
        (transform,) = stacks[speaker]
        turned = transform[:, :4] @ stc @ corpus.features[key].T + transform[:, 4:]
        np.testing.assert_allclose(restored[key], np.linalg.solve(stc, turned).T, atol=1e-4)
    assert "failed 0" in tools("decode", "model.h5", "graph.h5", "restored.h5", "hyp").err


def searched(tools, model, features, *options):
    """What decode and align find."""
    tools("decode", "--jobs=2", "--write-alignment=decoded.h5", *options, model, "graph.h5", features, "hyp")
    tools("align", "--jobs=2", *options, model, "lexicon", "text", features, "aligned.h5")
    paths = (toy.read_arrays(name).values() for name in ("decoded.h5", "aligned.h5"))
    return toy.read_rows("hyp"), *(np.concatenate([*path]).tolist() for path in paths)


def test_one_transform_finds_the_same_paths_in_either_space(tools, corpus):
    tools(*ESTIMATE, "--classes=1", "mixed.h5", "feats.h5", "new.h5")
    tools("apply-transform", SPEAKERS, "new.h5", "feats.h5", "adapted.h5")
    moved = searched(tools, "mixed.h5", "feats.h5", "--transform=new.h5", SPEAKERS)
    assert moved == searched(tools, "mixed.h5", "adapted.h5")
    assert moved != searched(tools, "mixed.h5", "feats.h5")


def test_a_tree_of_transforms_finds_the_paths_of_full_covariance_gaussians(tools, corpus):
    gmms, speakers = read_gmm_hmm("mixed.h5").gmms, dict(toy.read_rows("utt2spk"))
    with open_transforms("tree.h5", Speakers(speakers)) as transforms:
        scores = {
            key: toy.scipy_moved_likelihoods(
                gmms, transforms.classes, transforms.matrices_of(speakers[key]), frames
            )
            for key, frames in corpus.features.items()
        }
    toy.write_features("scores.h5", scores, History())
    moved = searched(tools, "mixed.h5", "feats.h5", "--transform=tree.h5", SPEAKERS)
    assert moved == searched(tools, "mixed.h5", "scores.h5", "--log-likelihoods")


def test_given_log_likelihoods_find_the_ordinary_paths(tools, corpus):
    gmms = read_gmm_hmm("model.h5").gmms
    scores = {key: toy.scipy_likelihoods(gmms, frames) for key, frames in corpus.features.items()}
    toy.write_features("scores.h5", scores, History())
    assert searched(tools, "mixed.h5", "scores.h5", "--log-likelihoods") == searched(
        tools, "model.h5", "feats.h5"
    )


def test_written_pdfs_are_those_of_the_alignment(tools, corpus):
    tools("align", "--write-pdfs=pdfs.h5", "model.h5", *FILES, "new.h5")
    model, aligned = read_gmm_hmm("model.h5"), toy.read_arrays("new.h5")
    np.testing.assert_equal(
        toy.read_arrays("pdfs.h5"), {key: pdfs_of(model, aligned[key]) for key in corpus.text}
    )


@pytest.mark.parametrize(
    "options", [(), ("--tau=inf", "--silence-weight=0"), ("--fmllr-min-count=0", "--tau=inf")]
)
def test_short_and_silent_speakers_get_less_and_a_warning(tools, corpus, options):
    quiet = toy.MEANS["sil"] + np.random.default_rng(0).normal(size=(600, 4))
    short = np.concatenate([toy.MEANS["a"], toy.MEANS["b"]])
    toy.Corpus({"quiet": "", "short": "AB"}, {"quiet": quiet, "short": short}, {}).write()
    tools("align", "model.h5", *FILES, "ali.h5")
    log = tools(
        "est-fsmaplr", "--classes=5", SPEAKERS, FIRST_PASS, *options, "mixed.h5", "feats.h5", "new.h5"
    ).err
    assert all(any("warning" in line and name in line for line in log.splitlines()) for name in ("s0", "s1"))
    assert "nan" not in log
    stacks = toy.read_arrays("new.h5")
    np.testing.assert_array_equal(stacks["s0"], [np.eye(4, 5)] * 5)
    assert (stacks["s1"] == stacks["s1"][0]).all() and (stacks["s1"][0] == 0).sum() >= 8
    tools("apply-transform", SPEAKERS, FIRST_PASS, "new.h5", "feats.h5", "adapted.h5")
    adapted = toy.read_arrays("adapted.h5")
    np.testing.assert_allclose(adapted["quiet"], quiet, atol=1e-5)
    assert np.isfinite(adapted["short"]).all()


def test_the_archive_is_the_same_for_any_jobs(tools, corpus):
    for jobs in (2, 3):
        tools(*ESTIMATE, "--classes=5", "--jobs", jobs, "mixed.h5", "feats.h5", "new.h5")
        assert Path("new.h5").read_bytes() == Path("tree.h5").read_bytes()


def test_more_classes_than_gaussians_gives_one_each_and_a_warning(tools, corpus):
    log = tools(*ESTIMATE, "--classes=200", "model.h5", "feats.h5", "new.h5").err
    count = len(np.unique(read_gmm_hmm("model.h5").gmms.means, axis=0))
    assert len(toy.read_arrays("new.h5")["s0"]) == count
    assert "warning" in log and f"only {count}" in log


SEARCHES = ["decode {} graph.h5 feats.h5 out", "align {} lexicon text feats.h5 out"]
WRONG_SEARCHES = [
    ("--transform=tree.h5 --utt2spk=utt2spk model.h5", 1, "another model's Gaussians"),
    ("--transform=tree.h5 mixed.h5", 1, "--utt2spk"),
    ("--transform=ali.h5 mixed.h5", 1, "ali.h5"),
    ("--transform=tree.h5 --log-likelihoods mixed.h5", 2, "one or the other"),
    ("--utt2spk=utt2spk mixed.h5", 2, "serves only --transform"),
    ("--log-likelihoods mixed.h5", 1, "one column for each"),
]
WRONG = [
    ("apply-transform --utt2spk=utt2spk tree.h5 feats.h5 out", 2, "--alignment"),
    ("apply-transform --alignment=ali.h5 tree.h5 feats.h5 out", 1, "--utt2spk"),
    ("apply-transform --utt2spk=utt2spk --restore trans.h5 feats.h5 out", 1, "STC and no LDA"),
    ("apply-transform --utt2spk=utt2spk --write-weights=out trans.h5 feats.h5 out", 1, "two outputs"),
    ("est-fsmaplr --classes=5 mixed.h5 feats.h5 out", 2, "--alignment"),
    ("est-fsmaplr --alignment=ali.h5 --tau=-1 mixed.h5 feats.h5 out", 2, "--tau"),
    ("est-fsmaplr --alignment=ali.h5 --tau=nan mixed.h5 feats.h5 out", 2, "--tau"),
    *((search.format(words), code, said) for search in SEARCHES for words, code, said in WRONG_SEARCHES),
]


def test_a_wrong_combination_gives_one_line(tools, corpus):
    for line, code, said in WRONG:
        assert said in tools.refuses(*line.split(), code=code), line


def test_a_class_beyond_the_gaussians_is_damage(tools, corpus):
    shutil.copy("tree.h5", "bad.h5")
    with h5py.File("bad.h5", "r+") as file:
        file[file.visit(lambda name: name if name.endswith("classes") else None)][0] = 10**6
    assert "`classes`" in tools.refuses("apply-transform", SPEAKERS, FIRST_PASS, "bad.h5", "feats.h5", "out")
