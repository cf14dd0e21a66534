"""A tool that is given no --utt2spk says so, if the speakers of its features are known."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

NOTE = "each utterance is its own speaker"


@pytest.mark.parametrize(
    ("utt2spk", "is_known"), [("a s\nb s\n", True), ("a a\nb b\n", False), (None, False)]
)
def test_speakers_are_known_from_the_data_directory(tools, utt2spk, is_known):
    Path("data").mkdir()
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, 8000), 16000)
    Path("data/wav.scp").write_text("a a.wav\nb a.wav\n")
    if utt2spk:
        Path("data/utt2spk").write_text(utt2spk)
    tools("compute-mfcc", "data", "mfcc.h5")
    tools("add-deltas", "mfcc.h5", "deltas.h5")
    assert (NOTE in tools("apply-cmvn", "deltas.h5", "own.h5").err) == is_known
    if utt2spk:
        assert NOTE not in tools("apply-cmvn", "--utt2spk=data/utt2spk", "deltas.h5", "pooled.h5").err


def test_speakers_are_known_from_the_normalisation(tools, system):
    tools("apply-cmvn", "--utt2spk=utt2spk", "feats.h5", "pooled.h5")
    tools("train-gmm", "--gaussians=1", "--iterations=2", "lexicon", "text", "pooled.h5", "new.h5")
    tools("align", "new.h5", "lexicon", "text", "pooled.h5", "new_ali.h5")
    for tool in ("est-fsmaplr", "est-mllr", "est-adaptation"):
        arguments = ("--alignment=new_ali.h5", "new.h5", "pooled.h5", "out.h5")
        assert NOTE in tools(tool, *arguments).err
        assert NOTE not in tools(tool, "--utt2spk=utt2spk", *arguments).err
