"""TextGrids, against praatio."""

import pytest
from praatio import textgrid

from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import read_textgrid, write_textgrid
from speechkit.runtime.errors import InputError

LABELS = ['say "a"', '"', "<exists> 12", "=1+1 ! no comment", "会議 ʃ", "two\nlines"]
INTERVALS = [Interval(label, n + 0.25, n + 1.0) for n, label in enumerate(LABELS)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.TextGrid"


def save(path, form):
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.PointTier("tones", [(1.5, "H*")], 0, 9))
    grid.addTier(textgrid.IntervalTier('Zoë "Z"', [(i.start, i.end, i.label) for i in INTERVALS], 0, 9))
    grid.addTier(textgrid.IntervalTier("blank", [], 0, 9))
    grid.save(str(path), form, includeBlankSpaces=True)
    return path.read_text("utf-8")


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")])
def test_it_reads_what_praatio_writes(path, form, encoding, newline):
    path.write_text(save(path, form), encoding, newline=newline)
    assert read_textgrid(path) == [('Zoë "Z"', INTERVALS), ("blank", [])]


def test_praatio_reads_what_it_writes(path):
    overlapping = [Interval("c", 8, 12), Interval("a", 0, 2), Interval("b", 1, 3), Interval("none", 5, 5)]
    with path.open("w", encoding="utf-8") as out:
        write_textgrid(out, 9.0, {'Zoë "Z"': INTERVALS, "tidied": overlapping, "blank": []})
    assert textgrid.openTextgrid(str(path), includeEmptyIntervals=True).validate("error")
    tiers = textgrid.openTextgrid(str(path), includeEmptyIntervals=False).tiers
    assert {tier.name: list(map(tuple, tier.entries)) for tier in tiers} == {
        'Zoë "Z"': [(one.start, one.end, one.label) for one in INTERVALS],
        "tidied": [(0, 2, "a"), (2, 3, "b"), (8, 9, "c")],
        "blank": [],
    }


def test_a_file_that_is_cut_short_or_no_textgrid_is_refused_with_its_line(path):
    lines = save(path, "short_textgrid").splitlines()
    for text in ["hello", *("\n".join(lines[:kept]) for kept in range(len(lines)))]:
        path.write_text(text, "utf-8")
        with pytest.raises(InputError, match=r"a\.TextGrid, line \d+: expected"):
            read_textgrid(path)
