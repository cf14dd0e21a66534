"""Searches of small lattices agree with brute force."""

import shutil
import subprocess

import numpy as np
import pytest

from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import UtteranceError
from speechkit.scoring.edits import align_words, count_edits
from speechkit.search.lattice import mbr
from speechkit.search.lattice.mbr import mbr_hypothesis
from speechkit.search.lattice.nbest import nbest_paths
from speechkit.search.lattice.oracle import oracle_path
from speechkit.search.lattice.paths import best_path, path_alignment, path_words, word_spans
from speechkit.search.lattice.posteriors import arc_posteriors, word_posteriors
from tests.search.lattice.small_lattices import all_paths, lattice_of, random_lattice

seeds = pytest.mark.parametrize("seed", range(12))


@seeds
def test_the_best_path_is_the_cheapest_of_all(seed):
    lattice = random_lattice(seed)
    costs = lattice.costs(3.0 + seed, seed % 3 - 1.0)
    path = best_path(lattice, costs)
    assert list(path) == list(min(all_paths(lattice), key=lambda path: costs[path].sum()))
    alignment = path_alignment(lattice, path)
    assert len(alignment.frames) == lattice.times[-1]
    assert alignment.word_segments() == word_spans(lattice, path)


@seeds
def test_posteriors_are_sums_over_paths(seed):
    lattice = random_lattice(seed)
    costs, paths = lattice.costs(10.0, 0.5), list(all_paths(lattice))
    weights = np.exp([-costs[path].sum() for path in paths])
    by_arc, by_frame = np.zeros(len(costs)), {word: np.zeros(lattice.times[-1]) for word in lattice.words}
    for path, weight in zip(paths, weights / weights.sum(), strict=True):
        by_arc[path] += weight
        for word, start, end in word_spans(lattice, path):
            by_frame[word][start:end] += weight
    posteriors = arc_posteriors(lattice, costs)
    assert posteriors == pytest.approx(by_arc)
    for path in paths[:5]:
        expected = [by_frame[word][start:end].max() for word, start, end in word_spans(lattice, path)]
        assert word_posteriors(lattice, posteriors, path) == pytest.approx(expected)


def errors(reference, words):
    return count_edits(align_words(reference, words)).errors


def sentence_costs(lattice, costs):
    """The cost of the best path of each word sequence, best first."""
    best = {}
    for path in sorted(all_paths(lattice), key=lambda path: costs[path].sum()):
        best.setdefault(tuple(path_words(lattice, path)), costs[path].sum())
    return best


@seeds
@pytest.mark.parametrize("count", [1, 4, 1000])
def test_the_n_best_are_the_best_distinct_word_sequences(seed, count):
    lattice = random_lattice(seed, words="ab")
    costs = lattice.costs(10.0, 0.5)
    paths, expected = nbest_paths(lattice, costs, count), sentence_costs(lattice, costs)
    assert [tuple(path_words(lattice, path)) for path in paths] == list(expected)[:count]
    assert [costs[path].sum() for path in paths] == pytest.approx(list(expected.values())[:count])


@seeds
@pytest.mark.parametrize("reference", ["", "b", "abca", "cxxbabcabca"])
def test_the_oracle_is_the_cheapest_path_of_those_with_the_fewest_errors(seed, reference):
    lattice = random_lattice(seed)
    costs = lattice.costs(10.0, 0.5)
    sentences = sentence_costs(lattice, costs)
    expected = min(sentences, key=lambda words: errors(list(reference), words))
    path = oracle_path(lattice, costs, list(reference.upper()))
    assert tuple(path_words(lattice, path)) == expected
    assert costs[path].sum() == pytest.approx(sentences[expected])


