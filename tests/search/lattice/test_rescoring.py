"""Rescoring takes off what a graph charged, and adds what the new model gives."""

import math
from dataclasses import replace

import numpy as np
import pytest

from speechkit.graph.fst import BACKOFF
from speechkit.graph.grammars import ngram_grammar
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.ngram.automaton import ngram_automaton, sentence_cost
from speechkit.search.lattice.archive import is_sound
from speechkit.search.lattice.paths import best_path, path_words
from speechkit.search.lattice.rescoring import LatticeModel, RescoreOptions, rescore
from tests.search.lattice.small_lattices import all_paths, random_arpa, random_lattice


class AnyWord:
    """A pronouncer that knows every word."""

    pronunciations: dict = {}  # noqa: RUF012
    lexicon = property(lambda self: self)

    def unknown(self, words):
        return []

    def find(self, word):
        return word


def graph_cost(model, words):
    """The cost of the cheapest path for `words` through the G that make-graph builds."""
    grammar = ngram_grammar(model, AnyWord(), "lm")
    fst = grammar.fst

    def follow(costs, label):
        chosen, reached = fst.input == label, np.full(len(costs), np.inf)
        np.minimum.at(reached, fst.target[chosen], costs[fst.source[chosen]] + fst.cost[chosen])
        return reached

    costs = np.where(np.arange(len(fst.final)) == fst.start, 0.0, np.inf)
    for word in [*words, None]:
        for _ in model.orders:
            costs = np.minimum(costs, follow(costs, BACKOFF))
        if word:
            costs = follow(costs, 1 + grammar.words.index(word))
    return (costs + fst.final).min()


def exact_cost(model, words):
    return -math.log(10) * model.log10_sentence(words)


def bound(model, lattice, any_route=False):
    return LatticeModel(
        ngram_automaton(model), np.array([-1, *map(model.words.index, lattice.words)]), any_route
    )


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_automaton_gives_the_costs_of_the_model_and_of_its_graph(order, tmp_path):
    model, rng = read_arpa(random_arpa(tmp_path / "lm.arpa", order, 1)), np.random.default_rng(0)
    automaton, gains = ngram_automaton(model), []
    for length in range(25):
        words = rng.choice(list("abc"), length).tolist()
        numbers = list(map(model.words.index, words))
        exact, charged = (sentence_cost(automaton, numbers, any_route=way) for way in (False, True))
        assert exact == pytest.approx(exact_cost(model, words))
        assert charged == pytest.approx(graph_cost(model, words), abs=1e-4)
        gains.append(exact - charged)
    assert (max(gains) > 0.1) == (order > 1)


@pytest.mark.parametrize(("old_order", "new_order"), [(1, 2), (2, 3), (3, 5), (4, 1), (3, 3)])
@pytest.mark.parametrize("any_route", [True, False])
def test_every_path_changes_by_the_difference_of_the_models(old_order, new_order, any_route, tmp_path):
    old = read_arpa(random_arpa(tmp_path / "old.arpa", old_order, 1))
    new = read_arpa(random_arpa(tmp_path / "new.arpa", new_order, 2))
    lattice = random_lattice(old_order + new_order)
    models = bound(old, lattice, any_route), bound(new, lattice)
    wide = RescoreOptions(lattice_beam=math.inf, max_histories=1000)
    rescored = rescore(lattice, lattice.costs(10.0, 0.0), *models, wide)
    expected = {}
    for path in all_paths(lattice):
        words = path_words(lattice, path)
        change = exact_cost(new, words) - (graph_cost if any_route else exact_cost)(old, words)
        expected[tuple(path)] = lattice.arcs["graph"][path].sum() + change
    paths = [rescored.arcs[path] for path in all_paths(rescored)]
    assert len(paths) == len(expected)
    graph_costs = {tuple(arcs["first_visit"]): arcs["graph"].sum() for arcs in paths}
    assert graph_costs == pytest.approx(expected, abs=1e-4)


def test_pruning_bounds_the_lattice_and_keeps_it_connected(tmp_path):
    old = read_arpa(random_arpa(tmp_path / "old.arpa", 2, 1))
    new = read_arpa(random_arpa(tmp_path / "new.arpa", 6, 2))
    lattice = random_lattice(0, nodes=300)
    lattice.arcs["first_visit"] = lattice.arcs["end_visit"] = 0
    lattice = replace(lattice, visits=lattice.visits[:0])

    def rescored(beam, most):
        options = RescoreOptions(lattice_beam=beam, max_histories=most)
        return rescore(
            lattice, lattice.costs(10.0, 0.0), bound(old, lattice, True), bound(new, lattice), options
        )

    whole, usual, few, narrow = (
        rescored(math.inf, 1000),
        rescored(8, 32),
        rescored(1e9, 2),
        rescored(1e-9, 32),
    )
    assert all(is_sound(one, None) for one in (whole, usual, few, narrow))
    assert len(narrow.arcs) < len(few.arcs) <= 2 * len(lattice.arcs) < len(usual.arcs) < len(whole.arcs)
    expected, words = (path_words(one, best_path(one, one.costs(10.0, 0.0))) for one in (whole, usual))
    assert words == expected
