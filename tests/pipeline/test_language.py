import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests import toy


def said(word):
    """The samples of a Czech word without the silence around it, and their rate."""
    subprocess.run(["espeak-ng", "-v", "cs", "-s", "140", "-w", "word.wav", word], check=True)
    samples, rate = soundfile.read("word.wav")
    loud = np.flatnonzero(abs(samples) > 0.01)
    return samples[loud[0] : loud[-1]], rate


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="espeak-ng is not installed")
def test_one_file_is_aligned_by_its_language_and_its_model_serves_again(tools):
    words, pieces, starts = ["Máme", "25", "nových", "lamp", "doma."], [], []
    for word in words:
        samples, rate = said(word)
        pieces.append(np.zeros(rate // 3))
        starts.append(sum(map(len, pieces)) / rate)
        pieces.append(samples)
    audio = np.concatenate([*pieces, pieces[0]])
    soundfile.write("talk.wav", audio + np.random.default_rng(0).normal(0, 1e-3, len(audio)), rate)
    Path("talk.txt").write_text(" ".join(words), "utf-8")

    tools("align-corpus", "--language=cs", "--pictures=0", "talk.wav", "out")
    assert "25 d v a ts e t p j e t\n" in Path("out/lexicon.txt").read_text("utf-8")
    tools("align-corpus", "--language=cs", "--model=out/model.h5", "--pictures=0", "talk.wav", "again")
    for out in ("out", "again"):
        rows = toy.read_rows(Path(out, "words.ctm"))
        assert [row[4] for row in rows] == words
        assert [float(row[2]) for row in rows] == pytest.approx(starts, abs=0.12)
