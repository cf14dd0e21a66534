"""`align-corpus --corrected` and `--refine`, on real speech."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.corpus.marked import read_marked
from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import write_textgrid

LATER = 0.04  # seconds by which the imagined user ends each word before a pause


@pytest.fixture
def names(corpora, tools):
    """Twenty sentences in the folder `in`, aligned in `usual`."""
    Path("in").mkdir()
    paths = sorted(corpora.glob("timit-sample/dr[13]-f*/*.flac"))[:20]
    for number, path in enumerate(paths):
        shutil.copy(path, f"in/{number}.flac")
        Path(f"in/{number}.txt").write_text(path.with_suffix(".txt").read_text().split(None, 2)[2])
    tools("align-corpus", "in", "usual")
    return [str(number) for number in range(len(paths))]


def failure(tools, *arguments):
    outcome = tools.attempt(*arguments)
    assert outcome.code == 1
    return outcome.err.splitlines()[-1]


def tiers(folder, name):
    return read_marked(Path(folder, f"{name}.TextGrid"))[""]


def correct(name, folder="corrected", only=("words", "phones"), delay=0.0):
    """Write the usual alignment with its last end moved later, and all its times by `delay`."""
    moved = {}
    for tier in only:
        *rest, last = getattr(tiers("usual", name), tier)
        moved[tier] = [
            Interval(one.label, one.start + delay, one.end + delay + LATER * (one is last))
            for one in (*rest, last)
        ]
    Path(folder).mkdir(exist_ok=True)
    with Path(folder, f"{name}.TextGrid").open("w", encoding="utf-8") as out:
        write_textgrid(out, soundfile.info(f"in/{name}.flac").duration + delay + LATER, moved)


@pytest.mark.parametrize("only", [("words", "phones"), ("words",)])
def test_a_convention_carries_over_to_the_other_files(tools, names, only):
    for name in names[:14]:
        correct(name, only=only)
    correct(names[14], delay=1.0)
    shutil.copy(f"usual/{names[15]}.TextGrid", "corrected")
    shutil.copy("corrected/0.TextGrid", "corrected/stray.TextGrid")
    said = tools("align-corpus", "--corrected=corrected", "in", "out").err
    assert "in 14 files" in said and "stray.TextGrid" in said
    assert "14.TextGrid, corrected/15.TextGrid" in said
    pairs = [(tiers("usual", name).phones, tiers("out", name).phones) for name in names[14:]]
    assert np.median([new[-1].end - old[-1].end for old, new in pairs]) > LATER / 3
    inner = [abs(a.start - b.start) for old, new in pairs for a, b in zip(old, new, strict=True)]
    assert np.median(inner) < 0.002


def test_textgrids_that_teach_nothing_are_refused(tools, names):
    assert "give ones that you have corrected" in failure(
        tools, "align-corpus", "--corrected=usual", "in", "out"
    )
    correct("0", "others")
    Path("others/0.TextGrid").rename("others/stray.TextGrid")
    assert "name each as its recording" in failure(tools, "align-corpus", "--corrected=others", "in", "out")
    assert not Path("out").exists()


def test_only_unrefined_times_lie_on_the_grid_of_frames(tools, names):
    tools("align-corpus", "--refine=false", "in", "plain")
    usual, plain = (
        {
            round(1000 * phone.start) % 10
            for name in names
            for phone in tiers(folder, name).phones
            if phone.start
        }
        for folder in ("usual", "plain")
    )
    assert (len(usual), len(plain)) == (10, 1)
