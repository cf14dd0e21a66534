"""The recipe that compares pretrained networks, and the normaliser that makes Whisper comparable."""

import runpy
from pathlib import Path

import pytest

NORMALISER = runpy.run_path(str(Path(__file__).parents[2] / "recipes/pretrained/normalise.py"))


def normalised(reference, hypothesis):
    wanted = NORMALISER["normalise_reference"](reference)
    return " ".join(wanted), " ".join(NORMALISER["best_reading"](hypothesis, wanted))


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("P I T T", "P-I-T-T."),
        ("P I T T", "Pitt"),
        ("RUBOUT H F SIX TWENTY TWO", "Rub out HF-622"),
        ("TWO OH ONE ZERO", "2010."),
        ("TEN ONE SIXTY EIGHT", "10168"),
        ("FOUR THOUSAND THREE HUNDRED AND EIGHTY SIX", "4,386"),
        ("JULY THIRTIETH NINETEEN SIXTY FIVE", "July 30, 1965."),
        ("NINTH OF SEPTEMBER", "9 September"),
        ("MAY TWENTY SECOND", "May 22nd"),
        ("IT'S FIVE DOLLARS", "It’s $5!"),
        ("WASH WATER", "washwater"),
        ("room 12", "ROOM TWELVE"),
        ("", "..."),
    ],
)
def test_a_way_of_writing_is_no_error(reference, hypothesis):
    wanted, said = normalised(reference, hypothesis)
    assert said == wanted


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("P I T T", "B-I-T-T", "b i t t"),
        ("ONE FIVE TWO TWO ONE", "1521", "one five two one"),
        ("FIFTEEN", "50", "fifty"),
        ("RUBOUT R", "Robout are", "robout are"),
        ("YES", "", ""),
        ("", "Thank you.", "thank you"),
    ],
)
def test_a_wrong_word_stays_wrong(reference, hypothesis, expected):
    assert normalised(reference, hypothesis)[1] == expected


def test_an_unknown_system_is_refused(recipes):
    done = recipes.attempt("pretrained/run.sh", "--systems", "mfcc,wisper")
    assert (done.returncode, "there is no system wisper" in done.stderr) == (2, True)


@pytest.mark.slow
def test_systems_run_apart_share_one_table(recipes, corpora, real_checkpoint, warm):
    options = ("--quick", "--corpus", corpora / "an4", "--work", "table")
    recipes("pretrained/run.sh", *options, "--systems", "network")
    table = recipes("pretrained/run.sh", *options, "--systems=mfcc").stdout
    assert [line.split(" | ")[:2] for line in table.splitlines()[2:]] == [
        [f"| {condition}", system] for condition in ("clean", "noise") for system in ("network", "mfcc")
    ]
    clean, noisy = (recipes.wers("table", "plain", condition) for condition in ("clean", "noise"))
    assert max(clean.values()) < 30
    assert noisy["mfcc"] > clean["mfcc"]
    assert all(float(row["value"]) > 0 for row in recipes.rows("table") if row["metric"] == "cpu-seconds")
