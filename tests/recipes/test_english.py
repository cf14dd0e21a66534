"""The recipe of the built-in English model, on synthetic speech."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.io.text.files import read_table
from speechkit.models.files import english_model_path, read_acoustic_model

pytestmark = pytest.mark.slow


def word_starts(path):
    rows = [line.split() for line in Path(path).read_text().splitlines()]
    return {key: [float(row[2]) for row in rows if row[0] == key] for key in {row[0] for row in rows}}


def test_a_quick_model_aligns_new_speakers_and_hears_no_test_noise(recipes, tools, warm):
    Path("noise").mkdir()
    for name in ("rain", "coffee-shop", "city", "wind", "storm"):
        soundfile.write(f"noise/{name}.wav", np.random.default_rng(0).normal(0, 0.1, 16000), 16000)
    recipes("english/run.sh", "--quick", "--noise", "noise", "--work", "exp")

    records = read_table("exp/copies/distorted/phone/utt2augmentation").values()
    assert {Path(json.loads(record)["noise"]).stem for record in records} == {"rain", "surf"}
    heard = {name.split("_")[0] for name in read_table("exp/features/utt2spk").values()}
    assert heard == set(read_table("exp/data/train/spk2utt"))
    model = read_acoustic_model("exp/sat/english.h5")
    assert model.first_pass is not None
    assert model.history == read_acoustic_model(english_model_path()).history

    tools("compute-mfcc", "--use-energy=false", "--frame-length=20", "exp/data/test", "mfcc.h5")
    tools("add-deltas", "--delta-window=1", "mfcc.h5", "deltas.h5")
    tools("apply-cmvn", "--norm-vars", "--utt2spk=exp/data/test/utt2spk", "deltas.h5", "test.h5")
    inputs = ("exp/sat/english.h5", "exp/data/lexicon.txt", "exp/data/test/text", "test.h5")
    tools("align", "--write-word-ctm=words.ctm", *inputs, "ali.h5")
    found, truth = word_starts("words.ctm"), word_starts("exp/data/test/words.ctm")
    assert np.abs(np.concatenate([np.subtract(found[key], truth[key]) for key in truth])).mean() < 0.025
