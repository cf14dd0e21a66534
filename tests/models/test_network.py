import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.special import expit, log_softmax

from speechkit.features.context import splice
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.header import model_header
from speechkit.models.neural.network import Layer, Network, NetworkHmm, read_network
from speechkit.runtime.errors import InputError
from tests import toy

FUNCTIONS = {"relu": lambda x: x * (x > 0), "tanh": np.tanh, "sigmoid": expit, "linear": lambda x: x}


@pytest.fixture
def model(system):
    """A random network with every kind of layer, also written to dnn.h5."""
    rng, hmms = np.random.default_rng(0), read_gmm_hmm("model.h5").hmms
    sizes = [24, 9, 8, 7, hmms.tree.pdf_count]
    layers = tuple(
        Layer(rng.standard_normal((rows, columns), "f4"), rng.standard_normal(columns, "f4"), kind)
        for rows, columns, kind in zip(sizes, sizes[1:], FUNCTIONS, strict=False)
    )
    network = Network(rng.standard_normal(4, "f4"), 1 + rng.random(4, "f4"), 3, 2, layers)
    model = NetworkHmm(hmms, network, rng.dirichlet(np.ones(sizes[-1])).astype("f4"), toy.HISTORY)
    with create_archive("dnn.h5", model_header(toy.HISTORY, "dnn")) as write:
        write_bundle(write, model.arrays())
    return model


@pytest.mark.parametrize("length", [1, 2, 512, 513, 1300])
def test_blocks_join_into_the_scores_of_the_whole_utterance(model, length):
    frames = np.random.default_rng(1).standard_normal((length, 4), "f4")
    network, pdfs = model.network, np.array([5, 0, 3])
    values = splice(
        (frames.astype(float) - network.mean) / network.deviation, left_context=3, right_context=2
    )
    for layer in network.layers:
        values = FUNCTIONS[layer.nonlinearity](values @ layer.weights + layer.bias)
    blocks = list(read_network("dnn.h5").log_likelihoods(frames, pdfs))
    assert all(block.dtype == np.float32 and block.flags.c_contiguous for block in blocks)
    expected = (log_softmax(values, axis=1) - np.log(model.priors))[:, pdfs]
    np.testing.assert_allclose(np.concatenate(blocks), expected, atol=1e-4)


def test_a_very_sure_network_gives_finite_scores(model):
    *hidden, last = model.network.layers
    sure = replace(model.network, layers=(*hidden, replace(last, weights=1e4 * last.weights)))
    assert np.isfinite(next(sure.log_posteriors(np.ones((5, 4), "f4")))).all()


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("priors", lambda array: 0 * array),
        ("network.deviation", lambda array: array[1:]),
        ("network.context", lambda array: -array),
        ("network.1.weights", lambda array: array[1:]),
        ("network.2.bias", lambda array: np.nan * array),
        ("network.3.weights", lambda array: array[:, 1:]),
        ("network.nonlinearities", lambda array: np.array(["gelu"] * 4, h5py.string_dtype())),
    ],
)
def test_damage_is_named(model, key, damage):
    with h5py.File("dnn.h5", "r+") as file:
        file[key] = damage(file.pop(key)[()])
    with pytest.raises(InputError, match=f"`{key}`"):
        read_network("dnn.h5")


def test_archive_info_describes_networks_and_transforms(model, tools):
    def rows(path):
        return {" ".join(line.split()) for line in tools("archive-info", path).out.splitlines()}

    layers = f"layers 9 relu, 8 tanh, 7 sigmoid, {len(model.priors)} linear"
    assert {"type dnn", layers, f"parameters {model.network.parameter_count}", "dimension 4"} <= rows(
        "dnn.h5"
    )
    assert {"projection none", "first pass none"} <= rows("model.h5")
    assert {"classes 1", "projection none"} <= rows("trans.h5")


def test_only_training_needs_torch(model, tools, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install torch" in tools.refuses("train-dnn", "model.h5", "ali.h5", "feats.h5", "new.h5")
    assert "--num-epochs" in tools("train-dnn", "--help").out
    tools("align", "dnn.h5", "lexicon", "text", "feats.h5", "new.h5")


def test_a_network_has_no_gaussians_to_move(tools, model):
    moved = ("--transform=trans.h5", "--utt2spk=utt2spk", "dnn.h5")
    assert "use apply-transform" in tools.refuses("decode", *moved, "graph.h5", "feats.h5", "out")
    assert "use apply-transform" in tools.refuses("align", *moved, "lexicon", "text", "feats.h5", "out")
    assert "train-gmm" in tools.refuses("est-fsmaplr", "--alignment=ali.h5", "dnn.h5", "feats.h5", "out")
