import random
import re
import shutil
import subprocess

import kaldialign
import pytest

from speechkit.scoring.edits import align_words, count_edits

rng = random.Random(0)
# Few distinct words make many ties, which is where the two rules are easy to get wrong.
CASES = [[rng.choices("abcde", k=rng.randrange(15)) for _ in range(2)] for _ in range(3000)]


def edits(reference, hypothesis, **rule):
    pairs = align_words(reference, hypothesis, **rule)
    assert [said for said, _ in pairs if said] == reference
    assert [heard for _, heard in pairs if heard] == hypothesis
    counts = count_edits(pairs)
    assert (counts.words, counts.wrong_utterances) == (len(reference), reference != hypothesis)
    return counts.substitutions, counts.deletions, counts.insertions


def test_the_alignment_has_kaldis_counts():
    for reference, hypothesis in CASES:
        kaldi = kaldialign.edit_distance(reference, hypothesis)
        assert edits(reference, hypothesis) == (kaldi["sub"], kaldi["del"], kaldi["ins"])


def test_the_two_rules_can_differ_in_the_total():
    reference, hypothesis = list("abcxy"), list("xydef")
    assert edits(reference, hypothesis) == (5, 0, 0)
    assert edits(reference, hypothesis, sclite=True) == (0, 3, 3)


def test_counts_equal_those_of_sclite_itself(tmp_path):
    sclite = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    if not shutil.which(sclite[0]):
        pytest.skip("needs NIST's sclite: install Debian's sctk")
    for side, name in enumerate(["ref", "hyp"]):
        (tmp_path / name).write_text(
            "".join(f"{' '.join(case[side])} (s_{n})\n" for n, case in enumerate(CASES))
        )
    command = [*sclite, "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "spu_id", "-o", "pra", "stdout"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"id: \(s_(\d+)\)\nScores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", printed)
    assert len(found) == len(CASES)
    for number, *counts in found:
        assert edits(*CASES[int(number)], sclite=True) == tuple(map(int, counts))
