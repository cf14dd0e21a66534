"""Discrete HMMs: planted parameters, scores, and the tools that take the model."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from speechkit.features.history import History, Step
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.discrete.codebooks import EUCLIDEAN, Codebook, Codebooks, codebooks_header
from speechkit.models.files import read_acoustic_model
from speechkit.models.phones import Position
from speechkit.training.discrete.statistics import floored
from tests import toy

INPUTS = ("lexicon", "text", "feats.h5", "vq.h5")
STAY = 0.8
PLANTED = {  # the distributions over two books of four codewords; K is k at the start of a word
    "sil": [[0.85, 0.05, 0.05, 0.05], [0.7, 0.1, 0.1, 0.1]],
    "a": [[0.05, 0.8, 0.1, 0.05], [0.1, 0.2, 0.6, 0.1]],
    "k": [[0.05, 0.05, 0.8, 0.1], [0.1, 0.7, 0.1, 0.1]],
    "K": [[0.05, 0.05, 0.1, 0.8], [0.05, 0.05, 0.1, 0.8]],
}


def pdf_of(model, phone, position):
    phones = model.hmms.phones
    return model.hmms.tree.pdfs(
        phones.first_state[[phones.index(phone)]], np.array([[0, 0, position]])
    ).item()


@pytest.fixture
def discrete(tools):
    corpus = toy.sample_corpus(60).write()
    tools("train-vq", "--spectrum-size=24", "--delta-size=24", "feats.h5", "vq.h5")
    tools("train-discrete", *toy.TOPOLOGY, "--word-initial-phones=a,b", *INPUTS, "discrete.h5")
    return corpus


def test_planted_distributions_are_recovered_and_the_likelihood_never_falls(tools):
    rng, spoken = np.random.default_rng(0), {"ka": "K a", "aka": "a k a", "kak": "K a k"}
    text = {f"u{number}": rng.choice(list(spoken)) for number in range(500)}

    def emit(phone):
        length = rng.geometric(1 - STAY)
        return np.column_stack([rng.choice(4, length, p=book) for book in PLANTED[phone]])

    said = {key: ["sil", *spoken[word].split(), "sil"] for key, word in text.items()}
    toy.write_features("feats.h5", {key: np.vstack(list(map(emit, own))) for key, own in said.items()})
    toy.write_lines("text", text)
    toy.write_lines("lexicon", {word: phones.lower() for word, phones in spoken.items()})
    books = Codebooks((Codebook(EUCLIDEAN, np.arange(4.0)[:, None]),) * 2, toy.HISTORY)
    with create_archive("vq.h5", codebooks_header(toy.HISTORY)) as write:
        write_bundle(write, books.arrays())
    options = ("--states=1", "--neighbours=1", "--sil-prob=1", "--word-initial-phones=k", "--iterations=10")
    log = tools("train-discrete", *options, "--anneal-from=1", *INPUTS, "discrete.h5").err
    likelihoods = [float(value) for value in re.findall(r"log-likelihood (\S+)", log)]
    assert len(likelihoods) == 10
    assert likelihoods == sorted(likelihoods)
    model = read_acoustic_model("discrete.h5")
    for phone, planted in PLANTED.items():
        pdf = pdf_of(model, phone.lower(), Position.BEGIN if phone == "K" else Position.END)
        np.testing.assert_allclose(model.outputs[pdf], np.ravel(planted), atol=0.04)
        assert model.hmms.self_loop[pdf] == pytest.approx(STAY, abs=0.03)


def test_boosting_gives_silence_more_of_the_frames(discrete, tools):
    tools(
        "train-discrete",
        *toy.TOPOLOGY,
        "--word-initial-phones=a,b",
        "--boost-silence=1e4",
        *INPUTS,
        "boosted.h5",
    )
    plain, boosted = (read_acoustic_model(name).hmms for name in ("discrete.h5", "boosted.h5"))
    assert boosted.self_loop[boosted.is_silence].max() > plain.self_loop[plain.is_silence].max()


def test_the_floor_holds_exactly_and_keeps_the_other_proportions():
    np.testing.assert_allclose(
        floored(np.array([[0, 10.5, 29.5, 60]]), 0.1), [[0.1, 0.1, *(0.8 * np.array([29.5, 60]) / 89.5)]]
    )
    np.testing.assert_allclose(floored(np.array([[0.0, 1, 9]]), 1 / 3), 1 / 3)


def test_scores_are_fuzzy_mixtures_of_the_outputs(discrete):
    model, pdfs = read_acoustic_model("discrete.h5"), np.array([4, 0, 2])
    frames = np.concatenate(list(discrete.features.values()))[:1100] + np.float32(0.01)
    expected = 0
    parts = (model.codebooks.books, np.split(frames, 2, axis=1), np.split(model.outputs, 2, axis=1))
    for book, vectors, outputs in zip(*parts, strict=True):
        shares = cdist(vectors, book.codewords, "sqeuclidean") ** (-1 / (model.fuzziness - 1))
        shares *= shares >= np.sort(shares)[:, [-model.neighbours]]
        expected += np.log(shares @ outputs[pdfs].T / shares.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(np.concatenate(list(model.log_likelihoods(frames, pdfs))), expected, atol=0.02)


def test_the_model_aligns_and_decodes_without_its_codebook_file(discrete, tools):
    Path("vq.h5").unlink()
    tools("align", "discrete.h5", "lexicon", "text", "feats.h5", "ali.h5")
    names, found = np.array(["sil", "spn", "a", "b", "c"]), toy.read_arrays("ali.h5")
    assert (
        np.concatenate([names[found[key][:, 0]] == own for key, own in discrete.phones.items()]).mean() > 0.97
    )
    tools("make-graph", "--from=loop", "discrete.h5", "lexicon", "lexicon", "graph.h5")
    tools("decode", "--lm-weight=1", "discrete.h5", "graph.h5", "feats.h5", "hyp")
    assert np.mean([" ".join(words) == discrete.text[key] for key, *words in toy.read_rows("hyp")]) > 0.9
    info = tools("archive-info", "discrete.h5").out
    for fact in ("discrete", "place in the word", "24 codewords for columns 2 to 3, euclidean"):
        assert fact in info


def test_results_do_not_depend_on_jobs(tools):
    toy.sample_corpus(200).write()
    tools("train-vq", "--spectrum-size=8", "--delta-size=8", "feats.h5", "vq.h5")
    for jobs in (1, 3):
        tools("train-discrete", *toy.TOPOLOGY, "--iterations=2", "--jobs", jobs, *INPUTS, f"{jobs}.h5")
    np.testing.assert_equal(toy.read_arrays("1.h5"), toy.read_arrays("3.h5"))


def test_one_loop_phones_and_phones_without_speech(discrete, tools):
    toy.write_lines("lexicon", {**toy.LEXICON, "AQA": "a q a"})
    options = ("--iterations=1", "--max-failed=100", "--word-initial-phones=q,zz")
    log = tools("train-discrete", *options, *INPUTS, "loops.h5").err
    assert "--word-initial-phones names zz, which lexicon lacks" in log
    assert "the training speech lacks q" in log
    model = read_acoustic_model("loops.h5")
    assert model.hmms.phones.state_counts.tolist() == [1, 3, 3, 3, 3, 1]
    assert pdf_of(model, "q", Position.INTERNAL) == pdf_of(model, "spn", Position.SINGLE)
    np.testing.assert_allclose(model.outputs.sum(axis=1), 2, rtol=1e-5)


def test_bad_input_gets_one_line(discrete, tools):
    train = ("train-discrete", "lexicon", "text")
    assert "holds codebooks, but" in tools.refuses(*train, "vq.h5", "vq.h5", "no.h5")
    assert "takes codebooks" in tools.refuses(*train, "feats.h5", "discrete.h5", "no.h5")
    assert "above 1" in tools.refuses("train-discrete", "--fuzziness=1", *INPUTS, "no.h5", code=2)
    toy.write_features("other.h5", discrete.features, History((Step("compute-lpc", {}),)))
    assert "does not match vq.h5" in tools.refuses(*train, "other.h5", "vq.h5", "no.h5")
    align = ("discrete.h5", "lexicon", "text")
    assert "does not match discrete.h5" in tools.refuses("align", *align, "other.h5", "no.h5")
    assert "a discrete model" in tools.refuses("align", "--transform=t.h5", *align, "feats.h5", "no.h5")
    tools("align", *align, "feats.h5", "ali.h5")
    for tool in ("est-fsmaplr", "est-mllr", "est-vtln-warp"):
        line = tools.refuses(tool, "--alignment=ali.h5", "discrete.h5", "feats.h5", "no.h5")
        assert "takes one from train-gmm" in line


@pytest.mark.parametrize(
    "key", ["discrete.outputs", "discrete.neighbours", "discrete.fuzziness", "codebooks.1"]
)
def test_a_damaged_model_is_refused(discrete, tools, key):
    with h5py.File("discrete.h5", "r+") as file:
        file[key][0] = np.nan if key == "codebooks.1" else 0
    assert f"`{key}`" in tools.refuses("align", "discrete.h5", "lexicon", "text", "feats.h5", "no.h5")
