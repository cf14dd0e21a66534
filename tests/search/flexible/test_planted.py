"""Flexible alignment of scores in which the words were planted, with the transcript spoilt in many ways."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from speechkit.graph.flexible_graphs import MismatchCosts, flexible_graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.models.given_scores import GivenScores
from speechkit.models.hmm import Hmms
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import Topology
from speechkit.models.tree import Tree
from speechkit.search.flexible import anchors, pieces
from speechkit.search.flexible.anchors import Anchor, find_anchors, longest_chain
from speechkit.search.flexible.costs import SpeakerFit
from speechkit.search.flexible.piece_search import search_piece
from speechkit.search.flexible.pieces import Matches, Piece, cut_pieces, join_pieces
from speechkit.search.flexible.task import IN_SENTENCE, FlexibleTask
from speechkit.search.viterbi import SearchSettings, best_path
from tests.search.brute_force import KINDS, LEXICON, Task

NAMES = ("sil", "spn", *(f"p{number}" for number in range(30)))
HMMS = Hmms(
    PhoneSet(NAMES, Topology.left_to_right([3] * 32)), Tree.without_context(np.arange(96)), np.full(96, 0.6)
)
SPELT = {f"w{n}": np.random.default_rng(n).integers(2, 32, 3 + n % 4).tolist() for n in range(3000)}
PRONOUNCER = Pronouncer(
    Lexicon({word: (LexiconEntry(tuple(NAMES[p] for p in phones)),) for word, phones in SPELT.items()}),
    HMMS.phones,
)


def words(first, count):
    return [f"w{number}" for number in range(first, first + count)]


def plant(said):
    """Scores in which `said` is spoken, and each item's first row. A number is rows of a steady sound."""
    rng, pdfs, starts = np.random.default_rng(0), [0, 1, 2] * 3, []
    for item in said:
        starts.append(len(pdfs))
        if isinstance(item, int):
            pdfs += [50] * item
        else:
            pdfs += [
                3 * phone + state
                for phone in SPELT[item]
                for state in range(3)
                for _ in range(rng.integers(2, 4))
            ]
            pdfs += [0, 1, 2] * 4 * (rng.random() < 0.15)
    scores = rng.normal(0, 2, (len(pdfs), 96)).astype(np.float32)
    scores[np.arange(len(pdfs)), pdfs] += 10
    return scores, starts


def align(scores, text, optional=()):
    is_optional = np.isin(text, optional)
    task = FlexibleTask(
        text, np.full(len(text), IN_SENTENCE), is_optional, PRONOUNCER, 0.5, len(scores), 0.01
    )

    def stretches(first, end):
        return GivenScores(HMMS), scores[first:end]

    found = find_anchors(task, stretches, HMMS, find_anchors(task, stretches, HMMS, [], 1), 1)
    return join_pieces(
        (one, search_piece(task, stretches, one, SpeakerFit(0.6, 0.5)).matches)
        for one in cut_pieces(task, found)
    )


A, B, C, OTHER, UNSAID = words(0, 80), words(80, 80), words(160, 80), words(300, 40), words(400, 2500)


@pytest.mark.parametrize(
    ("said", "text", "expected"),
    [
        (A + B + C, A + B + C, [(0, 0, 240)]),
        (OTHER + A + B + OTHER[::-1], A + B, [(40, 0, 160)]),
        (A + B, UNSAID[:30] + A + UNSAID[30:40] + B + UNSAID[40:50], [(0, 30, 80), (80, 120, 80)]),
        (A + OTHER + B, A + UNSAID[:40] + B, [(0, 0, 80), (120, 120, 80)]),
        ([*A, 3000, *B], A + B, [(0, 0, 80), (81, 80, 80)]),
        (A + B, UNSAID + A + UNSAID[::-1] + B, [(0, 2500, 80), (80, 5080, 80)]),
        (C[30:60] + A + B + C, A + B + C, [(30, 0, 240)]),
        (A * 4, A * 4, [(0, 0, 320)]),
        (A + OTHER * 6 + B, A + UNSAID + B, [(0, 0, 80), (320, 2580, 80)]),
        (OTHER * 3, A + B, []),
    ],
    ids=[
        "right",
        "lacking",
        "added",
        "replaced",
        "music",
        "excerpts",
        "trailer",
        "repeats",
        "both long",
        "wrong",
    ],
)
def test_each_word_that_was_said_is_found_and_no_other(monkeypatch, said, text, expected):
    """`expected` has runs of words: where each starts among those said and in the text, and its length."""
    monkeypatch.setattr(anchors, "_WIDE", 6000)
    scores, starts = plant(said)
    matches = align(scores, text)
    truth = {first + n: starts[start + n] for start, first, count in expected for n in range(count)}
    assert matches.words["word"].tolist() == list(truth)
    errors = np.abs(matches.words["start"] - list(truth.values()))
    assert errors.max(initial=0) <= 10 and (errors > 3).sum() <= len(expected)  # beside a filler
    assert len(matches.phones) == sum(len(SPELT[text[word]]) for word in truth)
    covered = np.zeros(len(scores), bool)
    for start, end in matches.untranscribed:
        covered[start:end] = True
    assert covered[np.array(starts) + 5].tolist() == [start not in truth.values() for start in starts]


