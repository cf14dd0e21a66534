"""A CTC model is a topology and a scorer like any other: blanks, skips and 20 ms are only data."""

import math
from itertools import groupby, product

import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp

from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.header import NETWORK, model_header
from speechkit.models.hmm import Hmms
from speechkit.models.neural.network import Layer, Network, NetworkHmm
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import EXIT, EXIT_TO_OTHER, Topology
from speechkit.models.tree import Tree
from speechkit.search.forward_backward import forward_backward
from tests import toy

OUTPUTS = "?-tos"  # of the network: the unknown word, the blank, and three letters
LEXICON = {"to": "t o", "too": "t o o", "so": "s o", "toss": "t o s s"}
# What the network says every 20 ms. Only a blank tells `too` from a long `to`.
SAID = {"u1": "--ttooo--", "u2": "to-o", "u3": "-sso-t-oss-s-", "u4": "toso"}
TEXT = {"u1": "to", "u2": "too", "u3": "so toss", "u4": "to so"}


def ctc_hmms():
    letter = [{1: 1.0, EXIT_TO_OTHER: 1.0}, {EXIT: 1.0}]  # its token, and then perhaps blanks
    topology = Topology.from_arcs([[{EXIT: 1.0}], [{EXIT: 1.0}], letter, letter, letter])
    tree = Tree.without_context(np.array([1, 0, 2, 1, 3, 1, 4, 1]))  # silence is the blank too
    return Hmms(PhoneSet(("sil", "spn", *"tos"), topology), tree, np.full(5, 0.5))


@pytest.fixture
def ctc(tools):
    """Features at 10 ms, and a network that takes every second frame. The others would mislead it."""
    same = Layer(np.eye(5, dtype="f4"), np.zeros(5, "f4"), "linear")
    network = Network(np.zeros(5, "f4"), np.ones(5, "f4"), 0, 0, (same,))
    model = NetworkHmm(ctc_hmms(), network, np.full(5, 0.2), toy.HISTORY, subsampling=2)
    with create_archive("ctc.h5", model_header(toy.HISTORY, NETWORK)) as write:
        write_bundle(write, model.arrays())
    spikes = 200 * np.eye(5, dtype="f4")
    frames = {key: spikes[[OUTPUTS.index(c) for c in "?".join(said)]] for key, said in SAID.items()}
    toy.write_features("feats.h5", frames)
    toy.write_lines("lexicon", LEXICON)
    toy.write_lines("text", TEXT)


def tokens(alignments):
    """What each alignment says at each of its frames."""
    return {
        key: "".join(OUTPUTS[phone] if phone and not state else "-" for phone, _, state, _ in frames)
        for key, frames in toy.read_arrays(alignments).items()
    }


def test_ctc_at_20_ms_is_aligned(tools, ctc):
    written = "--write-word-ctm=ctm", "--write-word-confidence=rated"
    tools("align", *written, "ctc.h5", "lexicon", "text", "feats.h5", "ali.h5")
    assert tokens("ali.h5") == SAID
    assert "at 20 ms a frame" in tools("archive-info", "ali.h5").out
    # Scores lie at frames 0, 2, 4 and 6, so `so` starts half way between the centres of frames 2 and 4.
    delay = toy.HISTORY.boundary_delay
    for name in ("ctm", "rated"):
        starts = [float(row[2]) for row in toy.read_rows(name) if row[0] == "u4"]
        assert starts == pytest.approx([0, 0.035 + delay], abs=1e-3)


def test_ctc_at_20_ms_is_decoded(tools, ctc):
    tools("make-graph", "--from=loop", "ctc.h5", "lexicon", "lexicon", "graph.h5")
    tools("decode", "--write-alignment=ali.h5", "ctc.h5", "graph.h5", "feats.h5", "hyp")
    assert {key: " ".join(words) for key, *words in toy.read_rows("hyp")} == TEXT
    assert tokens("ali.h5") == SAID
    assert "at 20 ms a frame" in tools("archive-info", "ali.h5").out


def test_a_doubled_letter_needs_a_frame_for_its_blank(tools, ctc):
    toy.write_lines("text", {**TEXT, "u4": "toss"})
    said = tools("align", "--max-failed=50", "ctc.h5", "lexicon", "text", "feats.h5", "ali.h5").err
    assert "skipped u4: it has 4 frames, but its transcript needs at least 5" in said


def test_hmm_lr_refuses_hmms_with_skips(tools, ctc, tmp_path):
    (tmp_path / "grammar").write_text("<s> ::= to | so\n")
    assert "has HMMs with skips" in tools.refuses(
        "decode-lr", "ctc.h5", "lexicon", "grammar", "feats.h5", "hyp"
    )


@pytest.mark.parametrize("word", LEXICON)
def test_forward_backward_gives_the_probability_that_defines_ctc(tools, word):
    """It is the sum over the outputs that spell the word once repeats, and then blanks, are removed."""
    toy.write_lines("lexicon", LEXICON)
    hmms, scores = ctc_hmms(), log_softmax(np.random.default_rng(0).normal(size=(6, 5)), axis=1)
    expected = logsumexp([
        scores[range(6), outputs].sum()
        for outputs in product(range(2, 5), *[range(1, 5)] * 5)  # with no silence, no blank comes first
        if "".join(OUTPUTS[output] for output, _ in groupby(outputs)).replace("-", "") == word
    ])  # fmt: skip
    graph = transcript_graph([word], Pronouncer(read_lexicon("lexicon"), hmms.phones), hmms, sil_prob=0)
    _, total = forward_backward(graph, hmms, [scores[:, graph.pdfs].astype("f4")])
    assert total - 6 * math.log(0.5) == pytest.approx(expected, abs=1e-5)
