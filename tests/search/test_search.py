from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from speechkit.features.history import History
from speechkit.graph import compiler
from speechkit.graph.fst import EPSILON, FstBuilder
from speechkit.graph.hmm_graph import Graph
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.hmm import Hmms
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import Topology
from speechkit.models.tree import Tree
from speechkit.search import viterbi
from speechkit.search.forward_backward import forward_backward
from speechkit.search.viterbi import SearchSettings, best_path
from tests import toy
from tests.search.brute_force import KINDS, Task


def summary(path):
    return path.words, path.nodes.tolist(), path.lengths.tolist(), path.cost, path.complete


def one_state_phones(count):
    """HMMs, and their table of states."""
    numbers = np.arange(count, dtype=np.int32)
    phones = PhoneSet(tuple(map(str, numbers)), Topology.left_to_right([1] * count))
    table = np.column_stack([numbers, 0 * numbers, 0 * numbers, numbers])
    return Hmms(phones, Tree.without_context(numbers), np.full(count, 0.5)), table


@pytest.mark.parametrize("search", [SearchSettings(0.3), SearchSettings(0.3, beam=6, max_active=20)])
@pytest.mark.parametrize("room", [1, 7, 500])
def test_a_full_traceback_store_changes_nothing(tmp_path, monkeypatch, room, search):
    rng = np.random.default_rng(room)
    task = Task.random(rng, tmp_path, "triphone", 3)
    graph = task.graph()
    blocks = list(rng.normal(0, 4, (3, 100, len(graph.pdfs))).astype(np.float32))
    monkeypatch.setattr(viterbi, "_FIRST_RECORDS", 1 << 20)
    roomy = best_path(graph, task.hmms, blocks, search)
    monkeypatch.setattr(viterbi, "_FIRST_RECORDS", room)
    assert summary(best_path(graph, task.hmms, blocks, search)) == summary(roomy)
    assert len(roomy.words) > 10


def test_one_frame_may_need_more_than_the_whole_traceback_store(monkeypatch):
    """One token fans out into many word ends in the middle of a block."""
    hmms, table = one_state_phones(2)
    builder = FstBuilder()
    middle, end = builder.state(), builder.state()
    builder.final[end] = 0.0
    builder.arc(0, middle, 1)
    for word in range(1, 101):
        builder.arc(middle, junction := builder.state(), EPSILON, word, abs(word - 42))
        builder.arc(junction, end, 2)
    graph = Graph.from_fst(builder.build(), table, tuple(map(str, range(1, 101))))
    collect, calls = viterbi._collect, iter(range(100))

    def bounded_collect(*arguments):
        assert next(calls, None) is not None, "the search makes no progress"
        return collect(*arguments)

    monkeypatch.setattr(viterbi, "_FIRST_RECORDS", 32)
    monkeypatch.setattr(viterbi, "_collect", bounded_collect)
    assert best_path(graph, hmms, [np.zeros((4, 2), np.float32)], SearchSettings(1.0)).words == ["42"]


def winning_rank(first_costs, search):
    """Words start at these costs, and the worse one starts the better it ends. So the last survivor wins."""
    count = len(first_costs)
    hmms, table = one_state_phones(2 * count)
    builder = FstBuilder()
    for rank in reversed(range(count)):
        builder.path(0, end := builder.state(), (1 + rank, 1 + count + rank), 1 + rank, 0.0)
        builder.final[end] = 0.0
    graph = Graph.from_fst(builder.build(), table, tuple(map(str, range(count))))
    scores = np.full((2, 2 * count), -1e6, np.float32)
    scores[0, :count], scores[1, count:] = -np.asarray(first_costs), 1000 * np.arange(count)
    return int(best_path(graph, hmms, [scores], search).words[0])


@pytest.mark.parametrize("cap", [1, 2, 10, 49, 50, 1000])
@pytest.mark.parametrize("costs", [np.arange(50) * 0.37, np.r_[np.arange(49) * 0.01, 500]])
def test_max_active_keeps_just_that_many_of_the_best(costs, cap):
    assert winning_rank(costs, SearchSettings(1.0, max_active=cap)) == min(cap, 50) - 1


