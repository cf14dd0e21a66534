"""Recordings with several channels, and running again beside a recording, on real speech."""

import html
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import speechkit
from speechkit.features.channels import ChannelMeter, Verdict

RATE = 16000


def speech(corpora, speaker, *numbers):
    """The samples of some of an AN4 test speaker's utterances, and the start, end and text of each."""
    lines = (corpora / "an4/etc/an4_test.transcription").read_text().splitlines()
    rows = [line.rstrip(") ").split("(") for line in lines if speaker in line]
    paths = [next((corpora / "an4/wav").glob(f"*/{speaker}/{rows[n][1]}.*")) for n in numbers]
    parts = [soundfile.read(path)[0] for path in paths]
    ends = np.cumsum([0, *map(len, parts)]) / RATE
    return np.concatenate(parts), [(*ends[at : at + 2], rows[n][0].strip()) for at, n in enumerate(numbers)]


def stereo(*channels):
    size = max(map(len, channels))
    return np.column_stack([np.pad(one, (0, size - len(one))) for one in channels])


def noise(like, level):
    return np.random.default_rng(0).normal(0, level * like.std(), len(like))


def late(samples, count):
    return np.r_[np.zeros(count), samples[:-count]]


def verdict(samples, block=5000):
    meter = ChannelMeter()
    scaled = (32768 * samples).astype(np.float32)
    list(meter.watch((scaled[start : start + block] for start in range(0, len(scaled), block)), RATE))
    return meter.survey().verdict()


def words(path):
    return json.loads(Path(path).read_text())["words"]


def test_what_the_channels_hold_is_told_from_the_audio(corpora):
    one, other = speech(corpora, "fcaw", 10, 11, 12)[0], speech(corpora, "mmxg", 10, 11, 12)[0]
    for harmless in (one, one / 4, one + noise(one, 0.03)):
        assert verdict(stereo(one, harmless)) == Verdict()
    for harmful in (-one, -one / 2, *(late(one, count) for count in (3, 16, 160, 480, 800, 4000))):
        assert "opposite phase or one is late" in verdict(stereo(one, harmful)).reason
    for useless in (0 * one, noise(one, 3), one + noise(one, 2)):
        assert verdict(stereo(useless, one)).best == 1
    in_turn = stereo(one, np.r_[0 * one, other])
    for two in (stereo(one, other), stereo(one, other / 20), in_turn, in_turn + in_turn[:, ::-1] / 5):
        assert verdict(two) == Verdict(distinct=(0, 1))


@pytest.mark.parametrize("at_once", [True, False])
def test_each_tier_finds_its_own_channel(tools, corpora, at_once):
    (anna, hers), (bo, his) = speech(corpora, "fcaw", 11, 12), speech(corpora, "mmxg", 11, 12)
    wait = 0 if at_once else len(anna)
    samples = stereo(np.r_[np.zeros(wait), bo], anna)
    soundfile.write("call.wav", samples, RATE)
    grid, end = textgrid.Textgrid(), len(samples) / RATE
    for name, spans, shift in (("Anna", hers, 0), ("Bo", his, wait / RATE)):
        spans = [(0, end, " ".join(text for *_, text in spans))] if at_once else spans  # no level can tell
        grid.addTier(textgrid.IntervalTier(name, [(a + shift, b + shift, t) for a, b, t in spans], 0, end))
    grid.save("call.TextGrid", "long_textgrid", includeBlankSpaces=True)
    said = tools("align-corpus", "--format=json", "call.wav", "out").err
    assert "Anna is on channel 1, Bo is on channel 0" in said
    for name, alone, spans, shift in (("Anna", anna, hers, 0), ("Bo", bo, his, wait / RATE)):
        wanted = speechkit.align(alone, " ".join(text for *_, text in spans), rate=RATE).words
        found = [word["start"] - shift for word in words("out/call.json") if word["speaker"] == name]
        np.testing.assert_allclose(found, [word.start for word in wanted], atol=0.1)


