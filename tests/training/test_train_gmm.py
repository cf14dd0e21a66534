import re
from pathlib import Path

import numpy as np
import pytest

from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.search.forward_backward import forward_backward
from speechkit.search.viterbi import SearchSettings, best_path
from tests import toy

FILES = ("lexicon", "text", "feats.h5")
METHODS = ["viterbi", "baum-welch"]


def train(tools, *options, files=FILES, model="new.h5"):
    """One Gaussian a state, by plain maximum likelihood, unless `options` say otherwise."""
    usual = ("--gaussians=1", "--iterations=8", "--jobs=1", *toy.TOPOLOGY, *toy.MAXIMUM_LIKELIHOOD)
    return tools("train-gmm", *usual, *options, *files, model).err


def hypotheses(tools, model, source="loop"):
    tools("make-graph", "--from", source, model, "lexicon", "lexicon", "new_graph.h5")
    tools("decode", "--lm-weight=1", "--beam=500", model, "new_graph.h5", "feats.h5", "hyp")
    return {key: " ".join(words) for key, *words in toy.read_rows("hyp")}


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_start_recovers_the_planted_hmms(tools, method):
    toy.sample_corpus(200).write()
    train(tools, "--method", method)
    for phone, planted in toy.MEANS.items():
        for state, mean in enumerate(planted):
            _, means, variances, self_loop = toy.state_of("new.h5", phone, state)
            # Four standard errors, for the 500 frames and 250 visits that the rarest state has.
            np.testing.assert_allclose((means[0] - mean) / toy.DEVIATION, 0, atol=0.18)
            np.testing.assert_allclose(variances[0], toy.DEVIATION**2, rtol=0.25)
            assert self_loop == pytest.approx(toy.SELF_LOOP[phone], abs=0.08)


def test_one_state_alone_gets_the_sample_mean_and_variance(tools):
    frames = np.random.default_rng(0).normal(3, 2, (4, 50, 4)).astype(np.float32)
    toy.Corpus(dict.fromkeys("wxyz", "A"), dict(zip("wxyz", frames, strict=True)), {}).write()
    Path("lexicon").write_text("A a\n")
    train(tools, "--states=1", "--sil-prob=0", "--iterations=1")
    _, means, variances, self_loop = toy.state_of("new.h5", "a", 0)
    np.testing.assert_allclose(means[0], frames.mean(axis=(0, 1)), rtol=1e-5)
    np.testing.assert_allclose(variances[0], frames.var(axis=(0, 1)), rtol=1e-5)
    assert self_loop == pytest.approx(49 / 50)


@pytest.mark.parametrize("method", METHODS)
def test_no_iteration_lowers_the_likelihood(tools, method):
    corpus = toy.sample_corpus(15, noise=4).write()
    totals = []
    for iterations in range(1, 7):
        exact = ("--beam=inf", "--realign-interval=1", "--sil-prob=0.5", "--method", method)
        train(tools, *exact, "--iterations", iterations)
        model, total = read_gmm_hmm("new.h5"), 0.0
        pronouncer = Pronouncer(read_lexicon("lexicon"), model.hmms.phones)
        for key, frames in corpus.features.items():
            graph = transcript_graph(corpus.text[key].split(), pronouncer, model.hmms, 0.5)
            scores = [toy.scipy_likelihoods(model.gmms, frames)[:, graph.pdfs].astype(np.float32)]
            if method == "viterbi":
                total -= best_path(graph, model.hmms, scores, SearchSettings(1.0)).cost
            else:
                total += forward_backward(graph, model.hmms, scores)[1]
        totals.append(total)
    assert np.diff(totals).min() > -1e-2
    assert totals[-1] > totals[0] + 10


def test_a_planted_mixture_is_recovered_and_the_logged_likelihood_never_falls(tools, system):
    def two_modes(rng, left, phone, right, state, length):
        upper = rng.random((length, 1)) < 0.3
        return np.where(upper, 4.0, -2.0) * np.array([0, 0, 0, 1]) * (phone == "a")

    toy.sample_corpus(200, shift=two_modes).write()
    tools("align", "model.h5", *FILES, "ali.h5")
    log = train(tools, "--alignment=ali.h5", "--gaussians=16", "--iterations=80", "--realign-interval=1000")
    for state in range(toy.STATES):
        weights, means, variances, _ = toy.state_of("new.h5", "a", state)
        order = np.argsort(means[:, 3])
        np.testing.assert_allclose(weights[order], [0.7, 0.3], atol=0.06)
        np.testing.assert_allclose(means[order, 3], [-2, 4], atol=0.25)
        np.testing.assert_allclose(variances[:, 3], 1, rtol=0.35)
    sizes, likelihoods = np.array(re.findall(r"(\d+) Gaussians, log-likelihood (\S+)", log), float).T
    assert len(sizes) == 80
    assert np.diff(likelihoods)[np.diff(sizes) == 0].min() > -1.5e-4  # the log has four decimals


