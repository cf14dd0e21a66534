"""Compiled loops trust their indices, so a model or a graph with a bad one must never reach them."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from speechkit.features.history import ADAPTATION, Step
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.header import model_header
from tests import toy

DECODE = ("decode", "model.h5", "graph.h5", "feats.h5", "hyp")
OPTIONAL = ("occupancy", "projection")


def replace_array(path, key, array):
    with h5py.File(path, "r+") as file:
        del file[key]
        if array is not None:
            file[key] = array


@pytest.mark.parametrize("path", ["model.h5", "graph.h5"])
def test_every_array_is_checked(tools, adaptive, path):
    numbers = {key: array for key, array in toy.read_arrays(path).items() if array.dtype.kind in "if"}
    assert len(numbers) > 5
    for key, array in numbers.items():
        wrong = [array[None]] if key in OPTIONAL else [None, array[None]]
        if array.size and key != "phones.whole_word":
            wrong.append(np.full_like(array, np.nan if array.dtype.kind == "f" else 10**6))
        for damaged in wrong:
            replace_array(path, key, damaged)
            assert f"{path} is damaged" in tools.refuses(*DECODE), key
            with h5py.File(path, "r+") as file:
                file.pop(key, None)
                file[key] = array


def test_a_graph_serves_any_model_with_the_same_tree(tools, system):
    training = ("--gaussians=20", "--iterations=2", *toy.TOPOLOGY)
    tools("train-gmm", *training, "lexicon", "text", "feats.h5", "model.h5")
    assert "done 120, failed 0" in tools(*DECODE).err


@pytest.fixture
def adaptive(tools, system):
    """Gives model.h5 a projection, and a first-pass model whose Gaussians are those of the wrong states."""
    model = read_gmm_hmm("model.h5")
    wrong = replace(model.gmms, means=model.gmms.means[::-1])
    model = replace(model, projection=np.eye(4, 5, dtype="f4"), first_pass=wrong)
    toy.write_model("first.h5", model.hmms, wrong)
    Path("model.h5").rename("second.h5")
    with create_archive("model.h5", model_header(model.history)) as write:
        write_bundle(write, model.arrays())


def test_the_first_pass_model_serves_only_unadapted_speech(tools, adaptive):
    def words(model, features, *options):
        tools("decode", "--jobs=1", *options, model, "graph.h5", features, "hyp")
        return toy.read_rows("hyp")

    corpus = toy.sample_corpus(6).write()
    toy.write_features("adapted.h5", corpus.features, toy.HISTORY.then(Step(ADAPTATION, None)))
    first, second = words("first.h5", "feats.h5"), words("second.h5", "feats.h5")
    assert words("model.h5", "feats.h5") == first != second == words("model.h5", "adapted.h5")
    tools("est-fsmaplr", "--fmllr-update-type=none", "--alignment=ali.h5", "model.h5", "feats.h5", "same.h5")
    assert words("model.h5", "feats.h5", "--transform=same.h5") == second
