"""Whole recipes, on real speech where there is some."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

# The WER of each of AN4's systems at release f778275, on the 1,058 words of a fifth of the training speakers.
HELD_OUT_WERS = {
    "mono": 10.11,
    "tri": 9.74,
    "tri+fmllr": 7.56,
    "lda": 7.94,
    "sat": 6.99,
    "sat+fmllr": 5.10,
    "sat+fsmaplr": 5.10,
}
# In points: 15 errors. Other rounding in training can move a figure by one point, and fMLLR gains two.
MARGIN = 1.5


@pytest.mark.xdist_group("first")
def test_an4_keeps_its_accuracy_on_held_out_speakers(recipes, tools, corpora, warm):
    """The test set is left alone: a limit on it would make it a dev set."""
    tools("import-corpus", "an4", corpora / "an4", "all")
    tools("subset-data", "--exclude-fold=1/5", "all/train", "fold/train")
    tools("subset-data", "--fold=1/5", "all/train", "fold/test")
    for name in ("lexicon.txt", "lm.arpa"):
        Path("all", name).rename(Path("fold", name))
    recipes("an4/run.sh", "--corpus", "fold", "--work", "an4")
    wers = recipes.wers("an4")
    assert list(wers) == list(HELD_OUT_WERS)
    assert {row["count"] for row in recipes.rows("an4")} == {"1058"}
    assert {system: wer for system, wer in wers.items() if wer > HELD_OUT_WERS[system] + MARGIN} == {}
    assert wers["sat+fmllr"] < min(wers["sat"], wers["tri+fmllr"])


@pytest.mark.xdist_group("second")
def test_the_tutorial_runs_as_written(recipes, corpora):
    page = (recipes.root / "docs/start/tutorial.md").read_text()
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[1:]
    script = "\n".join(blocks).replace("~/an4", shlex.quote(str(corpora / "an4")))
    script = script.replace("train-gmm ", "train-gmm --iterations 8 ")
    setup = f"set -euo pipefail; PATH={shlex.quote(str(recipes.root / 'bin'))}:$PATH\n"
    done = subprocess.run(["bash", "-c", setup + script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    unadapted, adapted = map(float, re.findall(r"^%WER (\S+)", done.stdout, re.MULTILINE)[:2])
    assert adapted < unadapted < 25


@pytest.mark.xdist_group("first")
def test_adaptation_runs_at_each_amount(recipes, warm):
    recipes("adaptation/run.sh", "--quick", "--work", "amounts")
    amounts = {row["condition"] for row in recipes.rows("amounts") if row["experiment"] == "amount"}
    assert len(amounts) == 2
    for seconds in amounts:
        assert list(recipes.wers("amounts", "amount", seconds)) == [
            "none",
            "vtln",
            "fmllr",
            "fsmaplr",
            "auto",
        ]
    wers = recipes.wers("amounts", "amount", max(amounts, key=float))
    assert wers["auto"] < wers["none"]


@pytest.mark.xdist_group("second")
def test_the_joins_of_real_digits_are_found(recipes, corpora):
    recipes("alignment/run.sh", "--quick", "--corpus", corpora / "fsdd", "--work", "joins")
    assert {row["condition"]: float(row["value"]) for row in recipes.rows("joins")}["50ms"] >= 90


@pytest.mark.xdist_group("second")
def test_the_mismatch_recipe_finds_what_it_damaged(recipes, warm):
    recipes("mismatch/run.sh", "--quick", "--work", "spoilt")
    rows = [row for row in recipes.rows("spoilt") if row["experiment"] == "mismatch"]
    table = {(row["system"], row["metric"]): float(row["value"]) for row in rows}
    assert table["right", "spoken_dropped"] < 0.5
    assert table["damaged", "spoken_in_place"] > 95 and table["damaged", "unspoken_untimed"] > 80
