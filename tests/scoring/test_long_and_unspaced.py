"""compute-wer on very long lines, on text without spaces, and on lines without ids."""

import tracemalloc
from pathlib import Path

import kaldialign
import numpy as np
import pytest

from speechkit.scoring import edits


def scored(tools, reference, hypothesis, *options):
    Path("ref").write_text(reference, encoding="utf-8")
    Path("hyp").write_text(hypothesis, encoding="utf-8")
    return tools.attempt("compute-wer", *options, "ref", "hyp")


@pytest.mark.parametrize("seed", range(40))
def test_a_table_in_parts_breaks_ties_as_the_whole_one_does(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    reference, hypothesis = (list(map(str, rng.integers(0, 3, rng.integers(0, 60)))) for _ in range(2))
    as_sclite = edits.align_words(reference, hypothesis, sclite=True)
    monkeypatch.setattr(edits, "_MOST_CELLS", -1)
    monkeypatch.setattr(edits, "_PARTS", 3)
    assert edits.align_words(reference, hypothesis) == kaldialign.align(reference, hypothesis, edits.GAP)
    assert edits.align_words(reference, hypothesis, sclite=True) == as_sclite


@pytest.mark.parametrize("sclite", [False, True])
def test_a_long_line_needs_little_memory(monkeypatch, sclite):
    monkeypatch.delattr(kaldialign, "align")  # whose memory would not be traced
    reference = [f"w{n}" for n in range(8000)]
    hypothesis = ["extra", *("wrong" if n % 100 == 50 else word for n, word in enumerate(reference[:-3]))]
    tracemalloc.start()
    counts = edits.count_edits(edits.align_words(reference, hypothesis, sclite=sclite))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (counts.insertions, counts.deletions, counts.substitutions) == (1, 3, 80)
    assert peak < 12e6  # the whole table has 64 million cells


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "line"),
    [
        ("今日は晴れです", "明日は晴れです", (), "%CER 14.29 [ 1 / 7, 0 ins, 0 del, 1 sub ]"),
        ("今日は晴れです。", "今日 は\u3000晴れ です", ("--ignore-punctuation",), "%CER 0.00 [ 0 / 7,"),
        ("ที่นี่", "ทีนี่", (), "%CER 50.00 [ 1 / 2,"),
        ("The cat", "the cut", ("--ignore-case",), "%CER 16.67 [ 1 / 6,"),
    ],
)
def test_characters_are_counted_without_spaces(tools, reference, hypothesis, options, line):
    outcome = scored(
        tools, f"u1 {reference}", f"u1 {hypothesis}", "--characters", "--write-results=r", *options
    )
    assert outcome.out.startswith(line) and not outcome.err
    assert "\tcer\t" in Path("r").read_text()


def test_only_text_without_spaces_is_pointed_to_characters(tools):
    assert "--characters" in scored(tools, "u1 今日は晴れです", "u1 明日は晴れです").err
    assert "--characters" in scored(tools, "u1 今日 は 晴れ です", "u1 今日は晴れです").err
    assert not scored(tools, "u1 今日 は 晴れ です", "u1 明日 は 晴れ です").err


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("the cat sat\na dog ran\n", "the cat sat\nmy dog ran\n"),
        ("the cat sat\nthe dog ran\n", "the cat sat\nthe dog run\n"),
        ("one two three four five six\n", "won two three four five six"),
        ("It's 1 cat\n\n2 dogs ran\nno\n", "It's 1 cat\n\n2 dogs ran\nno"),
    ],
)
def test_lines_without_ids_are_noticed_and_can_be_paired_by_number(tools, reference, hypothesis):
    assert "--plain" in scored(tools, reference, hypothesis).err
    errors = sum(a != b for a, b in zip(reference.split(), hypothesis.split(), strict=True))
    assert f"[ {errors} / {len(reference.split())}," in scored(tools, reference, hypothesis, "--plain").out


def test_plain_lines_must_pair_up(tools):
    outcome = scored(tools, "a b\nc d\ne\n", "a b\ne\n", "--plain")
    assert outcome.code == 1 and "ref has 3 lines and hyp 2" in outcome.err
    assert "[ 1 / 3, 0 ins, 1 del" in scored(tools, "a b\nc\n", "a b\n\n\n", "--plain").out
