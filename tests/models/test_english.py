"""The English model that ships in the package."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.features.replay import Replay
from speechkit.models.files import english_model_path, read_acoustic_model

ARPABET = (
    "AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH T TH UH UW V W Y Z ZH"
)


def test_it_is_small_and_can_be_replayed_warped_and_adapted():
    assert english_model_path().stat().st_size < 5_000_000
    model = read_acoustic_model(english_model_path())
    assert model.hmms.phones.names == ("sil", "spn", *ARPABET.split())
    assert model.first_pass is not None
    replay = Replay(model.history, "the model")
    assert (replay.rate, replay.options.vtln_warp, replay.by_speaker) == (16000, 1, True)
    assert not model.history.adaptations and "vtln_map" not in model.history.steps[0].notes
    assert FeatureLayout.of(model.history, model.space.unprojected().dim, "the model").centred


@pytest.mark.parametrize("pause", [0, 3])
def test_it_finds_the_words_that_people_marked_between_stretches_of_digital_silence(tools, corpora, pause):
    """One dev speaker of TIMIT, with `pause` seconds of zeros before each sentence."""
    pieces, words, starts = [], [], []
    for audio in sorted(corpora.glob("timit-sample/dr1-fvmh0/*.flac")):
        pieces.append(np.zeros(pause * 16000))
        for start, _, word in map(str.split, audio.with_suffix(".wrd").read_text().splitlines()):
            words.append(word)
            starts.append((sum(map(len, pieces)) + int(start)) / 16000)
        pieces.append(soundfile.read(audio)[0])
    soundfile.write("talk.wav", np.concatenate(pieces), 16000)
    Path("wav.scp").write_text("talk talk.wav\n")
    Path("text").write_text(" ".join(["talk", *words]))
    entries = re.sub(r"\(\d\)|#.*|\d", "", (corpora / "cmudict/cmudict.dict").read_text("utf-8")).splitlines()
    Path("lexicon").write_text("".join(f"{entry}\n" for entry in entries if entry.split()[0] in words))

    tools("compute-mfcc", "--use-energy=false", "--frame-length=20", "wav.scp", "mfcc.h5")
    tools("add-deltas", "--delta-window=1", "mfcc.h5", "deltas.h5")
    tools("apply-cmvn", "--norm-vars", "deltas.h5", "talk.h5")
    inputs = (english_model_path(), "lexicon", "text", "talk.h5")
    tools("align", "--beam=inf", "--write-word-ctm=words.ctm", *inputs, "ali.h5")

    found = [float(line.split()[2]) for line in Path("words.ctm").read_text().splitlines()]
    assert np.abs(np.subtract(found, starts)).mean() < 0.025