def test_channels_that_cancel_are_aligned_and_heard_as_one_of_them_is(tools, corpora):
    samples, ((*_, text),) = speech(corpora, "fcaw", 12)
    for name, audio in (("mono", samples), ("opposed", stereo(samples, -samples))):
        Path(name).mkdir()
        soundfile.write(f"{name}/a.wav", audio, RATE)
        Path(f"{name}/a.txt").write_text(text)
        tools("align-corpus", "--format=json", name, f"{name}.out")
    assert words("opposed.out/a.json") == words("mono.out/a.json")
    mono, opposed = ({p.name for p in Path(f"{n}.out/report_files").iterdir()} for n in ("mono", "opposed"))
    assert mono == opposed  # which are named by their checksums
    assert "only channel 0 is used" in Path("opposed.out/report.html").read_text()
    wanted = speechkit.align(samples, text, rate=RATE).words
    assert speechkit.align(stereo(samples, -samples), text, rate=RATE).words == wanted
    assert speechkit.align("opposed/a.wav", text).words == wanted


def test_a_plain_transcript_finds_its_speaker_or_is_mixed_with_a_warning(corpora, caplog):
    (anna, ((*_, hers),)), (bo, ((*_, his),)) = speech(corpora, "fcaw", 12), speech(corpora, "mmxg", 9)
    both = stereo(bo, anna)
    wanted = speechkit.align(both[:, 1], hers, rate=RATE).words
    assert speechkit.align(both, hers, rate=RATE, channel=1).words == wanted and "channel" not in caplog.text
    assert speechkit.align(both, hers, rate=RATE).words == wanted and "only channel 1" in caplog.text
    in_turn = speechkit.align(stereo(anna, np.r_[0 * anna, bo]), f"{hers} {his}", rate=RATE)
    assert in_turn.text == f"{hers} {his}" and "but are mixed" in caplog.text


@pytest.mark.xdist_group("vtln")
def test_the_tools_take_the_channel_that_is_named(trained, tools):
    (left, first), (right, second) = trained.said(1), trained.said(2)
    both, line = stereo(left, right), ("transcribe", trained.model, trained.home / "graph.h5", "a.wav")
    for channel, text in enumerate((first, second)):
        soundfile.write("a.wav", both[:, channel], RATE)
        tools(*line, "alone")
        soundfile.write("a.wav", both, RATE)
        tools(*line, "chosen", f"--channel={channel}")
        assert Path("chosen").read_text() == Path("alone").read_text()
        assert Path("chosen").read_text().split()[1:4] == text.split()[:3]
    assert "but are mixed" in tools(*line, "mixed").err
    Path("a.txt").write_text(second)
    tools("align-corpus", *trained.options, "--channel=1", "--format=json", "a.wav", "out")
    soundfile.write("a.wav", both[:, 1], RATE)
    tools("align-corpus", *trained.options, "--format=json", "a.wav", "mono")
    assert words("out/a.json") == words("mono/a.json")
    assert [word["label"] for word in words("out/a.json")] == second.split()


def test_an_edited_text_is_read_again_and_every_warning_is_in_the_report(tools, corpora):
    soundfile.write("talk.wav", speech(corpora, "fcaw", 12)[0][::2], RATE // 2)
    Path("talk.txt").write_text("eleven twenty seven")
    tools("align-corpus", "--format=json", "talk.wav", ".")
    Path("talk.txt").write_text("Eleven twenty seven fifty sevven")
    Path("words.ctm").write_text("mine")
    said = tools("align-corpus", "--format=json", "talk.wav", ".").err
    assert [word["label"] for word in words("talk.json")] == Path("talk.txt").read_text().split()
    warnings = [line.partition("warning: ")[2] for line in said.splitlines() if "warning: " in line]
    assert "sampled below" in said and "words.kept1.ctm" in said
    assert all(warning in html.unescape(Path("report.html").read_text()) for warning in warnings)
    tools("align-corpus", "talk.wav", ".")
    assert not Path("report.kept1.html").exists()


def test_a_number_in_figures_leaves_its_neighbours_in_place(corpora):
    samples, ((*_, text),) = speech(corpora, "fcaw", 12)
    spelt = speechkit.align(samples, text, rate=RATE).words
    figures = speechkit.align(samples, "ELEVEN 27 FIFTY SEVEN", rate=RATE).words
    wanted = [spelt[n].start for n in (0, 1, 3, 4)]
    np.testing.assert_allclose([word.start for word in figures], wanted, atol=0.03)


def test_noise_that_swells_and_fades_is_no_second_speaker(corpora):
    samples, _ = speech(corpora, "fcaw", 0, 1, 2)
    wind = noise(samples, 1) * (1.02 + np.sin(np.arange(len(samples)) / RATE))
    assert verdict(stereo(wind, samples)) == Verdict(1, "another channel holds only noise")
