"""What a user gets from pip: a wheel or a git URL, in a clean environment far from the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def call(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def wheel(root):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", root)
    return next(Path("dist").glob("*.whl"))


def git_url(root):
    if not (root / ".git").exists() or shutil.which("git") is None:
        pytest.skip("needs git, and a clone to install from")
    return f"git+{root.as_uri()}"


@pytest.mark.parametrize(
    ("source", "options"),
    [
        pytest.param(wheel, [], marks=pytest.mark.xdist_group("first")),
        pytest.param(git_url, ["--quick"], marks=pytest.mark.xdist_group("second")),
    ],
)
def test_the_quickstart_runs_from_an_installation(recipes, monkeypatch, source, options):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    call(sys.executable, "-m", "venv", "my env")
    call("my env/bin/python", "-m", "pip", "install", "--no-compile", source(recipes.root))
    assert not Path("my env/bin/align").exists()
    assert not list(Path("my env").glob("lib/*/site-packages/torch"))

    table = call("my env/bin/speechkit", "recipe", "quickstart", *options)

    assert "synthetic" in table.lower()
    assert {row["corpus"] for row in recipes.rows("exp/quickstart")} == {"synthetic"}
    wers = recipes.wers("exp/quickstart")
    assert list(wers) == ["mono", "tri", "tri+fmllr"]
    assert 0 < wers["tri+fmllr"] < wers["tri"] < 50
    assert "tri+fmllr" in Path("exp/quickstart/report.html").read_text()
    words = [line.split()[4] for line in Path("exp/quickstart/align/out/words.ctm").read_text().splitlines()]
    assert words == Path("exp/quickstart/align/talk.txt").read_text().split()
    shutil.rmtree("my env")
