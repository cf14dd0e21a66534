"""copy-archive --segments."""

import io
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from speechkit.features.archives.cutting import cut_features
from speechkit.features.history import History, Step
from speechkit.io.annotations.ctm import FrameClock, FrameSpan, write_ctm
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header

FRAMES = np.arange(100, dtype=np.float32)[:, None]
CUT = ("copy-archive", "--segments=segments", "in.h5", "out.h5")


@pytest.mark.parametrize("shift", [0.01, 220 / 22050, 0.0025, 0.0125, 0.03])
@pytest.mark.parametrize("length", [None, 99.5, 99.77, 100, 100.49])
def test_the_times_of_a_ctm_give_exactly_the_words_frames(shift, length):
    history = History((Step("compute-mfcc", {"snip_edges": length is None, "frame_length": 25}),), shift)
    attributes = {} if length is None else {"duration": length * shift}
    words = [FrameSpan("w", *ends) for ends in pairwise(range(101))]
    clock = FrameClock(shift, history.boundary_delay, attributes.get("duration"))
    write_ctm(ctm := io.StringIO(), "u", clock.intervals(words))
    for word, line in zip(words, ctm.getvalue().splitlines(), strict=True):
        start, duration = map(float, line.split()[2:4])
        part = cut_features(Entry("u", FRAMES, attributes), "w", start, start + duration, history)
        assert part.array.tolist() == [[word.start]]


@pytest.fixture
def header(tools):
    header = History((Step("compute-mfcc", {"snip_edges": False}),)).header()
    with create_archive("in.h5", header) as write:
        for key in "uv":
            write(Entry(key, FRAMES, {"duration": 0.997, "deviation": "[2]"}))
    return header


def test_parts_keep_the_history_and_attributes(tools, header):
    Path("segments").write_text("a u 0.1 0.3\nb u 0.2 -1\nc u 0.9 1.2\n")
    assert "done 3, failed 0" in tools(*CUT).err
    with open_archive("out.h5") as archive:
        assert archive.header == header
        found = {e.key: (e.array[0, 0], len(e.array), e.attributes) for e in archive}
    parts = {"a": (10, 20, 0.2), "b": (20, 80, 0.797), "c": (90, 10, 0.097)}
    assert found == {key: (*p[:2], {"duration": p[2], "deviation": "[2]"}) for key, p in parts.items()}


@pytest.mark.parametrize("bad", ["w 0 1", "u 0.5 0.2", "u -1 1", "u 1 -1", "u 0 2", "u .1 .101", "u 0 1 0"])
def test_a_bad_segment_is_named_and_counts_as_failed(tools, header, bad):
    Path("segments").write_text(f"good u 0 1\nbad {bad}\n")
    assert tools.attempt(*CUT).code == 1 and not Path("out.h5").exists()
    err = tools(*CUT, "--max-failed=50").err
    assert "skipped bad: " in err and "done 1, failed 1" in err


def test_only_features_are_cut_and_a_plain_copy_may_be_empty(tools):
    with create_archive("in.h5", Header("alignment")):
        pass
    Path("segments").write_text("a u 0 1\n")
    assert "holds alignments" in tools.refuses(*CUT)
    assert tools("copy-archive", "in.h5", "out.h5").err.endswith("done 0, failed 0\n")
