"""Start-up time goes to imports, so these tests watch which are made."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from speechkit.cli.help_pages import HelpPages
from speechkit.cli.main import tool_names
from speechkit.runtime import cache
from tests import toy

SLOW = {"numba", "llvmlite", "matplotlib", "torch", "dask", "distributed", "tqdm"}
SLOW |= {"transformers", "huggingface_hub"}
SLOW |= {f"scipy.{name}" for name in ("fft", "linalg", "ndimage", "optimize", "signal", "sparse", "special")}


def started(*arguments):
    """What a command prints, and the modules that it imports."""
    script = (
        "import sys, speechkit.__main__ as m\ntry: m.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    return done.stdout, set(done.stderr.split())


@pytest.fixture(autouse=True)
def _own_cache(tools, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.realpath("cache"))
    monkeypatch.setenv("COLUMNS", "100")


def test_the_list_of_tools_imports_none_of_them():
    page, modules = started("--help")
    assert "compute-mfcc" in page
    assert not {"numpy", "speechkit.cli.tools"} & modules


def test_no_tool_imports_a_slow_library_to_start_and_help_is_kept(tools):
    page, modules = started("decode", "--help")
    assert {f"speechkit.cli.tools.{name.replace('-', '_')}" for name in tool_names()} <= modules
    assert not SLOW & modules
    assert page == tools("decode", "--help").out

    page, modules = started("compute-lpc", "-h")
    assert not {"numpy", "click"} & modules
    assert page == tools("compute-lpc", "--help").out


def test_help_is_the_same_on_any_machine_and_in_any_environment(tools, monkeypatch):
    """Or a kept page would be stale."""
    pages = {name: tools(name, "--help").out for name in tool_names()}
    for name, value in {"JOBS": "77", "MEMORY": "77G", "NO_COMMANDS": "1", "SCHEDULER": "here.json"}.items():
        monkeypatch.setenv(f"SPEECHKIT_{name}", value)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(77), raising=False)
    assert pages == {name: tools(name, "--help").out for name in tool_names()}


def test_kept_help_follows_the_sources_and_the_terminal(capfd, monkeypatch):
    source = Path("package/tools/probe.py")
    source.parent.mkdir(parents=True)
    source.write_text("first")
    monkeypatch.setattr(cache, "PACKAGE", Path("package").resolve())
    HelpPages().save({"probe": "its page\n"})
    assert HelpPages().show("probe") and not HelpPages().show("another")
    assert capfd.readouterr().out == "its page\n"
    with monkeypatch.context() as narrow:
        narrow.setenv("COLUMNS", "70")
        assert not HelpPages().show("probe")

    pages = HelpPages()
    source.write_text("second")  # while the pages are being written
    pages.save({"probe": "its old page\n"})
    assert not HelpPages().show("probe")


@pytest.mark.skipif(
    Path(sys.prefix).resolve() != (toy.ROOT / ".venv").resolve(),
    reason="the launcher would install an environment",
)
def test_the_launcher_finds_its_checkout_through_links():
    for name in ("speechkit", "recipe"):
        Path(name).symlink_to(toy.ROOT / "bin" / name)
    assert "version" in subprocess.run(["./speechkit", "--version"], capture_output=True, text=True).stdout
    assert (
        "recipe: error: Missing argument"
        in subprocess.run(["./recipe"], capture_output=True, text=True).stderr
    )
