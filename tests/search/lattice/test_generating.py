"""A search's lattice holds each word sequence within its beam once, by its best path."""

import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from speechkit.models.phones import Position
from speechkit.runtime.errors import UtteranceError
from speechkit.search.alignment import Alignment
from speechkit.search.lattice import generating, links, paths
from speechkit.search.lattice.archive import is_sound
from speechkit.search.lattice.lattice import FRAMES, POSITION, STATE
from speechkit.search.viterbi import Decoder, SearchSettings, best_path
from tests.search.brute_force import KINDS, Task, cheapest

ROUNDING = 2e-3  # graphs round their costs to about 1e-4 an arc


def every_path(lattice):
    first, unfinished = np.searchsorted(lattice.arcs["source"], np.arange(len(lattice.times) + 1)), [(0, [])]
    while unfinished:
        node, arcs = unfinished.pop()
        if node == len(lattice.times) - 1:
            yield np.array(arcs)
        unfinished += [(lattice.arcs["target"][a], [*arcs, a]) for a in range(first[node], first[node + 1])]


def random_case(number, frames, kind="triphone", language=2, skips=False):
    rng = np.random.default_rng(number)
    with tempfile.TemporaryDirectory() as folder:
        task = Task.random(rng, Path(folder), kind, language, 0.6 if skips else None, skips)
        graph = task.graph()
    return task, graph, rng.normal(-5, 4, (frames, task.hmms.tree.pdf_count)).astype(np.float32)


def search(task, graph, scores, weights, lattice_beam):
    return best_path(graph, task.hmms, np.array_split(scores[:, graph.pdfs], 2), weights, lattice_beam)


def assert_best_path_is(path, lattice, task, graph, weights):
    assert is_sound(lattice, task.hmms.phones)
    costs = lattice.costs(1 / weights.acoustic_scale, weights.word_penalty)
    best = paths.best_path(lattice, costs)
    assert paths.path_words(lattice, best) == path.words
    assert costs[best].sum() == pytest.approx(path.cost, abs=1e-8)
    np.testing.assert_equal(
        paths.path_alignment(lattice, best).frames, Alignment.from_path(path, graph).frames
    )


@seed(0)
@settings(max_examples=30, deadline=None, database=None)
@given(
    number=st.integers(0, 10**6),
    shape=st.sampled_from([*((kind, False) for kind in KINDS), *((kind, True) for kind in KINDS[:2])]),
    language=st.sampled_from([3, 2, 1, "loop", "list"]),
    scale=st.sampled_from([0.1, 0.5, 1.0]),
    penalty=st.sampled_from([0.0, 2.0, -3.0]),
)
def test_it_holds_what_brute_force_finds(number, shape, language, scale, penalty):
    kind, skips = shape
    task, graph, scores = random_case(
        number, 4 if skips or kind == "whole-word" else 6, kind, language, skips
    )
    routes, weights = defaultdict(list), SearchSettings(scale, word_penalty=penalty)
    for route in task.all_routes(scores):
        routes[route.words].append(route)
    bests = {words: cheapest(ways, scale, penalty) for words, ways in routes.items()}
    for beam in (1.0, 5.0, np.inf):
        path = search(task, graph, scores, weights, beam)
        lattice = path.lattice
        assert_best_path_is(path, lattice, task, graph, weights)
        listed = [(tuple(paths.path_words(lattice, arcs)), arcs) for arcs in every_path(lattice)]
        held = dict(listed)
        assert len(held) == len(listed)
        assert set(held) <= set(routes)
        for words, (least, winners) in bests.items():
            if least < path.cost + beam - ROUNDING:
                graph_cost, acoustic = (
                    lattice.arcs[part][held[words]].sum() for part in ("graph", "acoustic")
                )
                states = paths.path_alignment(lattice, held[words]).frames[:, :3].tolist()
                assert any(
                    abs(route.graph_cost - graph_cost) < ROUNDING
                    and abs(route.log_likelihood + acoustic) < 1e-4
                    and [list(frame[:3]) for frame in route.frames] == states
                    for route in winners
                )


