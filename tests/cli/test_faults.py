"""Each mistake of a user's gives one clear line, and leaves no partial output."""

import signal
import subprocess
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from speechkit.features.history import History, Step
from tests import toy

LINES = {
    "train-gmm": "--iterations=1 --write-unknown=out2 --alignment ali.h5 lexicon text feats.h5 out",
    "align": "--write-word-ctm=out2 model.h5 lexicon text feats.h5 out",
    "make-graph": "--from=loop model.h5 lexicon words out",
    "decode": "--write-alignment=out2 model.h5 graph.h5 feats.h5 out",
    "est-fsmaplr": "--classes=1 --utt2spk utt2spk --alignment ali.h5 model.h5 feats.h5 out",
    "est-mllr": "--utt2spk utt2spk --alignment ali.h5 model.h5 feats.h5 out",
    "apply-transform": "--utt2spk utt2spk trans.h5 feats.h5 out",
}
ARCHIVES = ["ali.h5", "feats.h5", "graph.h5", "model.h5", "trans.h5"]
TEXTS = ["lexicon", "text", "utt2spk", "words"]
INPUTS = [(name, word) for name, line in LINES.items() for word in line.split() if word in ARCHIVES + TEXTS]
TAKE_FEATURES = [name for name, word in INPUTS if word == "feats.h5"]
CHECK_FEATURES = [name for name in TAKE_FEATURES if name != "train-gmm"]


@pytest.fixture(autouse=True)
def _files(system):
    Path("words").write_text("\n".join(toy.LEXICON))


def line(name, changes=None):
    return [name, *((changes or {}).get(word, word) for word in LINES[name].split())]


@pytest.mark.parametrize("name", LINES)
def test_the_unchanged_lines_work(tools, name):
    tools(*line(name))
    assert Path("out").stat().st_size > 0


@pytest.mark.parametrize(("name", "given"), INPUTS)
def test_an_input_that_is_missing_a_folder_or_empty(tools, name, given):
    Path("folder").mkdir()
    Path("blank").touch()
    assert "absent does not exist" in tools.refuses(*line(name, {given: "absent"}))
    assert "folder is a folder" in tools.refuses(*line(name, {given: "folder"}))
    assert "blank is empty" in tools.refuses(*line(name, {given: "blank"})).replace(
        "holds no words", "is empty"
    )


@pytest.mark.parametrize(("name", "given"), INPUTS)
def test_a_file_of_the_wrong_kind(tools, name, given):
    for wrong in sorted({*ARCHIVES, "text"} - {given}) if given in ARCHIVES else ["model.h5"]:
        said = tools.refuses(*line(name, {given: wrong}))
        assert wrong in said and "check the order of the arguments" in said


@pytest.mark.parametrize("name", LINES)
def test_any_two_swapped_arguments_harm_no_file(tools, name):
    Path("out").write_text("u000 AB\n" * (name == "decode") or "an earlier result")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for one, other in combinations([word for word in LINES[name].split() if word[0] != "-"], 2):
        assert "error: " in tools.refuses(*line(name, {one: other, other: one})), (one, other)
        assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("name", LINES)
def test_an_output_that_cannot_be_written(tools, name):
    assert "nowhere/out: its folder does not exist" in tools.refuses(*line(name, {"out": "nowhere/out"}))
    assert "it is a folder" in tools.refuses(*line(name, {"out": "."}))


@pytest.mark.parametrize("name", CHECK_FEATURES)
def test_features_from_another_space(tools, system, name):
    other = History((Step("compute-mfcc", {"num_ceps": 9}), toy.HISTORY.steps[1]))
    toy.write_features("feats.h5", system.features, other)
    assert "compute-mfcc had --num-ceps=9, not 2" in tools.refuses(*line(name))
    toy.write_features("feats.h5", system.features, History(toy.HISTORY.steps[:1]))
    assert "`compute-mfcc`, not `compute-mfcc | add-deltas`" in tools.refuses(*line(name))
    toy.write_features("feats.h5", {key: frames[:, :3] for key, frames in system.features.items()}, History())
    assert "3 dimensions, not 4" in tools.refuses(*line(name))


@pytest.mark.parametrize("name", TAKE_FEATURES)
def test_features_that_change_dimension_or_hold_nothing(tools, system, name):
    toy.write_features("feats.h5", {**system.features, "u100": system.features["u100"][:, :3]})
    assert "u100 has 3 dimensions, not 4" in tools.refuses(*line(name))
    toy.write_features("feats.h5", {})
    assert "no utterances" in tools.refuses(*line(name))


