"""The lower bounds in pyproject.toml are the versions that were tested."""

import io
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

from speechkit.cli import console
from speechkit.runtime.progress import track

HERE = Path(__file__).parent


def versions(lines, operator):
    """The version that follows `operator` in each requirement, or None, by the name of the package."""
    return {
        wanted.name: next((Version(s.version) for s in wanted.specifier if s.operator == operator), None)
        for wanted in map(Requirement, lines)
    }


def test_each_bound_is_the_lowest_version_that_was_tested():
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]
    bounds = versions([*project["dependencies"], *project["optional-dependencies"]["cluster"]], ">=")
    tested = [line for line in (HERE / "lowest.txt").read_text().splitlines() if not line.startswith("#")]
    assert bounds == versions(tested, "=="), "mend lowest.txt, and run tests/versions/run.sh lowest"


def test_the_installed_tqdm_draws_a_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(console, "_BAR_DELAY", 0)
    with console.attach_console("tool"):
        assert list(track("abc", "letters", 3)) == ["a", "b", "c"]
    assert "letters" in terminal.getvalue()
