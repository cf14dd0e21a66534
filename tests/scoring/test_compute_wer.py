import csv
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def files(tools):
    Path("ref").write_text("a1 ONE TWO THREE\na2 FOUR\nb1 FIVE SIX\n")
    Path("hyp.txt").write_text("b1 FIVE SEX OH\na2 FOUR\na1 ONE THREE\n")
    Path("partial").write_text("a1 ONE TWO THREE\na2 FOUR\n")
    Path("utt2spk").write_text("a1 a\na2 a\nb1 b\n")


def only_row(name):
    (row,) = csv.DictReader(Path(name).read_text().splitlines(), delimiter="\t")
    return row


@pytest.mark.parametrize(
    "arguments", [["ref", "hyp.txt"], ["--text", "--mode=strict", "ark:ref", "ark,p:hyp.txt"]]
)
def test_it_prints_kaldis_lines(tools, arguments):
    outcome = tools("compute-wer", *arguments)
    assert outcome.out.startswith(
        "%WER 50.00 [ 3 / 6, 1 ins, 1 del, 1 sub ]\n"
        "%SER 66.67 [ 2 / 3 ]\n"
        "Scored 3 sentences, 0 not present in hyp.\n"
        "95% interval "
    )
    assert outcome.err == ""


def test_a_missing_hypothesis_counts_as_errors_unless_the_mode_says_otherwise(tools):
    outcome = tools("compute-wer", "ref", "partial")
    assert "%WER 33.33 [ 2 / 6, 0 ins, 2 del, 0 sub ] [PARTIAL]\n" in outcome.out
    assert "b1" in outcome.err
    present = tools("compute-wer", "--mode=present", "ref", "partial").out
    assert "[ 0 / 4," in present
    assert "Scored 2 sentences, 1 not present in hyp." in present
    assert "b1" in tools.refuses("compute-wer", "--mode=strict", "ref", "partial")


def test_a_hypothesis_without_a_reference_is_named_and_not_scored(tools):
    outcome = tools("compute-wer", "partial", "ref")
    assert "[ 0 / 4," in outcome.out
    assert "b1" in outcome.err


@pytest.mark.parametrize(
    ("first", "flags"),
    [
        ("one two three", "--ignore-case"),
        ("ONE, TWO — “THREE”.", "--ignore-punctuation"),
        ("One, two, three!", "--ignore-case --ignore-punctuation"),
    ],
)
def test_case_and_punctuation_count_but_the_warning_gives_the_cure(tools, first, flags):
    Path("typed").write_text(f"a1 {first}\na2 FOUR\nb1 FIVE SIX\n", encoding="utf-8")
    outcome = tools("compute-wer", "typed", "ref")
    assert "%WER 0.00" not in outcome.out
    assert outcome.err.endswith(f"add {flags}\n")
    outcome = tools("compute-wer", *flags.split(), "typed", "ref")
    assert "%WER 0.00 [ 0 / 6," in outcome.out
    assert outcome.err == ""


def test_sclite_has_its_own_costs_and_ignores_case(tools):
    Path("r").write_text("u A B C X Y\n")
    Path("h").write_text("u x y d e f\n")
    assert "[ 6 / 5, 3 ins, 3 del, 0 sub ]" in tools("compute-wer", "--sclite", "r", "h").out


def test_speakers_are_listed_and_only_one_line_says_wer(tools):
    printed = tools("compute-wer", "--utt2spk", "utt2spk", "--compare", "ref", "ref", "hyp.txt").out
    assert [line.split() for line in printed.splitlines()[-2:]] == [
        ["a", "2", "4", "0", "1", "0", "25.00"],
        ["b", "1", "2", "1", "0", "1", "100.00"],
    ]
    assert printed.count("WER") == 1


def test_errors_are_aligned(tools):
    tools("compute-wer", "--write-errors", "errors", "ref", "hyp.txt")
    listing = Path("errors").read_text()
    assert "a1  ref  ONE  TWO  THREE\na1  hyp  ONE  ***  THREE\na1  op   C    D    C\n" in listing
    assert "a2" not in listing


def test_rows_carry_their_labels(tools):
    labels = ["--corpus", "an4", "--experiment", "dev", "--condition", "-6"]
    outputs = ["--write-results", "row.tsv", "--write-comparison", "test.tsv"]
    tools("compute-wer", *labels, *outputs, "--compare", "ref", "--baseline", "oracle", "ref", "hyp.txt")
    row, test = only_row("row.tsv"), only_row("test.tsv")
    assert " ".join(row) == "corpus experiment system condition metric value low high count"
    assert list(row.values())[:6] == ["an4", "dev", "hyp", "-6", "wer", "50"]
    assert float(row["low"]) < 50 < float(row["high"])
    assert row["count"] == "6"
    assert (test["system"], test["baseline"], test["difference"]) == ("hyp", "oracle", "50")


def test_one_utterance_gives_no_interval_and_no_test(tools):
    Path("one").write_text("u A B\n")
    assert "interval" not in tools("compute-wer", "--write-results", "row.tsv", "one", "one").out
    assert only_row("row.tsv")["low"] == ""
    assert "two utterances" in tools.refuses("compute-wer", "--compare", "one", "one", "one")


def test_systems_scored_on_different_utterances_are_not_paired(tools):
    outcome = tools.attempt("compute-wer", "--mode=present", "--compare", "partial", "ref", "hyp.txt")
    assert (outcome.code, outcome.out) == (1, "")
    assert "same utterances" in outcome.err


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", ["ref", "bad"], "holds no utterances"),
        ("z9 ONE\n", ["ref", "bad"], "shares no utterance"),
        ("a1\na2\nb1\n", ["bad", "ref"], "no words"),
        ("ONE TWO (a1)\nFOUR (a2)\n", ["bad", "bad"], "ids last"),
        ("a1 a\n", ["--utt2spk", "bad", "ref", "ref"], "no speaker for a2, b1"),
        ("", ["--write-errors", "no/such", "ref", "ref"], "folder does not exist"),
    ],
)
def test_bad_input_is_one_line_and_no_output(tools, content, arguments, message):
    Path("bad").write_text(content)
    assert message in tools.refuses("compute-wer", "--write-results", "row.tsv", *arguments)


def test_a_comparison_needs_a_second_system(tools):
    assert "--compare" in tools.refuses("compute-wer", "--write-comparison", "x", "ref", "ref", code=2)


def test_it_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "speechkit", "compute-wer", "ref", "hyp.txt"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not {"scipy", "matplotlib", "numba", "h5py"} & set(imports.split())
