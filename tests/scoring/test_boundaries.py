"""Which aligned boundary stands for which marked one."""

import random
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from speechkit.io.annotations.ctm import Interval
from speechkit.scoring import label_matching
from speechkit.scoring.boundaries import BoundaryPair, match_boundaries
from speechkit.scoring.label_matching import describe_phones, match_labels

CLASSES = {
    "AA": 0,
    "IY": 0,
    "UW": 0,
    "T": 1,
    "K": 1,
    "CH": 1,
    "S": 2,
    "HH": 2,
    "M": 3,
    "N": 3,
    "L": 4,
    "W": 4,
}
LABELS = describe_phones(CLASSES)


def tier(text, start=0.0, step=1.0):
    """Intervals of equal length, where _ is a pause."""
    labels = text.split() if isinstance(text, str) else text
    return [
        Interval(label, start + place * step, start + (place + 1) * step)
        for place, label in enumerate(labels)
        if label != "_"
    ]


def test_a_boundary_is_a_start_or_an_end_before_a_pause():
    assert match_boundaries(tier("S IY _ M IY"), tier("S IY1 M IY0", 0.25)) == [
        BoundaryPair(0, False, 0),
        BoundaryPair(1, False, 1),
        BoundaryPair(1, True, 2),
        BoundaryPair(2, False, 3),
        BoundaryPair(3, False, 4),
        BoundaryPair(3, True, 5),
    ]


@pytest.mark.parametrize(
    ("aligned", "times"),
    [
        ("S IY M AA T", [0, 1, 2, 3, 4, 5]),
        ("S IY N UW K", [0, 1, 2, 3, 4, 5]),  # each stands for another of its class
        ("S IY AA T", [0, 1, 4, 5]),
        ("S IY L AA T", [0, 1, 4, 5]),
        ("S IY M W AA T", [0, 1, 2, 4, 5]),
        ("K S IY M AA T S", [1, 2, 3, 4]),
        ("s iː m ɑ tʰ", [0, 1, 2, 3, 4, 5]),
        ("", []),
    ],
)
def test_a_boundary_needs_a_match_on_both_sides(aligned, times):
    assert [pair.marked_time for pair in match_boundaries(tier("S IY M AA T"), tier(aligned))] == times


@given(*[st.lists(st.sampled_from(sorted(CLASSES)), max_size=9)] * 2)
def test_no_matching_is_cheaper(marked, aligned):
    def pairing(i, j):
        return 0 if marked[i] == aligned[j] else 1 if CLASSES[marked[i]] == CLASSES[aligned[j]] else 99

    @cache
    def least(i, j):
        if i == len(marked) or j == len(aligned):
            return len(marked) - i + len(aligned) - j
        return min(pairing(i, j) + least(i + 1, j + 1), 1 + least(i + 1, j), 1 + least(i, j + 1))

    matches = sorted(match_labels(tier(marked), tier(aligned), LABELS, LABELS).items())
    assert [j for _, j in matches] == sorted({j for _, j in matches})
    assert sum(pairing(*pair) - 2 for pair in matches) + len(marked) + len(aligned) == least(0, 0)


def said_and_aligned(count):
    """Random phones, and the same with one in ten dropped or changed."""
    rng = random.Random(1)
    said = rng.choices(sorted(CLASSES), k=count)
    return said, [rng.choice(said) if rng.random() < 0.05 else p for p in said if rng.random() > 0.05]


def test_cutting_at_anchors_changes_no_match(monkeypatch):
    marked, aligned = map(tier, said_and_aligned(4000))
    cut = match_labels(marked, aligned, LABELS, LABELS)
    monkeypatch.setattr(label_matching, "_MOST_CELLS", 1 << 30)
    assert cut == match_labels(marked, aligned, LABELS, LABELS)


@pytest.mark.parametrize(
    ("labels", "delay"), [(said_and_aligned(40_000)[0], 30), (["M", "AA"] * 20_000, 0.01)]
)
def test_an_hour_is_matched_in_small_pieces_however_late_or_repetitive(labels, delay, monkeypatch):
    marked, aligned = tier(labels, 0, 0.09), tier(labels, delay, 0.09)
    cells, search = [], label_matching._cheapest_pairs
    monkeypatch.setattr(
        label_matching, "_cheapest_pairs", lambda a, b: cells.append(len(a) * len(b)) or search(a, b)
    )
    pairs = match_boundaries(marked, aligned)
    assert len(pairs) == 40_001 and max(cells) < 5e6 and sum(cells) < 2000 * len(marked)
    assert all(abs(pair.aligned_time(aligned) - pair.marked_time - delay) < 1e-6 for pair in pairs)


def test_marked_stretches_of_a_long_recording_match_their_own_places():
    aligned = tier(said_and_aligned(3000)[0], 0.01, 0.1)
    marked = [Interval(p.label, p.start - 0.01, p.end - 0.01) for p in aligned[200:260] + aligned[1500:1560]]
    pairs = match_boundaries(marked, aligned)
    errors = [pair.aligned_time(aligned) - pair.marked_time for pair in pairs]
    # Of 122, the first and the last have no counterpart, because the aligned speech goes on beyond them.
    assert errors == pytest.approx([0.01] * 120)


def test_phones_that_reach_into_pauses_do_not_make_a_tier_partly_marked():
    marked, aligned = tier("S AA _ _ _ " * 30), tier("S AA T _ _ " * 30)
    assert len(match_boundaries(marked, aligned)) == 3 * 30 - 1  # the last end is not the aligned tier's


def test_a_phone_is_not_matched_by_chance_across_a_pause():
    marked, aligned = tier("AE N _ _ _ _ D AH S"), tier("AE N D _ _ _ DH AH S")
    pairs = match_boundaries(marked, aligned)
    assert (
        [pair.marked_time for pair in pairs]
        == [pair.aligned_time(aligned) for pair in pairs]
        == [0, 1, 2, 8, 9]
    )
    misplaced = tier("AE N D _ _ _ _ AH S")  # the same labels, so the error is the aligner's
    assert BoundaryPair(2, False, 6) in match_boundaries(marked, misplaced)
