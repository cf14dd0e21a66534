"""`transcribe INPUT OUTPUT` with a recogniser's file, its formats, and slips between the two forms."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from kaldialign import edit_distance
from praatio import textgrid

from speechkit.graph.hmm_graph import read_graph
from speechkit.io.annotations.subtitles import read_subtitles
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.text.transcripts import read_transcripts
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.models.header import model_header
from speechkit.pipeline.recogniser.file import Recogniser
from speechkit.search.decoder import DecodeOptions
from tests import toy

pytestmark = pytest.mark.xdist_group("vtln")


def write_recogniser(trained, name, **search):
    model = read_acoustic_model(trained.model)
    graph = read_graph(trained.home / "graph.h5", model.hmms, model.name)
    whole = Recogniser(model, graph, read_lexicon(trained.lexicon), DecodeOptions(**search), adapt=True)
    with create_archive(name, model_header(model.space.history)) as write:
        write_bundle(write, whole.arrays())


@pytest.fixture
def mine(trained, tools):
    """Puts mine.h5, tri.h5, graph.h5 and two recordings in the test's folder."""
    write_recogniser(trained, "mine.h5")
    shutil.copy(trained.model, "tri.h5")
    shutil.copy(trained.home / "graph.h5", "graph.h5")
    trained.copy("in/anna", 1, 2)
    return "transcribe", "--model=mine.h5"


def test_both_forms_give_the_same_words_and_confidences(mine, trained, tools):
    old = tools("transcribe", "--write-word-confidence=old.ctm", "tri.h5", "graph.h5", "in", "-").out
    assert len(old.split()) > 4
    assert tools(*mine, "--write-word-confidence=new.ctm", "in", "-").out == old
    assert Path("new.ctm").read_text() == Path("old.ctm").read_text()
    language = (f"--lexicon={trained.lexicon}", f"--words={trained.lexicon}")
    assert tools("transcribe", "--model", "tri.h5", "--adapt", *language, "in", "-").out == old


def test_the_files_search_holds_unless_an_option_is_given(mine, trained, tools):
    usual = tools(*mine, "in", "-").out
    write_recogniser(trained, "mine.h5", word_ins_penalty=100.0)
    assert len(tools(*mine, "in", "-").out.split()) < len(usual.split())
    Path("a.conf").write_text("--word-ins-penalty=0\n")  # which is also the option's default
    assert tools(*mine, "--config=a.conf", "in", "-").out == usual


def test_a_long_recording_is_cut_and_every_format_has_its_words(mine, trained, tools):
    said, rate = [trained.said(number) for number in range(1, 9)], 16000
    lead = np.zeros(10 * rate)
    soundfile.write("talk.wav", np.concatenate([lead, *(samples for samples, _ in said)]), rate)
    for _ in range(2):  # each may replace itself
        tools(*mine, "talk.wav", "talk.txt")
    words, truth = read_transcripts("talk.txt")["talk"], " ".join(text for _, text in said).split()
    assert edit_distance(truth, words)["total"] <= 0.15 * len(truth)
    for suffix in ("srt", "vtt", "ctm", "json", "TextGrid"):
        tools(*mine, "talk.wav", f"talk.{suffix}")
    for name in ("talk.srt", "talk.vtt"):
        assert " ".join(read_subtitles(name)).lower().split() == [word.lower() for word in words]
    timed = json.loads(Path("talk.json").read_text())["words"]
    assert [word["label"] for word in timed] == words and timed[0]["start"] >= 10
    starts = [word["start"] for word in timed]
    assert [float(row[2]) for row in toy.read_rows("talk.ctm")] == starts == sorted(starts)
    assert [
        one.start for one in textgrid.openTextgrid("talk.TextGrid", False).getTier("words").entries
    ] == starts