def test_a_planted_context_rule_is_recovered_across_words(tools, system):
    def rule(rng, left, phone, right, state, length):
        """Within words, b never follows c, and a never comes before a."""
        applies = (left, phone, state) == ("c", "b", 0) or (phone, right, state) == ("a", "a", 1)
        return np.array([0, 0, 0, 5.0]) * applies

    toy.sample_corpus(300, shift=rule).write()
    tools("align", "model.h5", *FILES, "ali.h5")
    tree = ("--leaves=100", "--min-leaf-frames=20", "--min-split-gain=40")
    train(tools, "--alignment=ali.h5", *tree, "--iterations=3")
    assert read_gmm_hmm("new.h5").hmms.tree.pdf_count == read_gmm_hmm("model.h5").hmms.tree.pdf_count + 2
    for other in ("sil", "a", "b", "c"):
        assert toy.state_of("new.h5", "b", 0, left=other)[1][0, 3] == pytest.approx(
            4 + 5 * (other == "c"), abs=0.5
        )
        assert toy.state_of("new.h5", "a", 1, right=other)[1][0, 3] == pytest.approx(
            5 * (other == "a"), abs=0.5
        )
    train(
        tools,
        "--alignment=ali.h5",
        "--leaves=12",
        "--min-leaf-frames=1",
        "--min-split-gain=0",
        "--iterations=1",
    )
    assert read_gmm_hmm("new.h5").hmms.tree.pdf_count == 12


def test_whole_word_models_recognise_their_words(tools):
    toy.sample_corpus(150).write()
    train(tools, "--whole-word", "--states=4")
    assert read_gmm_hmm("new.h5").hmms.phones.names[2:] == tuple(sorted(toy.LEXICON))
    fresh = toy.sample_corpus(100, seed=1, noise=0.5)
    isolated = {key: words for key, words in fresh.text.items() if words in toy.LEXICON}
    assert set(isolated.values()) == set(toy.LEXICON)
    toy.write_features("feats.h5", {key: fresh.features[key] for key in isolated})
    assert hypotheses(tools, "new.h5", "list") == isolated


def test_unknown_words_get_the_unknown_model_and_are_listed(tools):
    corpus = toy.sample_corpus(100).write()
    text = {key: words.replace("CAB", "TAXI") for key, words in corpus.text.items()}
    toy.write_lines("text", {**text, "u000": text["u000"] + " UM"})
    count = " ".join(text.values()).count("TAXI")
    log = train(tools, "--write-unknown=unknown", "--unknown-words=warn")
    assert log.count(f"TAXI ({count}), UM (1)") == 1
    assert "done 100, failed 0" in log
    assert toy.read_rows("unknown") == [["TAXI", str(count)], ["UM", "1"]]
    tools("align", "--write-word-ctm=words", "--write-phone-ctm=phones", "new.h5", *FILES, "ali.h5")
    unknown = [row[:4] for row in toy.read_rows("words") if row[4] in ("TAXI", "UM")]
    assert len(unknown) == count + 1
    assert unknown == [row[:4] for row in toy.read_rows("phones") if row[4] == "spn"]


def digital_silence(frames):
    return np.where(frames[:, :1] < -5, -15.9, frames)


def constant_dimensions(frames):
    return np.column_stack([frames[:, :2], np.zeros(len(frames)), np.full(len(frames), 1234.5)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("change", [digital_silence, constant_dimensions, np.zeros_like])
def test_degenerate_features_give_a_finite_model(tools, change, method):
    corpus = toy.sample_corpus(30).write()
    features = {key: change(frames).astype(np.float32) for key, frames in corpus.features.items()}
    toy.write_features("feats.h5", features)
    assert "nan" not in train(tools, "--gaussians=30", "--iterations=4", "--method", method)
    model = read_gmm_hmm("new.h5")  # which refuses NaN, and variances of zero
    scores = next(model.scorer.log_likelihoods(features["u000"], np.arange(model.hmms.tree.pdf_count)))
    np.testing.assert_allclose(
        scores, toy.scipy_likelihoods(model.gmms, features["u000"]), rtol=1e-3, atol=0.1
    )


@pytest.mark.parametrize("start", [(), ("--alignment=ali.h5", "--leaves=20", "--min-leaf-frames=20")])
def test_a_phone_that_is_never_heard_is_named_and_does_no_harm(tools, system, start):
    toy.write_lines("lexicon", {**toy.LEXICON, "ZZ": "z z"})
    assert "lacks z" in train(tools, *start)
    fresh = toy.sample_corpus(10, seed=1, noise=0.5)
    toy.write_features("feats.h5", fresh.features)
    assert hypotheses(tools, "new.h5") == fresh.text


@pytest.mark.parametrize(
    "options",
    [
        ("--method=viterbi",),
        ("--method=baum-welch",),
        ("--alignment=ali.h5", "--leaves=15", "--min-split-gain=0"),
    ],
)
def test_the_model_is_the_same_for_any_jobs_and_any_order(tools, system, monkeypatch, options):
    options = (*options, "--gaussians=30", "--iterations=3")
    train(tools, *options, model="one.h5")
    monkeypatch.setattr("speechkit.io.archive.pipe._BATCH_BYTES", 1 << 12)
    toy.write_stream("backwards", dict(reversed(system.features.items())))
    toy.write_lines("text", dict(reversed(system.text.items())))
    toy.write_lines("lexicon", dict(reversed(toy.LEXICON.items())))
    train(tools, *options, "--jobs=3", files=("lexicon", "text", "backwards"), model="three.h5")
    assert Path("one.h5").read_bytes() == Path("three.h5").read_bytes()


def test_a_bad_path_for_the_unknown_words_is_found_before_training(tools, system):
    assert "nowhere/list" in tools.refuses(
        "train-gmm", "--iterations=2", "--write-unknown=nowhere/list", *FILES, "new.h5"
    )
