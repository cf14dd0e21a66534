"""An output replaces only a file of its own kind, and nothing that the run reads."""

import gzip
import os
import shutil
import sys
from pathlib import Path

import click
import h5py
import pytest

from speechkit.cli.main import tool_names, toolbox
from speechkit.cli.paths import ARGUMENTS, FOLDERS, roles
from speechkit.io.annotations.ctm import Interval
from speechkit.io.atomic import staged_folder
from speechkit.io.outputs.guard import Guard, guarding
from speechkit.io.text.files import read_table, read_text, write_table
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.runtime.errors import InputError
from tests import toy


@pytest.mark.parametrize(
    "arguments",
    [
        ("decode", "model.h5", "graph.h5", "feats.h5", "feats.h5"),
        ("align", "model.h5", "lexicon", "text", "feats.h5", "model.h5"),
        ("make-graph", "--from=list", "model.h5", "lexicon", "words", "./words"),
        ("train-lm", "text", "text"),
    ],
)
def test_an_output_never_replaces_an_input_of_another_kind(tools, system, arguments):
    Path("words").write_text("AB\nBA\n")
    before = Path(arguments[-1]).read_bytes()
    outcome = tools.attempt(*arguments)
    assert outcome.code == 1
    assert "is an input, and would be overwritten" in outcome.err.splitlines()[-1]
    assert Path(arguments[-1]).read_bytes() == before


def test_features_can_be_changed_in_place(tools, system):
    tools("splice-feats", "feats.h5", "spliced.h5")
    tools("splice-feats", "feats.h5", "feats.h5")
    assert Path("feats.h5").read_bytes() == Path("spliced.h5").read_bytes()


LEXICON = "hello HH AH0 L OW1\nread R IY1 D\nread R EH1 D\n"
KEEPSAKES = {
    "a.wav": b"RIFF\x24\0\0\0WAVEfmt " + bytes(40),
    "sound": b"fLaC\0\0\0\x22" + bytes(40),
    "photo.jpg": b"\xff\xd8\xff\xe0" + bytes(40),
    "final.mdl": b"\0B<TransitionModel> " + bytes(40),
    "data/text": b"u1 HELLO THERE\n",
    "data/wav.scp": b"u1 a.wav\n",
    "lexicon.txt": LEXICON.encode("utf-16"),
    "a.txt": b"Hello there.\n",
    "a.TextGrid": b'File type = "ooTextFile"\r\nObject class = "TextGrid"\r\n',
    "a.srt": b"1\n00:00:01,000 --> 00:00:02,000\nHello\n",
    "mfcc.conf": b"--dither=0 # none\n",
    "run.sh": b"#!/bin/sh\necho\n",
}


def put(files):
    for name, content in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content)


def command_line(command, output, value):
    """A line for the tool in which `output` is `value`, and every other argument is a pipe or a new name."""
    line = [command.name]
    for one in command.params:
        if isinstance(one, click.Option) and (one is output or one.required):
            line.append(f"{one.opts[0]}={value if one is output else '-'}")
        elif isinstance(one, click.Argument):
            other = "new" if roles(command)[one].is_output else "-"
            line.append(value if one is output else getattr(one.type, "choices", [other])[0])
    return line


@pytest.mark.parametrize("name", sorted(set(tool_names()) - {"recipe"}))
def test_no_output_of_any_tool_replaces_what_it_should_not(tools, name):
    command = toolbox.get_command(None, name)
    marked = roles(command)
    assert len(ARGUMENTS[name].split()) == sum(isinstance(one, click.Argument) for one in command.params)
    assert any("--overwrite" in one.opts for one in command.params)
    assert all(marked[one].is_output for one in command.params if one.opts[0].startswith("--write-"))
    put(KEEPSAKES | {"a.conf": b"--no-commands\n"})
    for output in (one for one, role in marked.items() if role.is_output and role.written != FOLDERS):
        if suffix := isinstance(output, click.Argument) and marked[output].required_suffix:
            put({f"a{suffix}": KEEPSAKES["a.wav"]})
            assert "holds a recording" in tools.refuses(*command_line(command, output, f"a{suffix}"))
            assert suffix in tools.refuses(*command_line(command, output, "a.wav"), code=2)
            continue
        for keepsake in KEEPSAKES:
            said = tools.refuses(*command_line(command, output, keepsake))
            assert f"{keepsake} holds" in said and ("overwritten" in said or "swapped" in said)
        line = command_line(command, output, "./a.conf")
        assert "is an input" in tools.refuses(*line, "--config=a.conf")
    assert {name: Path(name).read_bytes() for name in KEEPSAKES} == KEEPSAKES


DECODE = "decode model.h5 graph.h5 feats.h5"
ALIGN = "model.h5 lexicon text feats.h5"


