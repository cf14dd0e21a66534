import re
from dataclasses import replace

import numpy as np
import pytest

from speechkit.features.history import Step
from speechkit.features.space import apply_affine
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.store import Store
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.header import model_header
from speechkit.models.neural.network import read_network
from speechkit.training.neural import pools as network_pools
from speechkit.training.neural.examples import split_examples
from speechkit.training.neural.initialisation import random_network
from speechkit.training.neural.options import ShapeOptions
from speechkit.training.neural.pools import cut_pieces, pools, shuffled_pools
from tests import toy

torch = pytest.importorskip("torch", reason="needs PyTorch: install the extra [dnn]")

from speechkit.training.neural.trainer import TorchNetwork  # noqa: E402

SMALL = ("--hidden-layer-dim=24", "--bottleneck-dim=8", "--left-context=1", "--right-context=1")
QUICK = ("--minibatch-size=64", "--jobs=1")
TRAIN = ("train-dnn", *SMALL, *QUICK)
BRIEF = (*TRAIN, "--num-epochs=0.1")
INPUTS = ("model.h5", "ali.h5", "feats.h5")


def held_out_accuracy(outcome):
    return float(re.findall(r"held-out loss \S+ accuracy ([\d.]+)%", outcome.err)[-1])


def write_projected_model(path, seed=0):
    """Gives the space of a copy of model.h5 that has a random projection."""
    projection = np.random.default_rng(seed).standard_normal((4, 5), "f4")
    model = replace(read_gmm_hmm("model.h5"), projection=projection)
    with create_archive(path, model_header(model.history)) as write:
        write_bundle(write, model.arrays())
    return model.space


@pytest.mark.parametrize("nonlinearity", ["relu", "tanh", "sigmoid"])
def test_numpy_and_torch_agree_on_every_frame(nonlinearity):
    rng = np.random.default_rng(0)
    utterances = [3 + 2 * rng.standard_normal((length, 4), "f4") for length in (1, 7, 2600)]
    for frames in utterances:
        frames[:, 0] = 0.7  # a dimension without variance
    labelled = {
        str(n): cut_pieces(own, np.full(len(own), n), 3, 1, Store()) for n, own in enumerate(utterances)
    }
    examples = split_examples(labelled, seed=0)
    shape = ShapeOptions(left_context=3, right_context=1, hidden_layer_dim=16, nonlinearity=nonlinearity)
    network = random_network(shape, examples, np.full(3, 1 / 3), seed=0)
    torch_network = TorchNetwork(network, torch.device("cpu"))
    for number, frames in enumerate(utterances):
        (pool,) = pools(labelled[str(number)])
        logits = torch_network.forward(torch_network.load(pool))[-1].detach()
        ours = np.concatenate(list(network.log_posteriors(frames)))
        np.testing.assert_allclose(ours, logits.log_softmax(dim=1), atol=1e-5, equal_nan=False)


def test_an_epoch_in_many_pools_meets_every_frame_once_with_its_target(monkeypatch):
    monkeypatch.setattr(network_pools, "POOL_BYTES", 40_000)
    utterances = np.split(np.arange(6000), [1, 90, 700, 5200])
    pieces = [one for own in utterances for one in cut_pieces(own[:, None].astype("f4"), own, 2, 1, Store())]
    met = []
    for pool in shuffled_pools(pieces, 16, np.random.default_rng(0)):
        frames, pdfs, rows = pool.packed()
        assert (frames[rows + 2, 0] == pdfs[rows]).all() and len(rows) % 16 == 0
        met.append(pdfs[rows])
    assert len(met) > 4 and sorted(np.concatenate(met)) == list(range(6000))


def test_a_planted_corpus_is_learned_decoded_and_aligned(system, tools):
    outcome = tools(*TRAIN, "--initial-learning-rate=0.01", *INPUTS, "dnn.h5")
    assert "have no training frames" in outcome.err  # those of `spn`
    priors = read_network("dnn.h5").priors
    assert priors.min() > 0 and priors.sum() == pytest.approx(1)

    unseen = toy.sample_corpus(30, seed=1).write()
    tools("decode", "--lm-weight=1", "dnn.h5", "graph.h5", "feats.h5", "hyp")
    assert sum(" ".join(words) == unseen.text[key] for key, *words in toy.read_rows("hyp")) >= 27
    tools("align", "dnn.h5", "lexicon", "text", "feats.h5", "new.h5")
    names = np.array(read_gmm_hmm("model.h5").hmms.phones.names)
    right = [names[rows[:, 0]] == unseen.phones[key] for key, rows in toy.read_arrays("new.h5").items()]
    assert np.concatenate(right).mean() > 0.98


