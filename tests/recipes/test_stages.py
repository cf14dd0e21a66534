"""The shared recipe functions, on a recipe whose stages only copy text."""

import subprocess
from pathlib import Path

import pytest

SCRIPT = """#!/usr/bin/env bash
# A recipe for tests.
source "{common}"
start -- "$@"
copy() {{ cat "$corpus/input" >"$out/copy"; }}
stage first copy
shout() {{
  [[ ! -e interrupt ]]
  tr a-z A-Z <"$work/first/copy" >"$out/loud"
}}
stage second shout
"""


@pytest.fixture
def run(recipes):
    Path("my corpus").mkdir()
    Path("my corpus/input").write_text("hello")
    Path("toy").mkdir()
    Path("toy/run.sh").write_text(SCRIPT.format(common=recipes.root / "recipes/common.sh"))

    def run(*arguments, code=0):
        """Returns the stages that ran, or the error."""
        command = ["bash", "toy/run.sh", "--corpus", "my corpus", "--work=a $work", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        lines = done.stderr.splitlines()
        return lines[-1] if code else [line.split()[-1] for line in lines if "up to date" not in line]

    return run


def result():
    return Path("a $work/second/loud").read_text()


def test_finished_stages_are_kept(run):
    assert run() == ["first", "second"]
    assert run() == []
    assert run("--jobs", "1") == []
    assert run("--stage", "2") == ["second"]
    assert result() == "HELLO"


def test_an_interrupted_recipe_resumes(run):
    Path("interrupt").touch()
    run(code=1)
    Path("interrupt").unlink()
    assert run() == ["second"]


def test_an_interrupted_stage_keeps_only_its_checkpoints(run):
    Path("interrupt").touch()
    run(code=1)
    for name in ("model.h5.checkpoint", "half-done"):
        Path("a $work/second", name).touch()
    Path("interrupt").unlink()
    run()
    assert {path.name for path in Path("a $work/second").iterdir()} == {"model.h5.checkpoint", "loud"}


def test_a_changed_corpus_or_option_is_noticed(run):
    run()
    Path("my corpus/input").write_text("howdy")
    assert run("--stage", "2") == ["first", "second"]
    assert result() == "HOWDY"
    assert run("--quick") == ["first", "second"]


def test_changed_audio_outside_the_corpus_is_noticed(run):
    Path("my corpus/train").mkdir()
    Path("my corpus/train/wav.scp").write_text("a far away.wav\nb cat piped.wav |\n")
    Path("far away.wav").touch()
    Path("piped.wav").touch()
    run()
    for name in ("far away.wav", "piped.wav"):
        Path(name).write_text("new")
        assert run() == ["first", "second"]


def test_an_edit_to_the_script_redoes_only_what_follows(run):
    run()
    script = Path("toy/run.sh")
    script.write_text(script.read_text().replace("a-z A-Z", "l L"))
    assert run() == ["second"]
    assert result() == "heLLo"


def test_an_edited_result_is_kept_and_a_lost_one_is_remade(run):
    run()
    Path("a $work/first/copy").write_text("mine")
    assert run() == ["second"]
    assert result() == "MINE"
    Path("a $work/second/loud").unlink()
    assert run() == ["second"]


def test_a_folder_of_the_users_is_never_replaced(run):
    Path("a $work/first").mkdir(parents=True)
    Path("a $work/first/thesis").touch()
    assert "did not make it" in run(code=1)
    assert Path("a $work/first/thesis").exists()


@pytest.mark.parametrize("arguments", [["--bogus"], ["--stage", "x"], ["--jobs=0"], ["--work"]])
def test_bad_usage_names_the_option(run, arguments):
    assert arguments[0].partition("=")[0] in run(*arguments, code=2)


def test_every_score_of_a_stage_reaches_the_results(run, recipes):
    with Path("toy/run.sh").open("a") as script:
        script.write("""
texts() { mkdir "$out/test" && echo "u a b c d" >"$out/test/text"; }
stage data texts
systems() {
  echo "u a b" >"$out/half.txt" && score "$data/test" half test half all
  echo "u A B C D" >"$out/whole.txt" && score "$data/test" whole test whole all
}
stage systems systems
report Toy
""")
    run()
    assert [(row["system"], float(row["value"])) for row in recipes.rows("a $work")] == [
        ("half", 50),
        ("whole", 0),
    ]


def test_a_public_corpus_is_reported_beside_the_published_figures(run, recipes):
    Path("toy/published.tsv").write_text((recipes.root / "recipes/an4/published.tsv").read_text())
    script = Path("toy/run.sh")
    script.write_text(
        script.read_text().replace("start --", "start --importers an4 --")
        + "stage mono record test mono all wer 10\nreport Toy\n"
    )
    run()
    assert [row["corpus"] for row in recipes.rows("a $work")] == ["an4"]
    assert "Kaldi" in Path("a $work/report.html").read_text()
