"""A transcript's graph weighs pauses as the lexicon and the model say (Chen et al., 2015)."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.checkpoint import _checksum
from speechkit.language.lexicon.dictionary import LexiconEntry, read_lexicon
from speechkit.models.hmm import Hmms, SilencePriors
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import Topology
from speechkit.models.tree import Tree

# The probability, that of silence after, and the factors after silence and after speech.
X = {"a": (1.0, 0.1, 2.0, 0.8), "b": (0.4, 0.7, 0.5, 1.2)}
PRIORS = SilencePriors(after_word=0.3, initial=0.9, final_silence=0.95, final_speech=0.06)
PHONES = PhoneSet(("sil", "spn", "a", "b", "c"), Topology.left_to_right([1] * 5))
HMMS = Hmms(PHONES, Tree.without_context(np.arange(5)), np.full(5, 0.5), PRIORS)


@pytest.fixture
def lexicon(tmp_path):
    lines = ["\t".join(["x", *map(str, columns), phone]) for phone, columns in X.items()]
    (tmp_path / "words.dict").write_text("\n".join([*lines, "y\tc\n"]))
    return read_lexicon(tmp_path / "words.dict")


def paths(graph, node=0, said=(), chance=1.0):
    """Yield the phones and the probability of each path."""
    if graph.final[node] < np.inf:
        yield said, chance * math.exp(-graph.final[node])
    for arc in range(*graph.first_arc[node : node + 2]):
        target = graph.arc_target[arc]
        name = PHONES.names[graph.states[graph.node_state[target], 0]]
        yield from paths(graph, target, (*said, name), chance * math.exp(-graph.arc_cost[arc]))


def test_each_path_has_the_probability_that_mfa_gives_it(lexicon):
    expected, columns = {}, X | {"c": (1, PRIORS.after_word, 1, 1), "spn": (1, PRIORS.after_word, 1, 1)}
    columns["end"] = (1, 0, PRIORS.final_silence, PRIORS.final_speech)
    for first, last, *pauses in itertools.product(X, X, *[[0, 1]] * 5):
        said, chance, silence = [], 1.0, PRIORS.initial
        for phone, pause in zip([first, "c", "spn", last, "end"], pauses, strict=True):
            own, after, *before = columns[phone]
            chance *= own * (silence * before[0] if pause else (1 - silence) * before[1])
            said, silence = said + ["sil"] * pause + [phone], after
        expected[tuple(said[:-1])] = chance
    graph = transcript_graph(["x", "y", "unknown", "x"], Pronouncer(lexicon, PHONES), HMMS, 0.5)
    assert dict(paths(graph)) == pytest.approx(expected, rel=1e-5)


def test_the_option_still_forbids_silence(lexicon):
    graph = transcript_graph(["x", "y"], Pronouncer(lexicon, PHONES), HMMS, 0)
    assert dict(paths(graph)).keys() == {("a", "c"), ("b", "c")}


def test_stored_checkpoints_keep_their_checksums(lexicon):
    assert (
        _checksum(lexicon.pronunciations["x"][1])
        == _checksum([("b",), 0.4])
        == _checksum(LexiconEntry(("b",), 0.4))
    )
    assert (
        _checksum(HMMS)
        == _checksum(replace(HMMS, silence=None))
        == _checksum([PHONES, HMMS.tree, HMMS.self_loop])
    )