@pytest.mark.parametrize(
    ("line", "kept", "said"),
    [
        ("add-deltas feats.h5 model.h5", "model.h5", "holds an acoustic model"),
        ("copy-archive feats.h5 ali.h5", "ali.h5", "holds alignments"),
        ("copy-archive feats.h5 ark:model.h5", "model.h5", "holds an acoustic model"),
        ("copy-archive feats.h5 ark,t:text", "text", "data directory's table"),
        ("copy-archive feats.h5 ark,scp:a.ark,list", "list", "list of recordings"),
        ("copy-archive feats.h5 scp:list", "a.wav", "holds a recording"),
        ("add-deltas feats.h5 keras.h5", "keras.h5", "another program's"),
        (f"{DECODE} lm.gz", "lm.gz", "holds a language model"),
        (f"{DECODE} words", "words", "holds a lexicon"),
        ("train-lm text notes", "notes", "holds text"),
        (f"align --write-pdfs feats.h5 {ALIGN} out.h5", "feats.h5", "is an input"),
        (f"align --write-pdfs soft {ALIGN} out.h5", "feats.h5", "is an input"),
        (f"align --write-pdfs ark:hard {ALIGN} out.h5", "hard", "is an input"),
        ("apply-cmvn --stats-from feats.h5 other.h5 feats.h5", "feats.h5", "is an input"),
        ("apply-transform --write-weights feats.h5 trans.h5 feats.h5 out.h5", "feats.h5", "is an input"),
        ("add-deltas --shard 1/2 feats.h5 feats.h5", "feats.h5", "is an input"),
        ("compute-structure feats.h5 feats.h5", "feats.h5", "is an input"),
        ("train-dnn model.h5 ali.h5 feats.h5 model.h5", "model.h5", "is an input"),
        (f"align --write-word-ctm ali.h5 {ALIGN} ./ali.h5", "ali.h5", "two outputs"),
    ],
)
def test_a_slip_destroys_nothing(tools, system, line, kept, said):
    put({"a.wav": KEEPSAKES["a.wav"], "words": LEXICON.encode(), "notes": b"Remember the milk.\n"})
    put({"lm.gz": gzip.compress(b"Made today\n\n\\data\\\nngram 1=2\n")})
    Path("list").write_text(f"{Path('text').read_text().split()[0]} a.wav\n")
    Path("soft").symlink_to("feats.h5")
    os.link("feats.h5", "hard")
    shutil.copy("feats.h5", "other.h5")
    with h5py.File("keras.h5", "w") as file:
        file.create_group("weights")
    before = Path(kept).read_bytes()
    outcome = tools.attempt(*line.split())
    assert outcome.code == 1 and said in outcome.err.splitlines()[-1]
    assert Path(kept).read_bytes() == before


def test_a_redirected_input_is_an_input(tools, system, monkeypatch):
    shutil.copy("feats.h5", "before.h5")
    with Path("feats.h5").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "is an input" in tools.refuses("compute-structure", "-", "feats.h5")
        tools("add-deltas", "-", "feats.h5")
    tools("add-deltas", "before.h5", "after.h5")
    assert Path("feats.h5").read_bytes() == Path("after.h5").read_bytes()


def test_the_option_overrides_the_rule(tools, system):
    tools(*DECODE.split(), "hyp")
    tools(*DECODE.split(), "--overwrite", "feats.h5")
    assert Path("feats.h5").read_bytes() == Path("hyp").read_bytes()


