"""HMM-LR against every path of every sentence, listed without a parser."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.stats import norm

from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.models.durations import FREE, Durations
from speechkit.models.given_scores import GivenScores
from speechkit.search.lr.hmm_lr import LrDecoder, LrOptions
from speechkit.search.lr.phone_scores import duration_penalties, score_phone_durations
from tests.search.brute_force import BEGIN, END, KINDS, LEXICON, SINGLE, Task


def nested(words):
    depth = len(words) // 2
    return 0 if words in [("A",) * depth + core + ("TO",) * depth for core in [(), ("TWO",)]] else math.inf


# Each grammar, with the cost of a sentence in it.
LANGUAGES = {
    "centre": ("<s> = A <s> TO | TWO | <NULL>;", nested),
    "ambiguous": ("<s> = <s> <s> | A | TO | TWO | BA | ABBA;", lambda words: 0 if words else math.inf),
    "hidden left": (
        "<s> = <none> <s> BA | <first>; <none> = <NULL>; <first> = /1/ ABBA | /4/ TO;",
        lambda words: (
            {("ABBA",): math.log(4), ("TO",): 0}.get(words[:1], math.inf)
            if set(words[1:]) <= {"BA"}
            else math.inf
        ),
    ),
}


def random_durations(rng, phones, edges):
    units = np.arange(4 * len(phones), dtype=np.int32).reshape(-1, 4)
    units[:2] = FREE
    used = np.arange(2) < np.repeat(phones.state_counts, 4)[:, None]
    limits = np.column_stack([rng.choice([1, 1, 1, 2, 3], units.size), rng.integers(3, 6, units.size)])
    means, variances = rng.uniform(1, 3, used.shape) * used, rng.uniform(0.3, 3, used.shape)
    return Durations(phones, 0.01, edges, units, limits.astype(float), means, variances)


def duration_score(route, durations):
    phones = []
    for start, end in pairwise([*route.arrivals, len(route.frames)]):
        phone, position, state, _ = route.frames[start]
        if state == 0:
            phones.append((phone, position, []))
        phones[-1][2].append(end - start)
    total, around = 0.0, [0, *(phone for phone, *_ in phones), 0]
    for index, (phone, position, lengths) in enumerate(phones):
        first, last = position in (BEGIN, SINGLE), position in (END, SINGLE)
        if durations.edges == "pause":
            first, last = around[index] == 0, around[index + 2] == 0
        if (unit := durations.units[phone, first + 2 * last]) != FREE:
            if not durations.limits[unit, 0] <= sum(lengths) <= durations.limits[unit, 1]:
                return -math.inf
            for length, mean, variance in zip(
                lengths, durations.means[unit], durations.variances[unit], strict=False
            ):
                total -= ((length - mean) ** 2 / variance + math.log(2 * math.pi * variance)) / 2
    return total


@pytest.mark.parametrize("edges", [None, "word", "pause"])
@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_the_n_best_are_those_of_brute_force(tmp_path, seed, kind, language, edges):
    rng = np.random.default_rng([seed, KINDS.index(kind), len(language), len(edges or "")])
    task, (rules, cost_of) = Task.random(rng, tmp_path, kind), LANGUAGES[language]
    (tmp_path / "grammar").write_text(f"#JSGF V1.0;\ngrammar test;\npublic {rules}")
    table = build_table(read_grammar(tmp_path / "grammar"), task.pronouncer().pronunciations, "lexicon")
    durations = edges and random_durations(rng, task.hmms.phones, edges)
    options = LrOptions(
        sil_prob=task.sil_prob,
        lm_weight=2,
        word_ins_penalty=0.7,
        duration_weight=1.5,
        beam=math.inf,
        max_active=10**6,
    )
    decoder = LrDecoder(table, options, durations)
    for frames in (4, 5) if kind == "whole-word" else (5, 7):
        scores = rng.normal(-5, 4, (frames, task.hmms.tree.pdf_count)).astype(np.float32)
        best = {}
        for words in filter(lambda words: cost_of(words) < math.inf, task.sentences(frames)):
            for route in task.routes(words, scores, cost_of(words) + 0.7 * len(words)):
                heard = route.log_likelihood + (1.5 * duration_score(route, durations) if durations else 0)
                if heard > -math.inf:
                    best[words] = min(
                        best.get(words, (math.inf,)), (route.graph_cost - heard / 2, route.frames)
                    )
        found = decoder(GivenScores(task.hmms), scores)
        costs = [sentence.cost for sentence in found.sentences]
        assert costs == pytest.approx(sorted(cost for cost, _ in best.values())[:5], abs=1e-4)
        assert costs == pytest.approx([best[sentence.words][0] for sentence in found.sentences], abs=1e-4)
        assert len({sentence.words for sentence in found.sentences}) == len(costs)
        for sentence in found.sentences:
            assert (
                tuple(w for w in sentence.parse.replace(")", " ").split() if w in LEXICON) == sentence.words
            )
        if not durations:
            assert np.array_equal(
                found.alignment.frames[:, :3], np.array(best[found.sentences[0].words][1])[:, :3]
            )


@pytest.mark.parametrize("weight", [0, 0.3, 5])
def test_a_phone_is_scored_at_every_length(weight):
    rng = np.random.default_rng(0)
    scores, stay = rng.normal(-5, 4, (30, 3)).astype(np.float32), rng.uniform(0.3, 0.9, 3)
    means, variances = rng.uniform(2, 9, (1, 3)), rng.uniform(1, 9, (1, 3))
    penalties = duration_penalties(
        Durations(None, 0.01, "word", None, np.array([[1.0, 30]]), means, variances), weight
    )
    found, expected = np.empty(26), np.full(26, -np.inf)
    transitions = np.log(np.column_stack([stay, 1 - stay]))
    score_phone_durations(
        scores, 27, np.arange(3, dtype=np.int32), transitions, penalties, 0, found, np.empty((2, 26))
    )
    densities = weight * norm.logpdf(np.arange(24)[:, None], means, np.sqrt(variances))
    for lengths in filter(lambda lengths: sum(lengths) < 26, product(range(1, 24), repeat=3)):
        total = sum(lengths)
        value = scores[np.arange(28 - total, 28), np.repeat(range(3), lengths)].sum(dtype=float)
        value += (
            (np.array(lengths) - 1) @ np.log(stay)
            + np.log(1 - stay).sum()
            + densities[lengths, range(3)].sum()
        )
        expected[total] = max(expected[total], value)
    assert found == pytest.approx(expected)