def test_max_active_holds_when_costs_tie():
    hmms, table = one_state_phones(2)
    survivors = 0
    for favoured in range(20):
        builder = FstBuilder()
        for word in range(20):
            builder.path(0, end := builder.state(), (1, 2), 1 + word, 0.0)
            builder.final[end] = float(word != favoured)
        graph = Graph.from_fst(builder.build(), table, tuple(map(str, range(20))))
        path = best_path(graph, hmms, [np.zeros((2, 2), np.float32)], SearchSettings(1.0, max_active=5))
        survivors += path.words == [str(favoured)]
    assert survivors == 5


def test_the_beam_keeps_just_what_is_within_it():
    assert winning_rank(np.arange(50.0), SearchSettings(1.0, beam=7.5)) == 7


def test_pruned_posteriors_still_add_up_to_one(tmp_path):
    rng = np.random.default_rng(0)
    task = Task.random(rng, tmp_path, "triphone", sil_prob=0.5)
    graph = transcript_graph(["TO", "BA", "ABBA"] * 10, task.pronouncer(), task.hmms, 0.5)
    scores = [rng.normal(0, 1, (300, len(graph.pdfs))).astype(np.float32)]
    totals = []
    for beam in (60.0, np.inf):
        occupancy, total = forward_backward(graph, task.hmms, scores, beam)
        np.testing.assert_allclose(np.bincount(occupancy.times, occupancy.weights), 1, atol=5e-3)
        totals.append(total)
    assert totals[0] <= totals[1]


@pytest.mark.parametrize("kind", KINDS)
def test_graphs_are_deterministic_and_smaller_for_it(tmp_path, monkeypatch, kind):
    task = Task.random(np.random.default_rng(1), tmp_path, kind, 3, sil_prob=0.5)
    optimise, seen = compiler.optimise, []

    def watched(fst):
        seen.extend([fst, optimise(fst)])
        return seen[-1]

    monkeypatch.setattr(compiler, "optimise", watched)
    task.graph()
    before, after = seen[-2:]
    labelled = after.input != EPSILON
    pairs = list(zip(after.source[labelled].tolist(), after.input[labelled].tolist(), strict=True))
    assert len(set(pairs)) == len(pairs)
    # An epsilon only carries a further word of a chain, so it is never a choice.
    assert (np.bincount(after.source)[after.source[~labelled]] == 1).all()
    if kind == "triphone":
        assert len(after.source) < len(before.source)
    assert len(after.source) <= len(before.source)


def test_a_word_list_shares_beginnings_and_endings(tools, system):
    spellings = [f"a b c a {x} {y} c b a c" for x in "abc" for y in "abc"]
    toy.write_lines("long", {f"W{n}": spelling for n, spelling in enumerate(spellings)})
    tools("make-graph", "--from=list", "--sil-prob=0", "model.h5", "long", "long", "list.h5")
    emitting = (toy.read_arrays("list.h5")["node_state"] >= 0).sum()
    assert emitting <= (4 + 3 + 3 + 4) * toy.STATES


def test_planted_speech_is_recognised(tools, system):
    fresh = toy.sample_corpus(20, seed=1, noise=0.5).write()
    tools("decode", "--lm-weight=1", "--beam=200", "model.h5", "graph.h5", "feats.h5", "hyp")
    assert {key: " ".join(words) for key, *words in toy.read_rows("hyp")} == fresh.text


def test_an_utterance_too_short_for_any_word_is_partial_or_skipped(tools, system):
    toy.write_features("short.h5", {"cut": toy.MEANS["a"], "whole": system.features["u000"]})
    arguments = ("--max-failed=50", "--write-alignment=pass1.h5", "model.h5", "graph.h5", "short.h5", "hyp")
    assert "cut is a partial result" in tools("decode", "--allow-partial=true", *arguments).err
    assert len(toy.read_arrays("pass1.h5")["cut"]) == 2
    assert "skipped cut: no path" in tools("decode", "--allow-partial=false", *arguments).err
    assert [row[0] for row in toy.read_rows("hyp")] == ["whole"]


def test_a_transcript_too_long_for_its_audio_says_how_long(tools, system):
    toy.write_lines("text", {**system.text, "u001": "CAB " * 100})
    log = tools("align", "model.h5", "lexicon", "text", "feats.h5", "out.h5").err
    assert f"skipped u001: it has {len(system.phones['u001'])} frames" in log
    assert f"needs at least {300 * toy.STATES}" in log


