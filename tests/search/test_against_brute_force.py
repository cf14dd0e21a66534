import numpy as np
import pytest
from scipy.special import logsumexp

from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.search.forward_backward import forward_backward
from speechkit.search.viterbi import SearchSettings, best_path
from tests import toy
from tests.search.brute_force import KINDS, LEXICON, Task, cheapest

LANGUAGES = ["list", "loop", 1, 2, 3]


def random_scores(rng, task, frames):
    return rng.normal(-5, 4, (frames, task.hmms.tree.pdf_count)).astype(np.float32)


def blocks(scores, graph):
    return [np.ascontiguousarray(part[:, graph.pdfs]) for part in np.array_split(scores, 2)]


def assert_is_best(path, graph, least, winners):
    states = np.repeat(graph.states[graph.node_state[path.nodes]], path.lengths, axis=0)
    found = (tuple(path.words), tuple(map(tuple, states.tolist())))
    assert path.complete
    assert path.cost == pytest.approx(least, abs=2e-3)
    assert found in [(route.words, route.frames) for route in winners]


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_decoder_finds_the_best_of_all_paths(tmp_path, seed, kind, language):
    rng = np.random.default_rng([seed, KINDS.index(kind), LANGUAGES.index(language)])
    task = Task.random(rng, tmp_path, kind, language)
    graph = task.graph()
    for frames in (3, 5 if kind == "whole-word" else 7):
        scores = random_scores(rng, task, frames)
        routes = list(task.all_routes(scores))
        for scale, penalty in [(1.0, 0.0), (0.1, 0.0), (0.5, 2.0), (0.5, -4.0)]:
            path = best_path(
                graph, task.hmms, blocks(scores, graph), SearchSettings(scale, word_penalty=penalty)
            )
            assert_is_best(path, graph, *cheapest(routes, scale, penalty))


@pytest.mark.parametrize("language", ["loop", 2])
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("seed", range(3))
def test_the_decoder_finds_the_best_path_through_hmms_with_skips(tmp_path, seed, kind, language):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    task = Task.random(rng, tmp_path, kind, language, sil_prob=0.6, skips=True)
    graph, scores = task.graph(), random_scores(rng, task, 5)
    routes = list(task.all_routes(scores))
    for scale, penalty in [(1.0, 0.0), (0.5, 2.0), (0.5, -4.0)]:
        path = best_path(graph, task.hmms, blocks(scores, graph), SearchSettings(scale, word_penalty=penalty))
        assert_is_best(path, graph, *cheapest(routes, scale, penalty))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "skips, seed", [*((False, seed) for seed in range(8)), (True, 0), (True, 1), (True, 3)]
)
def test_alignment_and_forward_backward_match_all_paths(tmp_path, seed, kind, skips):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    task = Task.random(rng, tmp_path, kind, sil_prob=0.5 if skips else None, skips=skips)
    words = rng.choice([*LEXICON, "UNHEARD"], 1 + seed % 3).tolist()
    graph = transcript_graph(words, task.pronouncer(), task.hmms, task.sil_prob)
    scores = random_scores(rng, task, 9 if skips else 12) / 3
    routes = list(task.routes(words, scores))
    path = best_path(graph, task.hmms, blocks(scores, graph), SearchSettings(0.7))
    assert_is_best(path, graph, *cheapest(routes, 0.7))

    joint = np.array([route.log_likelihood - route.graph_cost for route in routes])
    expected = np.zeros((2, *scores.shape))
    for route, share in zip(routes, np.exp(joint - logsumexp(joint)), strict=True):
        pdfs, arrivals = np.array(route.frames)[:, 3], list(route.arrivals)
        expected[0, np.arange(len(pdfs)), pdfs] += share
        expected[1, arrivals, pdfs[arrivals]] += share
    occupancy, total = forward_backward(graph, task.hmms, blocks(scores, graph))
    found = np.zeros_like(expected)
    np.add.at(found[0], (occupancy.times, occupancy.pdfs), occupancy.weights)
    np.add.at(found[1], (occupancy.times, occupancy.pdfs), occupancy.arrivals)
    assert total == pytest.approx(logsumexp(joint), abs=1e-5)
    np.testing.assert_allclose(found, expected, atol=5e-4)  # each state's posteriors below 1e-4 are dropped


@pytest.mark.parametrize("kind", KINDS)
def test_the_tools_find_the_best_of_all_paths(tools, tmp_path, kind):
    rng = np.random.default_rng(KINDS.index(kind))
    task = Task.random(rng, tmp_path, kind, 2, sil_prob=0.3)
    gmms = toy.random_gmms(rng, rng.integers(1, 4, task.hmms.tree.pdf_count), 4)
    toy.write_model("model.h5", task.hmms, gmms)
    features = {f"u{n}": rng.normal(0, 3, (6, 4)).astype(np.float32) for n in range(4)}
    toy.write_features("feats.h5", features)
    toy.write_lines("text", dict.fromkeys(features, "TO A"))
    tools("make-graph", "--sil-prob=0.3", "model.h5", "lexicon", "lm.arpa", "graph.h5")
    search = ("--beam=inf", "--lm-weight=3", "--word-ins-penalty=-1.5", "--write-alignment=decoded.h5")
    tools("decode", *search, "model.h5", "graph.h5", "feats.h5", "hyp")
    tools("align", "--beam=inf", "--sil-prob=0.3", "model.h5", "lexicon", "text", "feats.h5", "aligned.h5")
    hypotheses = {key: tuple(words) for key, *words in toy.read_rows("hyp")}
    decoded, aligned = toy.read_arrays("decoded.h5"), toy.read_arrays("aligned.h5")

    def outcomes(winners):
        return [(route.words, [list(frame[:3]) for frame in route.frames]) for route in winners]

    for key, frames in features.items():
        scores = toy.scipy_likelihoods(gmms, frames)
        _, winners = cheapest(task.all_routes(scores), 1 / 3, -1.5)
        assert (hypotheses[key], decoded[key][:, :3].tolist()) in outcomes(winners)
        _, winners = cheapest(task.routes(["TO", "A"], scores), 0.1)
        assert (("TO", "A"), aligned[key][:, :3].tolist()) in outcomes(winners)
