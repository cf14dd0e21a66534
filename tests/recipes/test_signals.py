"""A signal to a recipe ends all its tools and no other process, and the recipe resumes later."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests import toy
from tests.processes import PATIENCE, needs_proc, running_in_group, started, wait_until

pytestmark = needs_proc

SCRIPT = """#!/usr/bin/env bash
source "{common}"
start -- "$@"
stage first touch "$work/first/done"
piped() {{
  local table=ark:in.ark
  if [[ -e stuck ]]; then
    table='ark:cat in.ark; touch begun; sleep 1000 |'
    sleep 1000 &
  fi
  (copy-archive "$table" - | copy-archive - "$out/copy.h5")
}}
stage second piped
"""
# On a file system that is mounted noexec, no mode makes a file a program.
INSTALLED = """
import os, pathlib, runpy
from speechkit.cli.tools import recipe
recipe._RECIPES = pathlib.Path("recipes").absolute()
os.chmod = lambda *_, **__: None
runpy.run_module("speechkit", run_name="__main__")
"""
SCRIPT_ALONE = ["bash", "recipes/quickstart/run.sh", "--work=work"]
THROUGH_TOOL = [sys.executable, "-c", INSTALLED, "recipe", "quickstart", "--work=work"]


@pytest.fixture(autouse=True)
def toy_recipe(recipes, monkeypatch):
    Path("recipes/quickstart").mkdir(parents=True)
    Path("recipes/quickstart/run.sh").write_text(SCRIPT.format(common=recipes.root / "recipes/common.sh"))
    Path("in.ark").write_text("u [\n 1 2 ]\n")
    Path("tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("tmp").absolute()))


@pytest.mark.parametrize(
    ("command", "number", "code"),
    [
        (SCRIPT_ALONE, signal.SIGTERM, -signal.SIGTERM),
        (SCRIPT_ALONE, signal.SIGINT, -signal.SIGINT),
        (THROUGH_TOOL, signal.SIGHUP, 129),
    ],
)
def test_a_stopped_recipe_leaves_nothing_running_and_resumes(command, number, code):
    Path("stuck").touch()
    with started(["sleep", "1000"]) as neighbour, started(command, neighbour.pid) as recipe:
        wait_until(lambda: Path("begun").exists() or recipe.poll() is not None)
        recipe.send_signal(number)
        assert recipe.wait(PATIENCE) == code
        assert running_in_group(neighbour.pid) == {neighbour.pid}
    assert os.listdir("tmp") == os.listdir("work/second") == []  # noqa: PTH208

    Path("stuck").unlink()
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "first is up to date" in again.stderr
    assert Path("work/second/copy.h5").exists()


def test_ctrl_c_at_a_terminal_reaches_the_whole_group():
    Path("stuck").touch()
    with started(THROUGH_TOOL, stderr=subprocess.PIPE) as recipe:
        wait_until(lambda: Path("begun").exists() or recipe.poll() is not None)
        os.killpg(recipe.pid, signal.SIGINT)
        assert recipe.wait(PATIENCE) == -signal.SIGINT
        assert running_in_group(recipe.pid) == set()
        assert b"error" not in recipe.stderr.read()
    assert list(Path("work/second").iterdir()) == []


def test_an_installed_recipe_needs_no_program_in_tmpdir(monkeypatch):
    monkeypatch.setenv("SPEECHKIT_BIN", "nowhere")  # an installation has no bin/
    subprocess.run(THROUGH_TOOL, check=True)
    table = subprocess.check_output([*toy.COMMAND, "copy-archive", "work/second/copy.h5", "ark,t:-"])
    assert table.split() == [b"u", b"[", b"1.0", b"2.0", b"]"]
