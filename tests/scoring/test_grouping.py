import csv
from pathlib import Path

import pytest

CONDITIONS = ["10", "clean", "-6", "3"]
BY_CONDITION = ["--utt2condition=utt2condition", "--utt2uniq=utt2uniq"]


def write(conditions):
    """Each noisy version of a sentence has the same errors, and the clean one has none."""
    tables = {
        "ref": lambda number, condition: "A B C",
        "hyp": lambda number, condition: "A B C"[2 * (number % 3) * (condition != "clean") :],
        "other": lambda number, condition: "A B C"[2 * (number % 4) :],
        "utt2condition": lambda number, condition: condition,
        "utt2uniq": lambda number, condition: f"u{number}",
    }
    for name, value in tables.items():
        Path(name).write_text("".join(f"u{n}_{c} {value(n, c)}\n" for n in range(12) for c in conditions))


def scored(tools, *options):
    tools(
        "compute-wer", "--write-results=r", "--compare=other", "--write-comparison=c", *options, "ref", "hyp"
    )
    return [list(csv.DictReader(Path(name).read_text().splitlines(), delimiter="\t")) for name in "rc"]


def test_each_condition_scores_as_it_would_alone(tools):
    write(CONDITIONS)
    together = scored(tools, *BY_CONDITION, "--condition=noisy")
    for rows in together:
        assert [row["condition"] for row in rows] == ["-6", "3", "10", "noisy", "clean"]
    for place, name, members in [(0, "-6", ["-6"]), (3, "noisy", ["-6", "3", "10"]), (4, "clean", ["clean"])]:
        write(members)
        assert scored(tools, "--utt2uniq=utt2uniq", "--condition", name) == [
            [rows[place]] for rows in together
        ]


def test_copies_of_an_utterance_add_no_confidence(tools):
    write(["0"])
    (once,), (test_once,) = scored(tools)
    write(["0", "1", "2", "3"])
    (grouped,), (test_grouped,) = scored(tools, "--utt2uniq=utt2uniq")
    (naive,), _ = scored(tools)
    assert (grouped["low"], grouped["high"]) == (once["low"], once["high"])
    assert float(naive["low"]) > float(once["low"])
    for column in ("p_bootstrap", "p_t_test"):
        assert float(test_grouped[column]) == pytest.approx(float(test_once[column]))


def test_refusals(tools):
    write(CONDITIONS)
    line = ["compute-wer", "--write-results=r", "ref", "hyp"]
    assert "already has" in tools.refuses(*line, *BY_CONDITION, "--condition=clean", code=2)
    assert "not `utterance condition`" in tools.refuses(*line, "--utt2condition=ref")
    Path("utt2uniq").write_text("u0_3 u0\n")
    assert "gives no original for u0_-6" in tools.refuses(*line, *BY_CONDITION)
