"""--utt-list gives what scoring files that hold only those utterances gives."""

from pathlib import Path

import pytest

REFERENCE = "a ONE TWO\nb THREE\nc FOUR FIVE\nd SIX\n"
SYSTEMS = {
    "compute-wer": ("a ONE\nb THREE\nc FOUR OH\nz OH\n", "a ONE TWO\nb TREE\nc FOUR FIVE\nd SIX\n"),
    "compute-accuracy": (
        "a 1 0 ONE\na 2 -1 ONE TWO\nb 1 0 THREE\nc 1 0 FOUR\nz 1 0 OH\n",
        "a 1 0 ONE TWO\nb 1 0 TREE\nc 1 0 FOUR FIVE\nd 1 0 SIX\n",
    ),
}


@pytest.fixture(params=SYSTEMS)
def tool(request, tools):
    for name, text in zip(("ref", "hyp", "other"), (REFERENCE, *SYSTEMS[request.param]), strict=True):
        Path(name).write_text(text)
        Path(f"{name}.ab").write_text("".join(line for line in text.splitlines(True) if line[0] in "ab"))
    return request.param


def test_unlisted_utterances_are_left_out_without_a_warning(tools, tool):
    Path("list").write_text("b speaker\na\n")
    labels = ("--corpus=toy", "--baseline=other", "--system=new")
    listed = tools(tool, *labels, "--utt-list=list", "--compare=other", "--write-results=1.tsv", "ref", "hyp")
    cut = tools(tool, *labels, "--compare=other.ab", "--write-results=2.tsv", "ref.ab", "hyp.ab")
    assert listed.out == cut.out and listed.err == ""
    assert Path("1.tsv").read_text() == Path("2.tsv").read_text()


def test_a_listed_utterance_without_a_hypothesis_counts_as_wrong(tools, tool):
    Path("list").write_text("b\nd\n")
    outcome = tools(tool, "--utt-list=list", "ref", "hyp")
    assert " 50.00 [ 1 / 2" in outcome.out and "(d)" in outcome.err


def test_a_listed_utterance_without_a_reference_is_named(tools, tool):
    Path("list").write_text("b\nz\n")
    outcome = tools(tool, "--utt-list=list", "ref", "hyp")
    assert "/ 1" in outcome.out and "(z)" in outcome.err


@pytest.mark.parametrize(
    ("text", "fault"), [("", "lists no utterance"), ("y\n", "lists no utterance"), ("d\n", "shares no")]
)
def test_a_list_that_leaves_nothing_to_score_is_refused(tools, tool, text, fault):
    Path("list").write_text(text)
    assert fault in tools.refuses(tool, "--utt-list=list", "ref", "hyp")