def test_with_no_anchor_a_long_recording_is_searched_in_windows_and_loses_no_word(monkeypatch):
    monkeypatch.setattr(anchors, "_LEAST_GAP", 1e6)
    scores, _ = plant(A + B + C)
    assert align(scores, A + B + C + UNSAID[:1500]).words["word"].tolist() == list(range(240))
    monkeypatch.setattr(pieces, "_LONGEST", 30.0)
    assert align(scores, A + B + C).words["word"].tolist() == list(range(240))


def test_an_optional_word_is_taken_only_where_it_was_said():
    scores, _ = plant(["w1", "w2", "w3", "w4"])
    assert align(scores, ["w1", "w8", "w2", "w3", "w8", "w9", "w4"], ["w3", "w8", "w9"]).words[
        "word"
    ].tolist() == [0, 2, 3, 6]


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("sil_prob", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_keeps_the_transcripts_paths_and_can_skip(tmp_path, kind, sil_prob, skips):
    rng = np.random.default_rng(KINDS.index(kind))
    task = Task.random(rng, tmp_path, kind, sil_prob=sil_prob, skips=skips)
    hmms, text = task.hmms, rng.choice(list(LEXICON), 4).tolist()
    scores = rng.normal(0, 3, (60, hmms.tree.pdf_count + 1)).astype(np.float32)
    extended = Hmms(hmms.phones, hmms.tree, np.append(hmms.self_loop, 0.5))

    def cost(graph):
        return best_path(graph, extended, [scores[:, graph.pdfs]], SearchSettings(1.0)).cost

    def flexible(words, skip_start):
        never = np.full(len(words) + 1, np.inf)
        costs = MismatchCosts(never, skip_start, np.zeros_like(never), np.zeros(len(words)), never[1:])
        return flexible_graph(words, task.pronouncer(), hmms, sil_prob, costs).graph

    plain = cost(transcript_graph(text, task.pronouncer(), hmms, sil_prob))
    plain += 0 if sil_prob else 5 * np.log(2)  # every path then pays alike for passing each gap
    assert cost(flexible(text, np.full(5, np.inf))) == pytest.approx(plain, abs=1e-3)
    assert cost(flexible(text + ["A"] * 40, np.r_[[np.inf] * 4, 0, [np.inf] * 40])) <= plain + 1


def test_a_segments_best_match_is_the_best_of_all_its_paths():
    rng = np.random.default_rng(0)
    scores, columns = rng.normal(size=(4, 6)).astype("f4"), rng.integers(0, 5, 7).astype("u4")
    bias = np.where(rng.random(7) < 0.4, 0, -np.inf).astype("f4")
    totals, origins = np.full((2, 9), -1e30, "f4"), np.zeros((2, 9), "i4")
    totals[0, 2:], origins[0, 2:] = rng.normal(size=7), range(7)
    best = {}
    for start, moves in product(range(7), product(range(3), repeat=4)):
        if (path := start + np.cumsum(moves))[-1] < 7:
            total = (
                totals[0, 2 + start]
                + np.maximum(scores[range(4), columns[path]], scores[:, -1] + bias[path]).sum()
            )
            best[path[-1]] = max(best.get(path[-1], (-np.inf,)), (total, start))
    anchors._match(scores, columns, bias, totals, origins)
    np.testing.assert_allclose(totals[0, 2:], [best[end][0] for end in range(7)], atol=1e-5)
    assert origins[0, 2:].tolist() == [best[end][1] for end in range(7)]


@given(st.lists(st.integers(0, 9), max_size=9))
def test_the_chain_of_anchors_is_the_longest_that_rises(places):
    chain = longest_chain([Anchor(row, word, row, row) for row, word in enumerate(places)])
    assert all(a.row < b.row and a.word < b.word for a, b in pairwise(chain))
    assert not any(all(a < b for a, b in pairwise(some)) for some in combinations(places, len(chain) + 1))


def test_pieces_that_agree_on_no_word_still_join_in_order():
    def matches(*rows):
        words = np.array([(*row, 1.0) for row in rows], pieces.WORD)
        return Matches(
            words, np.array([(*row, 2, 0) for row in rows], pieces.PHONE), np.zeros((0, 2), np.int32)
        )

    earlier, later = (
        matches((0, 0, 40), (1, 40, 110), (2, 110, 150)),
        matches((1, 60, 120), (2, 120, 160), (3, 160, 200)),
    )
    joined = join_pieces([(Piece(0, 150, 0, 3, 0), earlier), (Piece(50, 200, 1, 4, 100), later)])
    assert joined.words[["word", "start", "end"]].tolist() == [
        (0, 0, 40),
        (1, 40, 110),
        (2, 110, 150),
        (3, 160, 200),
    ]
    assert joined.phones["word"].tolist() == [0, 1, 2, 3]