@seeds
def test_the_risk_of_mbr_bounds_the_expected_errors(seed):
    lattice = random_lattice(seed)
    costs, paths = lattice.costs(10.0, 0.0), list(all_paths(lattice))
    weights = np.exp([-costs[path].sum() for path in paths])
    hypothesis = mbr_hypothesis(lattice, costs)
    words = [span.label for span in hypothesis.spans]
    by_path = [errors(words, path_words(lattice, path)) for path in paths]
    expected = np.average(by_path, weights=weights)
    assert expected - 1e-9 <= hypothesis.risk <= expected + 0.5
    assert errors(words, path_words(lattice, hypothesis.nearest_path(lattice, costs))) == min(by_path)


def test_mbr_finds_words_that_no_path_has():
    lattice = lattice_of({"a b": 0.4, "c d": 0.25, "c e": 0.1, "f b": 0.05, "c f": 0.2})
    hypothesis = mbr_hypothesis(lattice, lattice.costs(1.0, 0.0))
    assert hypothesis.spans == [("c", 0, 10), ("b", 10, 20)]
    assert hypothesis.posteriors == pytest.approx([0.55, 0.45])
    assert hypothesis.risk == pytest.approx(1.0)


def test_the_band_of_mbr_changes_nothing(monkeypatch):
    lattice = random_lattice(0, nodes=400, words="abcdefgh")
    costs = lattice.costs(10.0, 0.0)
    banded = mbr_hypothesis(lattice, costs)
    monkeypatch.setattr(mbr, "_WIDTH", 1000)
    whole = mbr_hypothesis(lattice, costs)
    assert len(whole.spans) > 100
    assert banded.spans == whole.spans
    assert banded.posteriors == pytest.approx(whole.posteriors, abs=1e-4)


def test_a_long_lattice_is_searched_in_linear_memory_or_refused():
    lattice = random_lattice(0, nodes=20_000)
    costs = lattice.costs(10.0, 0.0)
    assert len(mbr_hypothesis(lattice, costs).spans) > 5000
    with pytest.raises(UtteranceError, match=r"too large for the oracle.*shorter utterances"):
        oracle_path(lattice, costs, ["a"] * 5000)


def test_rounding_does_not_choose_the_words_of_mbr():
    lattice = random_lattice(1, nodes=1000)
    costs = lattice.costs(10.0, 0.0)
    per_frame = 1000.1 * (lattice.times[lattice.arcs["target"]] - lattice.times[lattice.arcs["source"]])
    plain, shifted = mbr_hypothesis(lattice, costs), mbr_hypothesis(lattice, costs + per_frame)
    assert np.array_equal(plain.labels, shifted.labels)
    assert plain.posteriors == pytest.approx(shifted.posteriors, abs=1e-6)


@pytest.mark.skipif(not shutil.which("lattice-mbr-decode"), reason="needs Kaldi's lattice-mbr-decode on PATH")
def test_mbr_agrees_with_kaldi(tmp_path):
    """Kaldi's rounding chooses among equal alignments, so it can stop at other words in a few lattices."""
    lattices, text = [random_lattice(seed, words="abcdefgh") for seed in range(40)], ""
    for number, lattice in enumerate(lattices):
        text += f"u{number}\n"
        for source, target, word, _, _, graph, acoustic in lattice.arcs.tolist():
            frames = "_".join("1" * (lattice.times[target] - lattice.times[source]))
            text += f"{source} {target} {word} {graph},{acoustic / 10},{frames}\n"
        text += f"{len(lattice.times) - 1} 0,0,\n\n"
    command = ["lattice-mbr-decode", "ark:-", f"ark,t:{tmp_path}/words", f"ark,t:{tmp_path}/risks"]
    subprocess.run(command, input=text, text=True, check=True, capture_output=True)
    words, risks = (read_transcripts(tmp_path / name) for name in ("words", "risks"))
    same = 0
    for number, lattice in enumerate(lattices):
        ours = mbr_hypothesis(lattice, lattice.costs(10.0, 0.0))
        if list(map(str, ours.labels)) == words[f"u{number}"]:
            same += 1
            assert ours.risk == pytest.approx(float(risks[f"u{number}"][0]), abs=1e-3)
    assert same >= 36
