"""Determinisation and minimisation, against listed paths and against OpenFst."""

import kaldifst
import numpy as np
import pytest

from speechkit.graph import compiler, openfst
from speechkit.graph.determinise import optimise
from speechkit.graph.fst import EPSILON, FstBuilder
from tests.search.brute_force import KINDS, Task


def paths(fst, most):
    """{input: (output, cost)} for inputs of up to `most` labels."""
    fst, first_arc = fst.by_source()
    found, waiting = {}, [(fst.start, (), (), 0.0)]
    while waiting:
        state, heard, said, cost = waiting.pop()
        if fst.final[state] < np.inf:
            assert heard not in found
            found[heard] = said, cost + fst.final[state]
        for arc in range(*first_arc[state : state + 2]):
            label, word = int(fst.input[arc]), int(fst.output[arc])
            if label == EPSILON or len(heard) < most:
                step = heard + (label,) * bool(label), said + (word,) * bool(word), cost + fst.cost[arc]
                waiting.append((fst.target[arc], *step))
    return found


def assert_same_paths(before, after, most):
    old, new = paths(before, most), paths(after, most)
    assert old and old.keys() == new.keys()
    for heard, (said, cost) in old.items():
        assert new[heard][0] == said and new[heard][1] == pytest.approx(cost, abs=2e-3)


@pytest.mark.parametrize("seed", range(10))
def test_words_that_are_told_apart_late_all_come_out(seed):
    """Each arc has a word, so many are owed at once, and some still when a path ends."""
    rng, builder = np.random.default_rng(seed), FstBuilder()
    for labels in {tuple(rng.integers(1, 3, rng.integers(1, 7)).tolist()) for _ in range(20)}:
        state = 0
        for label in labels:
            builder.arc(state, state := builder.state(), label, int(rng.integers(4)), rng.random())
        builder.final[state] = rng.random()
    assert_same_paths(builder.build(), optimise(builder.build()), 6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("language", ["list", "loop", 3])
def test_graphs_keep_their_paths_and_are_as_small_as_openfsts(tmp_path, monkeypatch, kind, language):
    seen = []
    monkeypatch.setattr(compiler, "optimise", lambda fst: seen.append(fst) or optimise(fst))
    Task.random(np.random.default_rng(2), tmp_path, kind, language, sil_prob=0.5).graph()
    assert len(seen) == 2
    for fst in seen:
        ours, theirs = optimise(fst), openfst._export(fst)
        kaldifst.determinize_star(theirs, 1 / 8192, use_log=True)
        kaldifst.minimize_encoded(theirs, 1 / 8192)
        assert len(ours.final) <= 1.1 * theirs.num_states
        assert_same_paths(openfst._import(theirs), ours, 8)