def test_earlier_outputs_and_leftovers_are_replaced(tools, system):
    whole = Path("model.h5").read_bytes()
    put({"empty": b"", "cut": whole[: len(whole) // 2], "failed.h5": b"add-deltas: error\n"})
    toy.write_stream("stream", toy.read_arrays("feats.h5"))
    for target in ("empty", "cut", "failed.h5", "stream", os.devnull):
        tools("add-deltas", "feats.h5", target)
    assert Path("empty").read_bytes() == Path("cut").read_bytes() == Path("stream").read_bytes()
    for run in ("1/2", "2/2"):
        extras = "--write-word-ctm=a --write-phone-mlf=b --write-confidence=c --write-unknown=d"
        tools("align", "--shard", run, *extras.split(), "--write-pdfs=ark,t:e", *ALIGN.split(), "ali.h5")
        tools(*DECODE.split(), "--shard", run, "--write-word-mlf=htk:labels", "hyp.gz")
        tools("copy-archive", "--shard", run, "feats.h5", "ark,t,scp:f,g")
        tools("copy-archive", "feats.h5", "htk:frames")


def test_hypotheses_that_look_like_a_lexicon_are_replaced_by_those_of_the_same_utterances(tools):
    Path("out").write_text("hello HH AH L OW\nread R IY D\n")
    with guarding(Guard()):
        write_table("out", {"hello": "EH L OW", "read": "R EH D"})
    assert Path("out").read_text() == "hello EH L OW\nread R EH D\n"


def test_a_folder_of_outputs_spares_inputs_and_transcripts(tools, system):
    key = Path("text").read_text().split()[0]
    put({f"in/{key}.wav": KEEPSAKES["a.wav"], f"in/{key}.lab": b"Hello there.\n"})
    outcome = tools.attempt("align", "--write-word-mlf=htk:in", *ALIGN.split(), "out.h5")
    assert "recording's transcript" in outcome.err
    assert sorted(path.name for path in Path("in").iterdir()) == [f"{key}.lab", f"{key}.wav"]
    Path("in/lexicon.txt").write_text(LEXICON)
    with pytest.raises(InputError, match="is an input"), guarding(Guard()), staged_folder("in") as folder:
        (folder / "lexicon.txt").write_text(read_text("in/lexicon.txt").upper())


def test_python_writes_by_the_same_rule(tools):
    aligned = AlignedText((Interval("hi", 0.0, 1.0),), (), (), (), (), 1.0, 1.0)
    put({"a.TextGrid": KEEPSAKES["a.wav"], "b.TextGrid": KEEPSAKES["a.TextGrid"]})
    with pytest.raises(InputError, match=r"holds a recording.*overwrite=True"):
        aligned.write("a.TextGrid")
    aligned.write("a.TextGrid", overwrite=True)
    aligned.write("b.TextGrid")
    assert '"hi"' in Path("a.TextGrid").read_text() == Path("b.TextGrid").read_text()


def test_in_place_works_where_an_open_file_cannot_be_replaced(tools, system, monkeypatch):
    """As on Windows."""
    tools("splice-feats", "feats.h5", "spliced.h5")
    opened, open_path, replace = [], Path.open, Path.replace

    def remembering(path, *arguments, **options):
        opened.append(open_path(path, *arguments, **options))
        return opened[-1]

    def refusing(path, target):
        if any(not file.closed and Path(file.name).resolve() == target for file in opened):
            raise PermissionError(13, "in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "open", remembering)
    monkeypatch.setattr(Path, "replace", refusing)
    tools("splice-feats", "feats.h5", "feats.h5")
    assert Path("feats.h5").read_bytes() == Path("spliced.h5").read_bytes()
    assert not list(Path().glob(".*"))


SOURCE = {
    "source/wav.scp": b"u1 a.wav\nu2 b.wav\n",
    "source/utt2spk": b"u1 s\nu2 s\n",
    "source/text": b"u1 A\n",
}


def test_a_data_directory_deletes_nothing_in_its_folder(tools):
    others = {
        "out/text.txt": b"My notes.\n",
        "out/text.wav": KEEPSAKES["a.wav"],
        "out/utt2spk.sh": KEEPSAKES["run.sh"],
    }
    put(
        SOURCE
        | others
        | {"out/segments": b"u1 r 0 1\n", "out/segments.bak": b"older\n", "out/utt2keep": b"u1\n"}
    )
    tools("subset-data", "--utt-list=out/utt2keep", "source", "out")
    assert not Path("out/segments").exists()
    kept = {"out/segments.2.bak": b"u1 r 0 1\n", "out/segments.bak": b"older\n", "out/utt2keep.bak": b"u1\n"}
    assert {name: Path(name).read_bytes() for name in others | kept} == others | kept


def test_a_data_directory_spares_a_transcript_that_has_no_wav_scp_yet(tools):
    put(SOURCE | {"out/text": b"x1 MY ONLY COPY\n"})
    assert "would be overwritten" in tools.refuses("subset-data", "--num-utterances=2", "source", "out")
    assert Path("out/text").read_bytes() == b"x1 MY ONLY COPY\n"


@pytest.mark.parametrize(
    "grammar",
    [
        "// Mine.\ngrammar x;\npublic <a> = AB;\n",
        "/* Mine,\n and long */\n<a rule> ::= AB\n",
        "$d = AB;\n($d)\n",
    ],
)
def test_hypotheses_spare_a_grammar_however_it_opens(tools, system, grammar):
    Path("mine").write_text(grammar)
    assert "holds a grammar" in tools.refuses("decode", "model.h5", "graph.h5", "feats.h5", "mine")
    assert Path("mine").read_text() == grammar


@pytest.mark.parametrize("name", ["lm.gz", "lm.bz2", "lm.arpa.xz"])
def test_a_compressed_output_is_known_by_what_it_holds(tools, system, name):
    tools("train-lm", "--order=1", "text", name)
    tools("train-lm", "--order=2", "text", name)
    assert "\\2-grams:" in read_text(name)
    assert "holds a language model" in tools.refuses("decode", "model.h5", "graph.h5", "feats.h5", name)


def test_a_table_with_long_lines_of_numbers_is_replaced(tools, system):
    Path("pdfs").write_text("".join(f"{key} {'17 ' * 500}\n" for key in ("a", "bb", "ccc")))
    tools("align", "--write-pdfs=ark,t:pdfs", "model.h5", "lexicon", "text", "feats.h5", "ali.h5")
    assert read_table("pdfs").keys() == read_table("text").keys()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "digits",
            "\n".join(["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]),
        ),
        ("source/utt2condition", "u1 clean\nu2 noisy\n"),
    ],
)
def test_hypotheses_spare_a_word_list_and_a_data_directorys_other_tables(tools, system, name, content):
    put(SOURCE | {name: content.encode()})
    assert "would be overwritten" in tools.refuses("decode", "model.h5", "graph.h5", "feats.h5", name)
    assert Path(name).read_text() == content