def test_segments_have_the_times_of_their_recording_and_a_tier_for_each_speaker(mine, trained, tools):
    samples = trained.said(1)[0]
    soundfile.write("a.wav", np.concatenate([np.zeros(5 * 16000), samples]), 16000)
    Path("data").mkdir()
    toy.write_lines("data/wav.scp", {"../a": "a.wav"})
    toy.write_lines("data/segments", {"one": "../a 5 -1", "two": "../a 5.01 -1", "late": "../a 99 100"})
    toy.write_lines("data/utt2spk", {"one": "anna", "two": "bo", "late": "bo"})
    assert "skipped late" in tools(*mine, "--max-failed=50", "--format=json", "data", "out").err
    (file,) = Path("out").iterdir()
    words = json.loads(file.read_text())["words"]
    assert {word["speaker"] for word in words} == {"anna", "bo"} and words[0]["start"] >= 5


def test_many_recordings_go_to_a_folder_like_theirs(mine, tools):
    assert "give --format srt" in tools.refuses(*mine, "in", "all.srt", code=2)
    tools(*mine, "--format=srt", "in", "in")
    assert sorted(Path("in").rglob("*.srt")) == [Path("in/anna/1.srt"), Path("in/anna/2.srt")]
    assert "holds a recording's transcript" in tools.refuses(*mine, "--format=txt", "in", "in")
    assert tools(*mine, "--format=vtt", "in/anna/1.wav", "-").out.startswith("WEBVTT")


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("tri.h5 graph.h5 in", 2, "INPUT OUTPUT or MODEL GRAPH FOLDER OUT"),
        ("mine.h5 in/anna/1.wav in/anna/1.txt", 2, "but it got 3"),
        ("tri.h5 graph.h5", 1, "holds a decoding graph"),
        ("tri.h5 new.txt", 1, "tri.h5 holds an acoustic model"),
        ("in/anna/1.wav in/anna/2.wav", 1, "holds a recording"),
        ("--overwrite in/anna/1.wav in/anna/2.wav", 2, "which format"),
        ("in/anna/1.wav in/anna/1.txt", 1, "transcript"),
        ("new.srt in/anna/1.wav", 1, "swapped"),
        ("in/anna/1.wav new.doc", 2, "which format"),
        ("in/anna/1.wav missing/new.srt", 1, "folder does not exist"),
        ("--format=vtt in/anna/1.wav new.srt", 2, "drop --format"),
        ("--model=mine.h5 in mine.h5", 1, "is an input"),
        ("--model=tri.h5 in new.txt", 1, "no graph"),
        ("--model=typo.h5 in new.txt", 1, "typo.h5"),
        ("--model=mine.h5 --nbest=2 in new.txt", 2, "--nbest is for a pretrained network"),
        ("--nbest=2 --words=graph.h5 in/anna/1.wav new.srt", 2, "one .txt file"),
        ("--beam=16 in new.txt", 2, "--beam does nothing"),
        ("--adapt=false in new.txt", 2, "--adapt is for"),
        ("--lm=lm.arpa tri.h5 graph.h5 in new.txt", 2, "--lm is for the form"),
        ("--format=txt tri.h5 graph.h5 in new.txt", 2, "--format is for the form"),
    ],
)
def test_a_slip_is_one_line_and_changes_no_file(mine, tools, line, code, said):
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert said in tools.refuses("transcribe", *line.split(), code=code)
    assert {path: path.read_bytes() for path in before} == before


def test_a_long_silence_has_no_words_and_a_warning(mine, tools):
    soundfile.write("zeros.wav", np.zeros(20 * 16000), 16000)
    outcome = tools(*mine, "zeros.wav", "-")
    assert outcome.out == "zeros\n" and "no words were found in zeros" in outcome.err
    for suffix in ("srt", "json", "TextGrid"):
        tools(*mine, "zeros.wav", f"zeros.{suffix}")
    assert Path("zeros.srt").read_text() == "" and json.loads(Path("zeros.json").read_text())["words"] == []