@pytest.mark.parametrize("kind", KINDS)
def test_an_arc_is_one_word_or_pause_and_has_the_acoustic_cost_of_its_own_frames(tmp_path, kind):
    task, graph, scores = random_case(1, 12, kind)
    lattice = search(task, graph, scores, SearchSettings(0.3), 4.0).lattice
    stay = task.hmms.self_loop
    for arcs in list(every_path(lattice))[:100]:
        pdfs = paths.path_alignment(lattice, arcs).occupancy(task.hmms).pdfs
        for arc in lattice.arcs[arcs]:
            visits = lattice.visits[arc["first_visit"] : arc["end_visit"]]
            places = visits[visits[:, STATE] == 0, POSITION].tolist()
            word = [Position.BEGIN, *[Position.INTERNAL] * (len(places) - 2), Position.END]
            assert places in ([word, [Position.SINGLE]] if arc["word"] else [[], [Position.NONE]])
            times = np.arange(lattice.times[arc["source"]], lattice.times[arc["target"]])
            is_last = np.isin(times, lattice.times[arc["source"]] + np.cumsum(visits[:, FRAMES]) - 1)
            moves = np.log(np.where(is_last, 1 - stay[pdfs[times]], stay[pdfs[times]]))
            assert arc["acoustic"] == pytest.approx(-scores[times, pdfs[times]].sum() - moves.sum(), abs=1e-4)


def test_its_best_path_is_the_decoders_under_pruning_ties_and_partial_results():
    partial = 0
    for number in range(30):
        task, graph, scores = random_case(
            number, 30, KINDS[number % 2], ["loop", 3, 3][number % 3], number % 5 == 0
        )
        scores = scores if number % 4 else np.zeros_like(scores)
        for frames in (2, 9, 30):
            for beam, max_active in [(0.5, 50), (3.0, 2), (8.0, 6), (8.0, 30)]:
                weights = SearchSettings(0.3, beam, max_active, 0.5)
                plain = search(task, graph, scores[:frames], weights, None)
                path = search(task, graph, scores[:frames], weights, 2.0)
                if plain is None:
                    assert path is None
                    continue
                assert (path.words, path.cost, path.complete) == (plain.words, plain.cost, plain.complete)
                assert_best_path_is(plain, path.lattice, task, graph, weights)
                partial += not path.complete
                if frames < 10:
                    said = [tuple(paths.path_words(path.lattice, arcs)) for arcs in every_path(path.lattice)]
                    assert len(said) == len(set(said))
    assert partial > 20


def test_pruning_as_it_goes_saves_memory_and_loses_nothing(monkeypatch):
    task, graph, scores = random_case(2, 3000, language=3)
    weights, lattices, rooms = SearchSettings(1.0, 30.0), [], []
    for room in (1 << 21, 2):
        monkeypatch.setattr(links, "_FIRST_ROWS", room)
        monkeypatch.setattr(links, "_spare", [])
        decoder = Decoder(graph, task.hmms, weights, 2.0)
        for block in np.array_split(scores[:, graph.pdfs], 1000):
            decoder.advance(block)
            decoder.finish()  # which must leave the search as it was
        rooms.append((decoder._links.count, len(decoder._links.rows)))
        lattices.append(decoder.finish_with_lattice().lattice)
    assert rooms[1][1] < rooms[0][0] / 2
    np.testing.assert_equal(vars(lattices[0]), vars(lattices[1]))


def test_too_much_work_narrows_the_beam_and_keeps_the_best_path(monkeypatch):
    task, graph, scores = random_case(3, 200)
    weights = SearchSettings(0.1)
    monkeypatch.setattr(generating, "_LEAST_WORK", 0)
    monkeypatch.setattr(generating, "_WORK_PER_STEP", 1)
    path = search(task, graph, scores, weights, 50.0)
    assert 0 < path.narrowed_beam < 50
    assert_best_path_is(path, path.lattice, task, graph, weights)


def test_a_graph_whose_labels_are_not_with_their_words_is_refused():
    task, graph, scores = random_case(4, 20)
    unlabelled = replace(graph, arc_word=np.zeros_like(graph.arc_word))
    with pytest.raises(UtteranceError, match="label far from its phones"):
        search(task, unlabelled, scores, SearchSettings(0.1), 5.0)
