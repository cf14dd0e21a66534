"""Compiled loops trust their indices, so a model or a graph with a bad one must never reach them."""

import h5py
import numpy as np
import pytest

from tests import toy

DECODE = ("decode", "model.h5", "graph.h5", "feats.h5", "hyp")


def replace_array(path, key, array):
    with h5py.File(path, "r+") as file:
        del file[key]
        if array is not None:
            file[key] = array


@pytest.mark.parametrize("path", ["model.h5", "graph.h5"])
def test_every_array_is_checked(tools, system, path):
    numbers = {key: array for key, array in toy.read_arrays(path).items() if array.dtype.kind in "if"}
    assert len(numbers) > 5
    for key, array in numbers.items():
        wrong = [None, array[None]]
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