@pytest.mark.parametrize("name", TAKE_FEATURES)
def test_one_bad_utterance_is_named_and_skipped(tools, system, name):
    toy.write_features("feats.h5", {**system.features, "u007": system.features["u007"] * np.nan})
    log = tools(*line(name)).err
    assert log.count("skipped u007: its features hold NaN") == 1
    assert log.endswith("done 119, failed 1\n")


@pytest.mark.parametrize(("name", "given"), [pair for pair in INPUTS if pair[1] in ("text", "utt2spk")])
def test_the_table_of_another_data_set_does_not_flood_the_terminal(tools, name, given):
    Path(given).write_text(Path(given).read_text().replace("u", "other"))
    outcome = tools.attempt(*line(name))
    lines = outcome.err.splitlines()
    assert outcome.code == 1 and len(lines) <= 11
    assert given in lines[0] and "error: " in lines[-1]
    assert not list(Path().glob("*out*"))


def test_a_graph_or_an_alignment_for_another_model(tools):
    tools("train-gmm", "--iterations=1", "--states=1", "lexicon", "text", "feats.h5", "model.h5")
    assert "run make-graph with this model" in tools.refuses(*line("decode"))
    assert "ali.h5 does not match model.h5" in tools.refuses(*line("est-fsmaplr"))


def test_transforms_by_speaker_need_the_speakers(tools):
    assert "--utt2spk" in tools.refuses("apply-transform", "trans.h5", "feats.h5", "out")


def test_an_unknown_word_or_phone(tools, system):
    toy.write_lines("text", {**system.text, "u000": "AB ZEBRA"})
    for name in ("train-gmm", "align"):
        assert "not in lexicon: ZEBRA (1)" in tools.refuses(*line(name), "--unknown-words=fail")
    Path("words").write_text("AB\nZEBRA\n")
    assert "not in lexicon: ZEBRA" in tools.refuses(*line("make-graph"))
    toy.write_lines("lexicon", {**toy.LEXICON, "ZEBRA": "z a"})
    for name in ("make-graph", "align"):
        assert "ZEBRA has the phone z" in tools.refuses(*line(name))


@pytest.mark.parametrize("name", TAKE_FEATURES)
def test_a_stream_without_its_end_marker(tools, system, name):
    toy.write_stream("feats.h5", system.features)
    Path("feats.h5").write_bytes(Path("feats.h5").read_bytes()[:-8])
    assert "feats.h5 was cut short" in tools.refuses(*line(name))


def test_a_failure_travels_down_a_real_pipe(system):
    toy.write_features("feats.h5", {**system.features, "u100": np.ones((5, 3))})
    before = set(Path().iterdir())
    with (
        toy.spawn(*line("apply-transform", {"out": "-"}), stdout=subprocess.PIPE) as first,
        toy.spawn(*line("decode", {"feats.h5": "-"}), stdin=first.stdout) as second,
    ):
        (said,), (cause,) = toy.messages(second), toy.messages(first)
    assert (first.returncode, second.returncode) == (1, 1)
    assert b"u100 has 3 dimensions" in cause and b"standard input was cut short" in said
    assert set(Path().iterdir()) == before


def test_a_failed_redirection_leaves_a_file_that_does_not_open(tools, system):
    toy.write_features("feats.h5", {**system.features, "u100": np.ones((5, 3))})
    with (
        Path("adapted.h5").open("wb") as out,
        toy.spawn(*line("apply-transform", {"out": "-"}), stdout=out) as tool,
    ):
        assert tool.wait() == 1
    assert "adapted.h5 is empty" in tools.refuses("copy-archive", "adapted.h5", "out")


def test_a_writer_ends_quietly_when_its_reader_has_gone():
    toy.write_features("big.h5", {f"u{n}": np.zeros((1000, 100)) for n in range(10)})
    with toy.spawn("copy-archive", "big.h5", "-", stdout=subprocess.PIPE) as writer:
        writer.stdout.read(100)
        writer.stdout.close()
        assert writer.stderr.read() == b""
    assert writer.returncode == 128 + signal.SIGPIPE


def test_a_terminated_tool_leaves_nothing():
    toy.write_stream("big", {f"u{n}": np.zeros((1000, 100)) for n in range(10)})
    before = set(Path().iterdir())
    with toy.spawn("copy-archive", "-", "out", stdin=subprocess.PIPE) as tool:
        tool.stdin.write(Path("big").read_bytes()[:-8])  # more than a pipe holds, so the tool is at work
        tool.stdin.flush()
        assert set(Path().iterdir()) > before
        tool.terminate()
        assert tool.wait() == 128 + signal.SIGTERM
    assert set(Path().iterdir()) == before
