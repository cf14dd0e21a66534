"""`train-recogniser` from real speech to a file that `transcribe` takes."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from kaldialign import edit_distance

from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd
from speechkit.io.text.transcripts import read_transcripts
from speechkit.pipeline.recogniser.file import read_recogniser
from speechkit.pipeline.recogniser.stages import Stages

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def digits(corpora, folder, speakers, takes, spell=DIGITS.__getitem__):
    """Copy some of FSDD into a folder for each speaker, with transcripts. Gives the words by utterance."""
    said = {}
    for path in sorted((corpora / "fsdd").rglob("*_*_*.*")):
        digit, speaker, take = path.stem.split("_")
        if speaker in speakers and int(take) in takes:
            Path(folder, speaker).mkdir(parents=True, exist_ok=True)
            Path(shutil.copy(path, Path(folder, speaker))).with_suffix(".txt").write_text(spell(int(digit)))
            said[path.stem] = [spell(int(digit))]
    return said


def error_rate(said, name):
    found = read_transcripts(name)
    return sum(edit_distance(words, found[key])["total"] for key, words in said.items()) / sum(
        map(len, said.values())
    )


def test_a_folder_gives_a_recogniser_that_spells_words_as_the_transcripts_do(corpora, tools):
    speakers = ("george", "jackson", "lucas", "nicolas", "theo")
    digits(corpora, "train", speakers, range(10, 16), str)
    said = digits(corpora, "test", speakers, range(5, 7), str)
    err = tools("train-recogniser", "--network=none", "train", "mine.h5").err
    assert re.search(r"WER on held-out speakers \(\d\): \d+\.\d% \(\d+ of \d+ words", err)
    weight = float(re.search(r"--lm-weight=(\d+)", err)[1])
    assert read_recogniser("mine.h5").search.lm_weight == weight
    assert not Path("mine.h5.checkpoint").exists()
    tools("transcribe", "--model=mine.h5", "test", "hyp.txt")
    assert error_rate(said, "hyp.txt") <= 0.05

    Path("g.jsgf").write_text("#JSGF V1.0;\ngrammar g;\npublic <s> = 7 | nineteen | ten;\n")
    tools("transcribe", "--model=mine.h5", "--grammar=g.jsgf", "test", "few.txt")
    found = read_transcripts("few.txt")
    assert all(found[key] == ["7"] for key in said if said[key] == ["7"])
    assert {word for words in found.values() for word in words} <= {"7", "nineteen", "ten"}


@pytest.mark.xdist_group("pretrained")
@pytest.mark.usefixtures("real_checkpoint")
def test_a_network_serves_new_speakers_from_one_and_a_job_resumes_without_it(corpora, tools, monkeypatch):
    digits(corpora, "train", ["jackson"], range(10, 18))
    said = digits(corpora, "test", ["jackson", "lucas"], range(5, 7))
    Path("words").write_text("\n".join(DIGITS))
    command = ("train-recogniser", "--layer=3,5", "--words=words", "train", "mine.h5")
    with monkeypatch.context() as patch:
        patch.setattr(Stages, "align", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert tools.attempt(*command).code == 130
    assert not Path("mine.h5").exists()
    with monkeypatch.context() as patch:
        patch.setattr(EmbeddingFrontEnd, "_window_frames", None)
        err = tools(*command).err
    assert "resuming with the features of 80 utterances" in err and "chose layers 3,5" in err
    assert "held-out utterances of the training speakers" in err
    tools("transcribe", "--model=mine.h5", "test", "hyp.txt")
    assert error_rate(said, "hyp.txt") <= 0.15
    assert all(len(words) <= 1 for words in read_transcripts("hyp.txt").values())


def test_a_long_recording_is_cut_and_speech_that_its_transcript_lacks_is_left_out(corpora, tools):
    lines = (corpora / "an4/etc/an4_train.transcription").read_text().splitlines()
    texts = {line.split()[-1].strip("()"): line.split()[1:-2] for line in lines}
    paths = sorted((corpora / "an4/wav/an4_clstk").glob("m*/cen[1578]-*"))[:110]
    Path("test").mkdir()
    for path in paths[::11]:
        shutil.copy(path, "test")
    spoken = [path for number, path in enumerate(paths) if number % 11]
    soundfile.write("talk.wav", np.concatenate([soundfile.read(path)[0] for path in spoken]), 16000)
    typed = spoken[:40] + spoken[50:]
    Path("talk.txt").write_text("".join(" ".join(texts[path.stem]) + ".\n" for path in typed))
    assert "cutting utterances" in tools("train-recogniser", "--network=none", "talk.wav", "mine.h5").err
    tools("transcribe", "--model=mine.h5", "test", "hyp.txt")
    assert error_rate({path.stem: texts[path.stem] for path in paths[::11]}, "hyp.txt") < 0.35


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("in mine.h5", 1, "too little speech"),
        ("--lm=a --words=b in mine.h5", 2, "give only one"),
        ("--layer=3 in mine.h5", 2, "--network is none"),
        ("in taken.h5", 1, "taken.h5.checkpoint is in the way"),
        ("data mine.h5", 1, "no file `text`"),
        ("in in/a.wav", 1, "a.wav"),
    ],
)
def test_faults_get_one_line_and_leave_nothing_behind(tools, arguments, code, message):
    for folder in ("in", "data", "taken.h5.checkpoint"):
        Path(folder).mkdir()
    soundfile.write("in/a.wav", np.random.default_rng(0).normal(0, 0.1, 16000), 16000)
    Path("in/a.txt").write_text("yes")
    Path("data/wav.scp").write_text("a in/a.wav\n")
    Path("taken.h5.checkpoint/notes").write_text("mine")
    assert message in tools.refuses("train-recogniser", "--network=none", *arguments.split(), code=code)
