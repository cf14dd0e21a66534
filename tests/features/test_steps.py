"""Normalisation, deltas and splicing."""

import subprocess
import sys
from pathlib import Path

import h5py
import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from speechkit.features.context import add_deltas, splice
from speechkit.features.history import History


def random_frames(count, seed=0):
    return np.random.default_rng(seed).normal(5 * seed, 1 + seed, (count, 3)).astype(np.float32)


def load(path):
    with h5py.File(path) as file:
        return {key: file[key][()] for key in file}


@given(st.integers(1, 30), st.integers(0, 3), st.integers(1, 4))
def test_deltas_match_kaldi(count, order, window):
    frames = random_frames(count)
    expected = knf.compute_deltas(knf.DeltaOptions(order, window), frames)
    found = add_deltas(frames, delta_order=order, delta_window=window)
    np.testing.assert_allclose(found, expected, atol=1e-5, strict=True)


@given(st.integers(1, 30), st.integers(0, 5), st.integers(0, 5))
def test_splicing_matches_kaldi(count, left, right):
    frames = random_frames(count)
    expected = knf.splice_frames(frames, knf.SpliceOptions(left_context=left, right_context=right))
    np.testing.assert_array_equal(
        splice(frames, left_context=left, right_context=right), expected, strict=True
    )


@pytest.fixture
def frames(tools):
    """An archive from another program, whose speakers are not in order."""
    arrays = {key: random_frames(10 + 5 * n, n) for n, key in enumerate("abcd")}
    with h5py.File("in.h5", "w") as file:
        file.update(arrays)
    Path("utt2spk").write_text("d x\na y\nc y\nb x\n")
    return arrays


@pytest.mark.parametrize("variances", [False, True])
@pytest.mark.parametrize("groups", [["ac", "bd"], "abcd"])
def test_cmvn_matches_kaldi(tools, frames, variances, groups):
    speakers = ["--utt2spk", "utt2spk"] if len(groups) == 2 else []
    tools("apply-cmvn", f"--norm-vars={variances}", *speakers, "in.h5", "out.h5")
    found = load("out.h5")
    for group in groups:
        stats = sum(knf.compute_cmvn_stats(frames[key]) for key in group)
        for key in group:
            expected = knf.apply_cmvn(stats, knf.CmvnOptions(variances), frames[key])
            np.testing.assert_allclose(found[key], expected, atol=1e-4, strict=True)


def test_constant_features_stay_finite(tools):
    with h5py.File("in.h5", "w") as file:
        file.update({"silence": np.full((777, 2), -15.942385, np.float32), "one": random_frames(1)})
    tools("apply-cmvn", "--norm-vars", "in.h5", "out.h5")
    assert all(np.abs(array).max() < 1e-6 for array in load("out.h5").values())


def test_a_bad_utterance_does_not_spoil_its_speaker(tools, frames):
    with h5py.File("in.h5", "a") as file:
        file["a"][0, 0] = np.nan
        file["stranger"] = frames["b"]
    log = tools("apply-cmvn", "--max-failed", 50, "--utt2spk", "utt2spk", "in.h5", "out.h5").err
    assert log.count("skipped a:") == log.count("skipped stranger:") == 1
    np.testing.assert_allclose(load("out.h5")["c"], frames["c"] - frames["c"].mean(axis=0), atol=1e-5)


def test_cmvn_refusals(tools, frames):
    assert "--norm-means" in tools.refuses(
        "apply-cmvn", "--norm-vars", "--norm-means=false", "in.h5", "o", code=2
    )
    Path("other").write_text("e z\n")
    assert "lists no utterance" in tools.refuses("apply-cmvn", "--utt2spk", "other", "in.h5", "o")
    with h5py.File("in.h5", "a") as file:
        file["e"] = np.ones((4, 5))
    Path("other").write_text("a z\ne z\n")
    assert "5 dimensions" in tools.refuses("apply-cmvn", "--utt2spk", "other", "in.h5", "o")


def test_the_kind_of_normalisation_defines_the_space_and_the_grouping_does_not(tools, frames):
    def space(*options):
        tools("apply-cmvn", *options, "in.h5", "out.h5")
        with h5py.File("out.h5") as file:
            return History.from_attributes(file.attrs).steps[-1].space

    assert space() == space("--utt2spk", "utt2spk") != space("--norm-vars")
    assert space("--norm-means=false") is None
    np.testing.assert_equal(load("out.h5"), frames)


def test_pipes_give_what_files_do(tools, frames):
    tools("splice-feats", "in.h5", "a.h5")
    tools("apply-cmvn", "--utt2spk", "utt2spk", "a.h5", "files.h5")
    run = f"'{sys.executable}' -m speechkit"
    command = f"{run} splice-feats in.h5 - | {run} apply-cmvn --utt2spk utt2spk - pipes.h5"
    subprocess.run(command, shell=True, check=True)
    assert Path("pipes.h5").read_bytes() == Path("files.h5").read_bytes()
