from itertools import groupby

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.pipeline.archives import plot_alignment
from speechkit.reports.plots.style import COLOURS
from tests import planted_durations as planted
from tests import toy

INPUTS = ("model.h5", "feats.h5", "ali.h5", "out.png")


@pytest.fixture
def drawn(monkeypatch):
    """The paths that the tool hands over to be drawn."""
    paths = []
    monkeypatch.setattr(plot_alignment, "plot_paths", lambda key, given, shift: paths.extend(given) or b"")
    return paths


def test_two_paths_are_tabulated_and_drawn(tools, system):
    toy.write_lines("wrong", {"u001": "BC"})
    toy.write_features("one.h5", {"u001": system.features["u001"]})
    tools("align", "model.h5", "lexicon", "wrong", "one.h5", "wrong.h5")
    right, wrong = tools("plot-alignment", "--compare=wrong.h5", *INPUTS).out.split("\n\n")
    words, header, *rows = right.splitlines()
    assert words == system.text["u001"] and header.split() == ["phone", "start", "ms"]
    expected, start = [], 0
    for phone, frames in groupby(system.phones["u001"]):
        length = 10 * len(list(frames))
        expected += [[phone, str(start), str(length)]] * (phone != "sil")
        start += length
    assert [row.split() for row in rows] == expected
    assert [line.split()[0] for line in wrong.splitlines()] == ["BC", "phone", "b", "c"]
    pixels = imread("out.png")[..., :3]
    for colour in COLOURS[:2]:
        assert np.all(abs(pixels - to_rgb(colour)) < 0.05, axis=2).sum() > 200


def test_each_frame_is_scored_in_its_own_state(tools, system, drawn):
    tools("plot-alignment", "--key=u002", *INPUTS)
    names, expected = read_gmm_hmm("model.h5").hmms.phones.names, []
    for frame, (phone, _, state, _) in zip(
        system.features["u002"], toy.read_arrays("ali.h5")["u002"], strict=True
    ):
        _, means, variances, _ = toy.state_of("model.h5", names[phone], state)
        expected.append(-((frame - means) ** 2 / variances + np.log(2 * np.pi * variances)).sum() / 2)
    assert drawn[0].scores == {"in all": pytest.approx(expected, abs=1e-3)}


def test_the_scores_of_the_codebooks_add_up(tools, drawn):
    toy.sample_corpus(20).write()
    tools("train-vq", "--spectrum-size=8", "--delta-size=8", "feats.h5", "vq.h5")
    tools("train-discrete", *toy.TOPOLOGY, "lexicon", "text", "feats.h5", "vq.h5", "model.h5")
    tools("align", "model.h5", "lexicon", "text", "feats.h5", "ali.h5")
    tools("plot-alignment", *INPUTS)
    whole, *books = drawn[0].scores.values()
    assert len(books) > 1 and np.max(books) < 0
    assert np.sum(books, axis=0) == pytest.approx(whole, abs=1e-4)


def test_the_table_gives_the_speakers_own_durations(tools, system, drawn):
    tools("train-durations", "--initial=none", "--final=none", "ali.h5", "durations.h5")
    speakers = "--utt2spk=utt2spk"
    tools("adapt-durations", "--method=per-phone", "--alignment=ali.h5", speakers, "durations.h5", "own.h5")
    _, header, *rows = tools(
        "plot-alignment", "--key=u001", "--durations=own.h5", speakers, *INPUTS
    ).out.splitlines()
    assert header.split()[3:] == ["mean", "least", "most"] and rows
    own = planted.read("own.h5", "u001", "utt2spk")
    for phone, _, _, *times in map(str.split, rows):
        unit = own.units[own.phones.index(phone), 0]
        expected = 10 * np.array([own.means[unit].sum(), *own.limits[unit]])
        assert list(map(int, times)) == pytest.approx(expected, abs=0.5)


def test_refusals(tools, system):
    frames = system.features["u000"]
    toy.write_features("short.h5", {"u000": frames[1:]})
    toy.write_features("other.h5", {"x": frames})
    for line, code, message in [
        ("--key=absent model.h5 feats.h5 ali.h5 out.png", 1, "feats.h5 has no utterance absent"),
        ("--key=x model.h5 other.h5 ali.h5 out.png", 1, "cannot draw x: ali.h5 has no alignment"),
        ("model.h5 other.h5 ali.h5 out.png", 1, "other.h5 shares no utterance with ali.h5"),
        ("model.h5 short.h5 ali.h5 out.png", 1, "align these same features"),
        ("--durations=ali.h5 model.h5 feats.h5 ali.h5 out.png", 1, "takes a duration model"),
        ("--utt2spk=utt2spk model.h5 feats.h5 ali.h5 out.png", 2, "--utt2spk serves only"),
        ("model.h5 feats.h5 out.png ali.h5", 2, "ends in .png"),
    ]:
        assert message in tools.refuses("plot-alignment", *line.split(), code=code)