def spans(path):
    """{key: [(start, end, label)]}, in milliseconds."""
    found = {}
    for key, _, start, length, label in toy.read_rows(path):
        first = round(1000 * float(start))
        found.setdefault(key, []).append((first, first + round(1000 * float(length)), label))
    return found


CTM = (
    "--write-word-ctm=words",
    "--write-phone-ctm=phones",
    "model.h5",
    "lexicon",
    "text",
    "feats.h5",
    "out.h5",
)


def test_ctm_times_are_the_true_ones_and_tile_the_utterance(tools, system):
    fresh = toy.sample_corpus(20, seed=2, noise=0.3).write()
    tools("align", *CTM)
    words, phones = spans("words"), spans("phones")
    for key, truth in fresh.phones.items():
        assert [label for start, end, label in phones[key] for _ in range(start, end, 10)] == truth
        assert phones[key][0][0] == 0
        assert all(one[1] == other[0] for one, other in pairwise(phones[key]))
        assert " ".join(label for *_, label in words[key]) == fresh.text[key]
        for start, end, word in words[key]:
            assert [p for s, e, p in phones[key] if start <= s and e <= end] == toy.LEXICON[word].split()


@pytest.mark.parametrize("snip_edges", ["true", "false"])
def test_ctm_boundaries_lie_midway_between_frame_centres(tools, system, snip_edges):
    """A click is loudest in the frame that is centred on it, which shows where the centres are."""
    clicks = np.zeros(8000)
    first_centre = 15 if snip_edges == "true" else 5  # milliseconds, for frames of 30 every 10
    clicks[16 * (first_centre + 200)] = 0.5
    soundfile.write("click.wav", clicks, 16000)
    toy.write_lines("wav.scp", {"click": "click.wav"})
    tools(
        "compute-fbank",
        "--frame-length=30",
        "--dither=0",
        f"--snip-edges={snip_edges}",
        "wav.scp",
        "click.h5",
    )
    energy = toy.read_arrays("click.h5")["click"][:, -1]
    assert energy.argmax() == 20 and energy[19] == pytest.approx(energy[21], abs=0.1)

    with h5py.File("click.h5") as file:
        history = History.from_attributes(file.attrs)
    fresh, gmms = toy.sample_corpus(1, seed=2, noise=0.3).write(), read_gmm_hmm("model.h5").gmms
    toy.write_features("feats.h5", {"u000": toy.scipy_likelihoods(gmms, fresh.features["u000"])}, history)
    tools("align", "--log-likelihoods", *CTM)
    starts = [start for start, _, _ in spans("phones")["u000"]]
    frames = np.flatnonzero(toy.read_arrays("out.h5")["u000"][:, 3])
    assert starts == [0, *(first_centre + 10 * frames[1:] - 5)]


def test_ctm_times_never_pass_the_end_of_the_audio(tools, system):
    frames = system.features["u000"]
    toy.write_features("feats.h5", {"u000": frames}, attributes={"duration": len(frames) / 100 - 0.0044})
    tools("align", *CTM)
    assert spans("phones")["u000"][-1][1] == 10 * len(frames) - 5


def test_words_keep_the_users_spelling(tools, system):
    typed = {key: f"<s> {text.lower()}. </s>" for key, text in system.text.items()}
    toy.write_lines("text", typed)
    assert "warning" not in tools("align", *CTM).err
    assert [label for *_, label in spans("words")["u000"]] == typed["u000"].split()[1:-1]
    np.testing.assert_equal(toy.read_arrays("out.h5"), toy.read_arrays("ali.h5"))


def test_results_are_the_same_for_any_number_of_jobs(tools, system):
    def outputs(jobs):
        tools("align", "--jobs", jobs, *CTM)
        tools("decode", "--jobs", jobs, "--write-alignment=p1.h5", "model.h5", "graph.h5", "feats.h5", "hyp")
        return [Path(name).read_bytes() for name in ("words", "phones", "out.h5", "p1.h5", "hyp")]

    assert outputs(1) == outputs(3)
