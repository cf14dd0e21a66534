import base64
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from speechkit.io.archive import create_archive
from speechkit.io.entries import Entry, Header
from speechkit.scoring.plots import COLOURS


@pytest.fixture(autouse=True)
def _archives(tools):
    weights = np.repeat(np.float32([[0.25, 0.75], [0.9, 0.1]]), 20, axis=0)
    for name, kind in [("feats.h5", "features"), ("ali.h5", "alignment")]:
        with create_archive(name, Header(kind)) as write:
            write(Entry("signed", weights - 0.5))
            write(Entry("weights", weights))


@pytest.mark.parametrize(("frames", "share"), [(":20", 0.25), ("20:999", 0.9)])
def test_the_areas_of_a_stack_are_the_weights(tools, frames, share):
    tools("plot-archive", "--key=weights", "--style=stack", "--frames", frames, "feats.h5", "out.png")
    pixels = imread("out.png")[..., :3]
    first, second = (np.all(abs(pixels - to_rgb(colour)) < 0.01, axis=2).sum() for colour in COLOURS[:2])
    assert first / (first + second) == pytest.approx(share, abs=0.01)


def test_a_report_embeds_pictures_and_refuses_other_files(tools):
    tools("plot-archive", "--title=$x^$", "feats.h5", "a<b.png")
    Path("r.tsv").write_text("corpus\texperiment\tsystem\tcondition\tmetric\tvalue\nc\te\ts\tall\twer\t5\n")
    png = Path("a<b.png").read_bytes()
    Path("cut.png").write_bytes(png[:99])
    assert "not a PNG" in tools.refuses("make-report", "--image=r.tsv", "r.tsv", "r.html")
    assert "truncated" in tools.refuses("make-report", "--image=cut.png", "r.tsv", "r.html")
    tools("make-report", "--image=a<b.png", "--image=a<b.png", "r.tsv", "r.html")
    page = Path("r.html").read_text()
    assert page.count(base64.b64encode(png).decode()) == 2 and "a<b" not in page


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("ali.h5 out.png", 1, "holds alignments"),
        ("--key=absent feats.h5 out.png", 1, "such as signed, weights"),
        ("--frames=40: feats.h5 out.png", 1, "only 40 frames"),
        ("--frames=5:5 feats.h5 out.png", 2, "START:END"),
        ("--style=stack feats.h5 out.png", 1, "negative"),
        ("out.png feats.h5", 2, "ends in .png"),
    ],
)
def test_refusals(tools, line, code, message):
    assert message in tools.refuses("plot-archive", *line.split(), code=code)