def test_the_papers_config_learns(system, tools):
    config = toy.ROOT / "conf/dnn_paper.conf"
    assert (
        held_out_accuracy(
            tools("train-dnn", "--config", config, "--jobs=1", "--num-epochs=6", *INPUTS, "dnn.h5")
        )
        > 90
    )


def test_the_seed_decides_the_network(system, tools):
    for name, seed in (("a.h5", 1), ("b.h5", 1), ("c.h5", 2)):
        tools(*BRIEF, "--seed", seed, *INPUTS, name)
    a, b, c = (toy.read_arrays(name)["network.0.weights"] for name in ("a.h5", "b.h5", "c.h5"))
    assert (a == b).all() and (a != c).any()


def test_a_projection_is_kept_and_init_goes_on_in_its_space(system, tools):
    space = write_projected_model("lda.h5")
    projected = {key: apply_affine(space.projection, frames) for key, frames in system.features.items()}
    toy.write_features(
        "adapted.h5", projected, space.projected(toy.HISTORY).then(Step("apply-transform", None))
    )
    first = tools(*TRAIN, "--projection=lda.h5", *INPUTS, "dnn.h5")
    still = ("--num-epochs=0.1", "--initial-learning-rate=1e-9")
    second = tools(
        "train-dnn", *QUICK, *still, "--init=dnn.h5", "model.h5", "ali.h5", "adapted.h5", "more.h5"
    )
    assert held_out_accuracy(first) == held_out_accuracy(second) > 80
    for name in ("feats.h5", "adapted.h5"):
        tools("decode", "--lm-weight=1", "more.h5", "graph.h5", name, f"{name}.txt")
    assert toy.read_rows("feats.h5.txt") == toy.read_rows("adapted.h5.txt")


def test_refusals_are_one_line(system, tools, monkeypatch):
    tools(*BRIEF, *INPUTS, "dnn.h5")
    write_projected_model("lda.h5")
    tools("train-gmm", "--iterations=1", "--states=1", "lexicon", "text", "feats.h5", "other.h5")
    toy.write_features("one.h5", {"u000": system.features["u000"]})
    toy.write_features("narrow.h5", {key: frames[:, :3] for key, frames in system.features.items()})
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for arguments, reason, code in [
        (("--num-epochs=0", *INPUTS), "above 0", 2),
        (("--device=cuda", *INPUTS), "no CUDA GPU", 1),
        (("--projection=model.h5", *INPUTS), "no LDA", 1),
        (("--init=model.h5", *INPUTS), "from train-dnn", 1),
        (("--init=dnn.h5", "--num-hidden-layers=2", *INPUTS), "dnn.h5 has 3", 2),
        (("--init=dnn.h5", "--projection=lda.h5", *INPUTS), "not trained on the projection", 1),
        (("--init=dnn.h5", "other.h5", "ali.h5", "feats.h5"), "other tied states", 1),
        (("--init=dnn.h5", "model.h5", "ali.h5", "narrow.h5"), "3 dimensions, not 4", 1),
        (("other.h5", "ali.h5", "feats.h5"), "same topology", 1),
        (("model.h5", "feats.h5", "ali.h5"), "order of the arguments", 1),
        (("model.h5", "ali.h5", "one.h5"), "only one usable", 1),
    ]:
        assert reason in tools.refuses(*BRIEF, *arguments, "out.h5", code=code)


def test_an_utterance_without_an_alignment_is_skipped(system, tools):
    toy.write_features("feats.h5", {**system.features, "stray": np.zeros((9, 4))})
    assert "done 120, failed 1" in tools(*BRIEF, *INPUTS, "dnn.h5").err


def test_divergence_stops_training_and_leaves_no_file(system, tools, tmp_path):
    outcome = tools.attempt(*TRAIN, "--optimizer=sgd", "--initial-learning-rate=1000", *INPUTS, "dnn.h5")
    assert outcome.code == 1
    assert "lower --initial-learning-rate" in outcome.err.splitlines()[-1]
    assert not list(tmp_path.glob("*dnn*"))
