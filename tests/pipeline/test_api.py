import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

import speechkit
from speechkit import InputError, Recogniser
from tests import toy

pytestmark = pytest.mark.xdist_group("vtln")


@pytest.fixture(scope="module")
def recogniser(trained):
    return Recogniser(trained.model, lexicon=trained.lexicon, graph=trained.home / "graph.h5")


def test_the_examples_in_the_manual_run(trained, tools, capfd):
    for name in ("aligned", "lexicon.txt", "graph.h5"):
        Path(name).symlink_to(trained.home / name)
    trained.copy("recordings/anna", 1, 2, 3)
    page, names = (toy.ROOT / "docs/guides/python.md").read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["aligned"].text == trained.said(1)[1]
    assert names["after"].confidence > names["before"].confidence
    assert "shorter than a frame" in capfd.readouterr().out
    assert all(f"`{name}`" in page for name in speechkit.__all__)


def test_it_aligns_as_the_tool_does(recogniser, trained, tools):
    trained.copy("in", 2)
    tools("align-corpus", *trained.options, "--pictures=0", "--refine=false", "in", "out")
    samples, text = trained.said(2)
    features = recogniser.features(samples, 16000)
    unadapted = recogniser.align(features, text)
    result = recogniser.adapt([features], [text]).align(features, text)
    rows = toy.read_rows("out/phones.ctm")
    assert [phone.label for phone in result.phones] == [row[4] for row in rows]
    # The dither differs.
    np.testing.assert_allclose([p.start for p in result.phones], [float(row[2]) for row in rows], atol=0.0101)
    assert recogniser.align(features, text) == unadapted != result


def test_every_scale_and_shape_of_samples_gives_the_same_features(recogniser, trained):
    samples = trained.said(1)[0]
    whole, expected = np.int16(samples * 32768), recogniser.features(samples, 16000).frames
    for same in (whole, whole.tolist(), np.float32(whole), np.int32(whole) << 16, np.c_[samples, samples]):
        np.testing.assert_allclose(recogniser.features(same, 16000).frames, expected, atol=1e-4)
    resampled = recogniser.features(resample_poly(samples, 3, 1), 48000).frames
    assert np.corrcoef(resampled.ravel(), expected.ravel())[0, 1] > 0.97


def test_words_keep_their_spelling_and_compounds_are_known(recogniser, trained, caplog):
    samples, text = trained.said(1)
    features, typed = recogniser.features(samples, 16000), text.capitalize().replace(" ", "-", 1) + "!"
    plain, result = recogniser.align(features, text), recogniser.align(features, typed)
    assert result.text == typed and not caplog.records
    assert [phone.label for phone in result.phones] == [phone.label for phone in plain.phones]


def test_a_fault_is_an_input_error_that_names_it(recogniser, trained, _voices):
    samples, text = trained.said(1)
    features, bare = recogniser.features(samples, 16000), Recogniser(trained.model)
    foreign = Recogniser(_voices / "model.h5").features(samples, 16000)
    assert foreign.frames.shape[1] == features.frames.shape[1]  # so only the history can tell
    for message, attempt in [
        ("do not match", lambda: recogniser.decode(foreign)),
        ("time, channels", lambda: recogniser.features(np.stack([samples, samples]), 16000)),
        ("signed integers", lambda: recogniser.features("a.wav", 16000)),
        ("NaN", lambda: recogniser.features(samples * np.nan, 16000)),
        ("sample rate", lambda: recogniser.features(samples, 44.1)),
        ("expected Features", lambda: recogniser.align(samples, text)),
        ("one string", lambda: recogniser.align(features, text.split())),
        ("needs at least", lambda: recogniser.align(features, f"{text} " * 9)),
        ("1 utterances, but 2", lambda: recogniser.adapt([features], [text, text])),
        ("takes a list", lambda: recogniser.adapt(features)),
        ("needs pronunciations", lambda: bare.align(features, text)),
        ("needs a graph", lambda: bare.decode(features)),
        ("does not exist", lambda: Recogniser(trained.home / "absent.h5")),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()


def test_channels_in_opposite_phase_do_not_cancel(recogniser, trained, caplog):
    samples, _ = trained.said(2)
    opposed = recogniser.features(np.column_stack([samples, -samples]), 16000)
    np.testing.assert_array_equal(opposed.frames, recogniser.features(samples, 16000).frames)
    assert "only channel 0 is used" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff1\r\n00:00:00,300 --> 00:00:01,900\r\neleven twenty seven\r\n\r\n"
        "2\r\n00:00:01,900 --> 00:00:02,800\r\nfifty seven\r\n",
        "1.900000\t2.800000\tfifty seven\n0.300000\t1.900000\televen twenty seven\n",
    ],
)
def test_the_times_in_a_text_are_not_aligned_as_words(corpora, text):
    aligned = speechkit.align(next(corpora.glob("an4/wav/*/fcaw/cen8-fcaw-b.*")), text)
    assert [one.label for one in aligned.sentences] == ["eleven twenty seven", "fifty seven"]
    assert [word.start for word in aligned.words][:4] == pytest.approx([0.34, 0.95, 1.29, 1.9], abs=0.1)
    assert not aligned.unspoken
