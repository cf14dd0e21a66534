"""Statistics from another archive, and the record of the scaling."""

from pathlib import Path

import numpy as np
import pytest

from speechkit.features.cmvn import deviation_of
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry

BORROW = ("apply-cmvn", "--utt2spk=utt2spk", "--stats-from=words.h5")


def write(path, keys, dim=3):
    arrays = {key: np.random.default_rng(ord(key)).normal(9, 4, (20, dim)).astype(np.float32) for key in keys}
    with create_archive(path, History().header()) as put:
        for key, frames in arrays.items():
            put(Entry(key, frames, {"duration": 0.2}))
    return arrays


def read(path):
    with open_archive(path) as archive:
        return {entry.key: entry for entry in archive}


@pytest.fixture(autouse=True)
def frames(tools):
    Path("utt2spk").write_text("a x\nb y\np x\nq x\nr y\n")
    return write("in.h5", "ab") | write("words.h5", "pqr")


def test_each_speaker_gets_the_statistics_of_their_other_speech(tools, frames):
    tools(*BORROW, "--norm-vars", "in.h5", "out.h5")
    for key, others in {"a": "pq", "b": "r"}.items():
        words = np.vstack([frames[other] for other in others])
        expected = (frames[key] - words.mean(axis=0)) / words.std(axis=0)
        np.testing.assert_allclose(read("out.h5")[key].array, expected, atol=1e-5)
    with open_archive("out.h5") as archive:
        assert History.from_attributes(archive.header.attributes).steps[-1].notes == {"per": "other"}


def test_speech_that_is_left_out_is_named(tools):
    write("words.h5", "pz")
    err = tools(*BORROW, "--max-failed=50", "in.h5", "out.h5").err
    assert "skipped b: its speaker y has nothing in words.h5" in err and "leave out z" in err
    assert list(read("out.h5")) == ["a"]


def test_unusable_statistics_are_refused(tools):
    assert "--utt2spk" in tools.refuses("apply-cmvn", "--stats-from=words.h5", "in.h5", "out.h5", code=2)
    assert "both" in tools.refuses(*BORROW, "--stats-from=-", "-", "out.h5", code=2)
    write("words.h5", "pr", dim=4)
    assert "4 dimensions" in tools.refuses(*BORROW, "in.h5", "out.h5")
    write("words.h5", "z")
    assert "no speaker" in tools.refuses(*BORROW, "in.h5", "out.h5")


@pytest.mark.parametrize("options", [(), BORROW[1:2], BORROW[1:]])
def test_the_deviation_undoes_the_scaling_even_after_deltas(tools, options):
    tools("apply-cmvn", *options, "in.h5", "centred.h5")
    tools("apply-cmvn", *options, "--norm-vars", "in.h5", "scaled.h5")
    tools("add-deltas", "scaled.h5", "deltas.h5")
    centred, scaled = read("centred.h5")["a"], read("deltas.h5")["a"]
    np.testing.assert_allclose(scaled.array[:, :3] * deviation_of(scaled), centred.array, rtol=1e-5)
    assert centred.attributes == {"duration": 0.2} and scaled.attributes["duration"] == 0.2


@pytest.mark.parametrize("text", [None, 2.0, "", "2", "[]", "[0]", "[NaN]", "[true]", '["1"]', "[[1]]"])
def test_an_absent_or_malformed_deviation_is_none(text):
    assert deviation_of(Entry("a", np.ones((1, 1)), {} if text is None else {"deviation": text})) is None
