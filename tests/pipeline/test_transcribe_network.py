"""`transcribe INPUT OUTPUT` with the real network, on real speech."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from kaldialign import edit_distance

from speechkit.io.annotations.subtitles import read_subtitles
from speechkit.io.text.nbest import read_nbest
from speechkit.io.text.transcripts import read_transcripts

pytestmark = [pytest.mark.xdist_group("pretrained"), pytest.mark.usefixtures("real_checkpoint")]
RATE = 16000


@pytest.fixture
def an4(corpora):
    """The samples and the words of utterances by different training speakers."""
    lines = (corpora / "an4/etc/an4_train.transcription").read_text().splitlines()
    texts = {line.split()[-1].strip("()"): line.split()[1:-2] for line in lines}
    paths = sorted((corpora / "an4/wav/an4_clstk").glob("*/cen8-*"))[:12]
    return [(soundfile.read(path)[0], texts[path.stem]) for path in paths]


def music(seconds):
    time, rng = np.arange(5000) / RATE, np.random.default_rng(0)
    notes = [
        np.exp(-6 * time)
        * sum(np.sin(2 * np.pi * root * step * k * time) / k for k in range(1, 12) for step in (1, 1.26, 1.5))
        for root in 220 * 2 ** (rng.integers(0, 14, seconds * RATE // len(time)) / 12)
    ]
    return 0.09 * np.concatenate(notes)


def test_a_long_file_is_as_right_as_its_parts_and_music_adds_no_words(an4, tools):
    Path("in").mkdir()
    for number, (samples, _) in enumerate(an4):
        soundfile.write(f"in/{number:02}.wav", samples, RATE)
    parts = [samples for samples, _ in an4]
    zeros = np.zeros(40 * RATE)
    soundfile.write("long.wav", np.concatenate([*parts[:6], zeros, music(9), zeros, *parts[6:]]), RATE)
    tools("transcribe", "in", "short.txt")
    assert "taken for music" in tools("transcribe", "--jobs=2", "long.wav", "long.txt").err
    truth = [word for _, words in an4 for word in words]
    short, long = (
        edit_distance(truth, [word for words in read_transcripts(name).values() for word in words])["total"]
        for name in ("short.txt", "long.txt")
    )
    assert long <= short + 0.01 * len(truth) and short < 0.15 * len(truth)


def test_subtitles_are_in_sentence_case_and_the_aligner_gives_phones(an4, tools):
    samples, words = an4[0]
    soundfile.write("a.wav", np.stack([samples, -samples], axis=1), RATE)
    assert "only channel" in tools("transcribe", "a.wav", "a.srt").err
    assert read_subtitles("a.srt") == [" ".join(words).capitalize()]
    timed = json.loads(tools("transcribe", "--format=json", "a.wav", "-").out)["words"]
    assert [word["label"] for word in timed] == words and all(word["phones"] for word in timed)


def test_a_grammar_gives_ranked_answers_and_silence_gives_none(an4, tools):
    Path("in").mkdir()
    soundfile.write("in/a.wav", an4[0][0], RATE)
    soundfile.write("in/zeros.wav", np.zeros(RATE), RATE)
    said = an4[0][1]
    Path("g.jsgf").write_text(f"#JSGF V1.0;\ngrammar g;\npublic <s> = {' '.join(said)} [A];\n")
    for _ in range(2):
        err = tools("transcribe", "--grammar=g.jsgf", "--nbest=2", "in", "best.txt").err
    assert read_nbest("best.txt") == {"a": {1: said, 2: [*said, "A"]}, "zeros": {1: []}}
    assert "no words were found in zeros" in err
    Path("words").write_text("\n".join(said))
    tools("transcribe", "--words=words", "--nbest=1", "in/a.wav", "best.txt")
    assert read_nbest("best.txt") == {"a": {1: said}}


def test_progress_counts_the_seconds_of_audio(an4, tools, monkeypatch):
    shown = []

    def bar(items, label, total):
        shown.append((label, total, ticks := []))
        return (ticks.append(item) or item for item in items)

    monkeypatch.setattr("speechkit.pipeline.recognising.with_network.track", bar)
    soundfile.write("a.wav", np.concatenate([an4[0][0], np.zeros(60 * RATE)])[: 60 * RATE], RATE)
    assert tools("transcribe", "a.wav", "-").out.split()[1:] == an4[0][1]
    assert shown == [("seconds of audio", 60, list(range(60)))]


def test_another_language_gets_a_warning(corpora, tools):
    sounds = [
        soundfile.read(path, always_2d=True)[0][:, 0]
        for path in sorted((corpora / "wanikani").rglob("*.opus"))[::1000]
    ]
    soundfile.write("a.wav", np.concatenate(sounds), RATE)
    assert re.search("very unsure of a .* another language", tools("transcribe", "a.wav", "-").err)
