from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.io.text.files import read_table
from tests import toy

RATE, LENGTH = 8000, 1600
PITCHES = {f"{speaker}{number}": 200 + 50 * number for speaker in "ab" for number in range(9)}


@pytest.fixture(autouse=True)
def _words(tools):
    Path("data").mkdir()
    for key, pitch in PITCHES.items():
        soundfile.write(f"data/{key}.wav", 0.5 * np.sin(2 * np.pi * pitch * np.arange(LENGTH) / RATE), RATE)
    toy.write_lines("data/wav.scp", {key: f"data/{key}.wav" for key in PITCHES})
    toy.write_lines("data/text", {key: str(pitch) for key, pitch in PITCHES.items()})
    toy.write_lines("data/utt2spk", {key: key[0] for key in PITCHES})


def test_each_word_is_heard_once_where_the_text_says(tools):
    tools("join-data", "--max-length=4", "--max-pause=0", "--pad=0.5", "data", "out")
    tools("validate-data", "out")
    parts, speakers, texts = (read_table(f"out/{name}") for name in ("utt2parts", "utt2spk", "text"))
    assert sorted(" ".join(parts.values()).split()) == sorted(PITCHES)
    for key, path in read_table("out/wav.scp").items():
        assert {part[0] for part in parts[key].split()} == {speakers[key]}
        samples = soundfile.read(path)[0]
        words = samples[RATE // 2 : -RATE // 2].reshape(-1, LENGTH)
        pitches = np.abs(np.fft.rfft(words)).argmax(axis=1) * RATE // LENGTH
        assert " ".join(map(str, pitches)) == texts[key]
        assert len(words) <= 4
        assert 20 * np.log10(words.std() / samples[: RATE // 2].std()) == pytest.approx(50, abs=0.5)


def test_a_word_with_no_transcript_is_named_and_left_out(tools):
    toy.write_lines("data/text", {key: "x" for key in PITCHES if key != "a3"})
    assert "a3" in tools("join-data", "--max-failed=10", "data", "out").err
    assert "a3" not in Path("out/utt2parts").read_text()


def test_the_source_is_never_replaced(tools):
    assert "name another folder" in tools.refuses("join-data", "data", "data")
    assert "--max-length" in tools.refuses("join-data", "--min-length=8", "data", "out", code=2)
