import base64
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import Topology
from speechkit.reports.plots.style import COLOURS
from speechkit.search.alignment import Alignment, alignment_header
from tests import toy


@pytest.fixture(autouse=True)
def _archives(tools):
    weights = np.repeat(np.float32([[0.25, 0.75], [0.9, 0.1]]), 20, axis=0)
    for name, kind in [("feats.h5", "features"), ("graph.h5", "graph")]:
        with create_archive(name, Header(kind)) as write:
            write(Entry("signed", weights - 0.5))
            write(Entry("weights", weights))


@pytest.mark.parametrize(("frames", "share"), [(":20", 0.25), ("20:999", 0.9)])
def test_the_areas_of_a_stack_are_the_weights(tools, frames, share):
    tools("plot-archive", "--key=weights", "--style=stack", "--frames", frames, "feats.h5", "out.png")
    pixels = imread("out.png")[..., :3]
    first, second = (np.all(abs(pixels - to_rgb(colour)) < 0.01, axis=2).sum() for colour in COLOURS[:2])
    assert first / (first + second) == pytest.approx(share, abs=0.01)


def painted(colour):
    return np.all(abs(imread("out.png")[..., :3] - to_rgb(colour)) < 0.01, axis=2)


def write_transforms(matrices, warps, method, form="affine"):
    about = {"method": method, "form": form, "keyed_by": "speaker", "dim": matrices.shape[1]}
    with create_archive("trans.h5", Header("transform", about)) as write:
        for name, warp in warps.items():
            write(Entry(name, np.float32(matrices), {} if warp is None else {"warp": warp}))


@pytest.mark.parametrize(("frames", "ends"), [(":", [0.2, 0.5]), ("30:70", [0, 0.5])])
def test_a_word_lies_over_its_phones(tools, frames, ends):
    phones = PhoneSet(("sil", "spn", "a", "b"), Topology.left_to_right([1] * 4))
    states = np.array([[0, 0, 0], [2, 1, 0], [3, 3, 0], [0, 0, 0]])
    with create_archive("ali.h5", alignment_header(phones, 0.01)) as write:
        write(Alignment.from_states(states, np.array([20, 15, 15, 50]), ["$AB"]).entry("short"))
        write(Alignment.from_states(states, np.full(4, 2000), ["AB"]).entry("very-long"))
    tools("plot-archive", "--frames", frames, "ali.h5", "out.png")
    word, every = (np.flatnonzero(painted(COLOURS[n]).any(axis=0))[[0, -1]] for n in (1, 4))
    np.testing.assert_allclose((word - every[0]) / np.ptp(every), ends, atol=0.01)
    assert "--frames" in tools.refuses("plot-archive", "--key=very-long", "ali.h5", "long.png")


def test_warps_are_dots_in_rising_order(tools):
    write_transforms(np.eye(2, 3)[None], {"a": 1.2, "b": 0.8, "c": 0.9}, "vtln")
    tools("plot-archive", "trans.h5", "out.png")
    rows, columns = np.nonzero(painted(COLOURS[0]))
    first, second, third = map(np.mean, np.split(columns, 1 + np.flatnonzero(np.diff(rows) > 1)))
    assert (second - first) / (third - first) == pytest.approx(0.25, abs=0.01)


def test_a_transform_is_its_matrix(tools):
    matrix = np.array([[1, -0.5, 0.25], [0.5, -1, 9]])
    write_transforms(matrix[None], {"a": None}, "fmllr")
    tools("plot-archive", "trans.h5", "out.png")
    cells = [painted(colormaps["RdBu_r"]((value + 1) / 2)[:3]) for value in matrix.flat[1:5]]
    (r1, c1), (r2, c2), (r3, c3), (r4, c4) = (np.median(np.nonzero(cell), axis=1) for cell in cells)
    assert c3 + 100 < c1 == pytest.approx(c4, abs=9) and c1 + 100 < c2
    assert r1 == pytest.approx(r2, abs=9) and r1 + 100 < r3 == pytest.approx(r4, abs=9)
    assert "holds no warps" in tools.refuses("plot-archive", "--style=warps", "trans.h5", "new.png")
    assert "leave --frames" in tools.refuses("plot-archive", "--frames=1:", "trans.h5", "new.png", code=2)
    write_transforms(matrix[None], {"a": None}, "splice", "splice")
    assert "SPLICE" in tools.refuses("plot-archive", "trans.h5", "new.png")


def test_distances_fill_their_picture(tools):
    toy.write_features("edges.h5", {"u": [[1], [2], [3]]})
    tools("plot-archive", "--style=distances", "edges.h5", "out.png")
    assert painted("white").mean() < 0.35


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
        ("graph.h5 out.png", 1, "give features, alignments, lattices or transforms"),
        ("--style=warps feats.h5 out.png", 2, "use --style image or stack or distances"),
        ("--key=absent feats.h5 out.png", 1, "such as signed, weights"),
        ("--frames=40: feats.h5 out.png", 1, "only 40 frames"),
        ("--frames=5:5 feats.h5 out.png", 2, "START:END"),
        ("--style=stack feats.h5 out.png", 1, "negative"),
        ("out.png feats.h5", 2, "ends in .png"),
    ],
)
def test_refusals(tools, line, code, message):
    assert message in tools.refuses("plot-archive", *line.split(), code=code)
