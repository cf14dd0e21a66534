import json
import os
import re
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path

import click
import pytest

from speechkit.cli.command import option_group, tool
from speechkit.cli.main import TOOL_GROUPS, tool_names, toolbox
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.runtime.settings import legacy_encoding
from tests import toy


@dataclass(frozen=True, kw_only=True)
class Knobs(Options):
    frame_length: float = option(25.0, "In ms.", above=0)
    use_energy: bool = option(False, "A switch.")
    window: str = option("povey", "A choice.", choices=("povey", "hamming"))


@tool("probe --use-energy out")
@click.argument("target")
@option_group("knobs", Knobs)
def probe(target, knobs):
    Path(target).write_text(json.dumps(asdict(knobs)))


def settings(*arguments):
    probe.main([*arguments, "an_output"], standalone_mode=False)
    return list(json.loads(Path("an_output").read_text()).values())


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", [25, False, "povey"]),
        ("--use-energy", [25, True, "povey"]),
        ("--use_energy=true --frame_length 20", [20, True, "povey"]),
        ("--use-energy false", [25, False, "povey"]),
        ("--config a.conf", [10, True, "hamming"]),
        ("--frame-length=30 --config=a.conf --use-energy=false", [30, False, "hamming"]),
        ("--config a.conf --config b.conf", [15, True, "hamming"]),
    ],
)
def test_options_come_from_the_command_line_then_the_config(tools, arguments, expected):
    Path("a.conf").write_text("# a note\n\n--frame_length=10  # ms\n--use-energy\n --window = hamming\n")
    Path("b.conf").write_text("--frame-length=15\r\n", encoding="utf-16")
    assert settings(*arguments.split()) == expected


@pytest.mark.parametrize(
    "text",
    [
        "--frame-length=\"10\"  # ms\n--window='hamming'",
        "\u2014frame-length=10\n\u2013window=\u201cHamming\u201d",
        "--frame-length=\uff11\uff10\n--window=\uff48amming",
    ],
)
def test_a_config_may_be_as_an_editor_leaves_it(tools, text):
    Path("a.conf").write_text(text, encoding="utf-8")
    assert settings("--config=a.conf") == [10, False, "hamming"]


def test_a_configs_values_are_checked_like_any_other(tools):
    Path("a.conf").write_text("--frame-length=0\n")
    with pytest.raises(OptionError, match=r"--frame-length is 0\.0, but must be above 0"):
        settings("--config=a.conf")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--bean=3", "has no option --bean"),
        ("beam=3", "write --name=value"),
        ("--beam 3", "write --name=value"),
        ("--beam", "has no value"),
        ("--utt2spk=a --beam=3", "several options"),
        ("--beam=wide", "not a valid float"),
        ("--allow-partial=perhaps", "not a valid boolean"),
        ("--config=a.conf", "has no option --config"),
    ],
)
def test_a_fault_in_a_config_names_its_line(tools, line, message):
    Path("a.conf").write_text(f"--lm-weight=3\n{line}\n")
    said = tools.refuses("decode", "--config=a.conf", "model", "graph", "features", "hyp", code=2)
    assert "a.conf, line 2" in said and message in said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("decod a b c d", "decod"),
        ("decode a b c", "Missing argument"),
        ("decode a b c d e", "extra argument"),
        ("decode --bean=3 a b c d", "--bean"),
        ("decode --beam=nan a b c d", "--beam"),
        ("decode --max-failed=nan a b c d", "--max-failed"),
        ("decode --jobs=0 a b c d", "--jobs"),
        ("decode a b c d --config", "--config"),
        ("align --encoding=klingon a b c d e", "klingon"),
        ("train-gmm --leaves=9 a b c d", "needs --alignment"),
    ],
)
def test_bad_usage_is_one_line_and_exit_2(tools, line, message):
    assert message in tools.refuses(*line.split(), code=2)


@pytest.mark.parametrize("name", tool_names())
def test_every_tool_is_listed_and_has_an_example_of_its_own_options(tools, name):
    assert re.search(rf"^  {name} +\S", tools("--help").out, re.MULTILINE)
    _, heading, example = tools(name, "--help").out.partition("Example:\n")
    assert heading
    commands = [shlex.split(part, comments=True) for part in re.split(r"[|\n]", example.replace("\\\n", ""))]
    commands = [words[1:] if words[:1] == ["speechkit"] else words for words in commands]
    own = [words[1:] for words in commands if words[:1] == [name]]
    assert own
    command = toolbox.get_command(None, name)
    known = {flag for parameter in command.params for flag in parameter.opts}
    if all(parameter.nargs > 0 for parameter in command.params):  # otherwise it hands its options on
        assert {word.partition("=")[0] for words in own for word in words if word[:2] == "--"} <= known


def test_every_tool_is_in_exactly_one_group_and_whole_jobs_come_first(tools):
    assert sorted(name for names in TOOL_GROUPS.values() for name in names.split()) == tool_names()
    page = tools("--help").out
    assert re.findall(r"^(\S.*):$", page, re.MULTILINE) == ["Options", *TOOL_GROUPS]
    listed = re.findall(r"^  ([a-z0-9-]+)  ", page.partition("Whole jobs:")[2], re.MULTILINE)
    assert listed[:3] == ["align-corpus", "transcribe", "recipe"] and sorted(listed) == tool_names()


def test_bin_has_a_link_for_each_tool_and_no_other():
    links = {path.name: str(path.readlink()) for path in (toy.ROOT / "bin").iterdir() if path.is_symlink()}
    assert links == dict.fromkeys(tool_names(), "speechkit")
    assert os.access(toy.ROOT / "bin" / "speechkit", os.X_OK)


def test_encoding_applies_to_option_files_and_ends_with_the_tool(tools):
    Path("a.conf").write_text("# 窓\n--frame-length=oops\n", encoding="shift_jis")
    line = ("compute-mfcc", "--config=a.conf", "data", "out.h5")
    assert "line 2: --frame-length" in tools.refuses(*line, "--encoding", "shift_jis", code=2)
    assert legacy_encoding.get() is None
    assert re.search("a.conf, line 1: .*--encoding", tools.refuses(*line))
    assert re.search("--encoding.*klingon is not", tools.refuses(*line, "--encoding=klingon", code=2))


def test_an_option_that_may_be_repeated_may_be_in_a_config(tools):
    Path("a.conf").write_text("--image=a.png\n--image=b.png\n")
    report = toolbox.get_command(click.Context(toolbox), "make-report")
    with report.make_context("make-report", ["--config=a.conf", "results", "report.html"]) as context:
        assert context.params["image"] == ("a.png", "b.png")
