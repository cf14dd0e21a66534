"""No two labels of a plot overlap, or read the same."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

from speechkit.io.annotations.ctm import FrameSpan
from speechkit.reports.plots.archives import plot_tiers, plot_warps
from speechkit.reports.plots.durations import ScoredPath, plot_paths
from speechkit.reports.plots.labels import shortened

PHONES = [FrameSpan(name, 3 * n, 3 * n + 3) for n, name in enumerate(["AH0", "NG", "sil", "tʃʰ"] * 24)]
WORDS = [FrameSpan("incomprehensibilities", 6 * n, 6 * n + 6) for n in range(48)]


@pytest.fixture
def panels(monkeypatch):
    """The labels of each panel of the pictures that a test saves, with their boxes."""
    found, save = [], Figure.savefig

    def record(figure, *arguments, **options):
        save(figure, *arguments, **options)
        figure.draw_without_rendering()
        for axes in figure.axes:
            for texts in (axes.texts, axes.get_xticklabels(), axes.get_yticklabels()):
                found.append([(t.get_text(), t.get_window_extent()) for t in texts if t.get_visible()])

    monkeypatch.setattr(Figure, "savefig", record)
    return found


def assert_apart(panels):
    assert not [
        (a, b) for one in panels for (a, box), (b, other) in combinations(one, 2) if box.overlaps(other)
    ]


def test_phones_of_a_path_are_apart_and_mostly_kept(panels):
    plot_paths("u", [ScoredPath("a", PHONES[:60], {"total": np.zeros(180)})] * 2, 0.01)
    assert_apart(panels)
    assert len(panels[0]) == 120


def test_long_words_keep_off_their_phones(panels):
    plot_tiers(WORDS, PHONES, range(288), 0.01, "u")
    assert_apart(panels)
    assert sum(text == WORDS[0].label for text, _ in panels[0]) == 48


def test_close_conditions_and_long_systems_are_told_apart(tools, panels, tmp_path):
    systems = [f"triphones-with-lda-and-{kind}-then-speaker-adaptive-training" for kind in ("stc", "vtln")]
    rows = [
        f"c\te\t{s}\t{x}\twer\t{n + 5}\t\t\t9"
        for n, s in enumerate(systems)
        for x in (10, 10.25, 10.5, 90, "a")
    ]
    header = "corpus\texperiment\tsystem\tcondition\tmetric\tvalue\tlow\thigh\tcount"
    (tmp_path / "r.tsv").write_text("\n".join([header, *rows]))
    tools("make-report", "r.tsv", "report.html")
    assert_apart(panels)
    assert [text for text, _ in panels[1]] == ["10", "90"]


def test_speakers_whose_names_differ_early_are_told_apart(panels):
    plot_warps({f"{n}-recorded-in-the-kitchen-on-a-sunday-morning": 1 + n / 10 for n in range(3)}, "w")
    assert len({text for text, _ in panels[2]}) == 3


@pytest.mark.parametrize("form", ["{}" + "x" * 60, "x" * 60 + "{}", "x" * 30 + "{}" + "x" * 30, "{}"])
def test_shortened_names_stay_distinct(form):
    labels = shortened([form.format(n) for n in range(12)], 30)
    assert len(set(labels.values())) == 12
    assert max(map(len, labels.values())) <= 30
