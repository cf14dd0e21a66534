import ctypes
import importlib
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from speechkit.runtime import cache

SOURCES = {
    "outer": """
from loops import middle
from loops.numbers import SCALE
from speechkit.runtime.compiling.kernels import kernel
@kernel
def total(x):
    return SCALE * middle.twice(x)
""",
    "middle": """
from loops.inner import step
from speechkit.runtime.compiling.kernels import vector_kernel
@vector_kernel
def twice(x):
    return step(step(x))
""",
    "inner": """
from speechkit.runtime.compiling.kernels import intrinsic
@intrinsic
def step(typing, x):
    return x(x), lambda context, code, signature, values: code.add(values[0], values[0].type(1))
""",
    "numbers": "SCALE = 10\n",
}


def write_loops(folder):
    (folder / "loops").mkdir()
    for name, text in SOURCES.items():
        (folder / "loops" / f"{name}.py").write_text(text)


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Imports the kernel as a new process would. Gives its answer for 5, and whether it was compiled."""
    write_loops(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))

    def run():
        try:
            total = importlib.import_module("loops.outer").total
            assert pickle.loads(pickle.dumps(total)) is total
            return total(5), bool(total.stats.cache_misses)
        finally:
            for name in ["loops", *(f"loops.{name}" for name in SOURCES)]:
                sys.modules.pop(name, None)

    return run


def test_a_kernel_is_compiled_again_when_anything_in_it_changes(afresh):
    assert [afresh(), afresh()] == [(70, True), (70, False)]
    Path("loops/inner.py").write_text(SOURCES["inner"].replace("type(1)", "type(2)"))
    assert [afresh(), afresh()] == [(90, True), (90, False)]
    Path("loops/numbers.py").write_text("SCALE = 20\n")
    assert [afresh(), afresh()] == [(180, True), (180, False)]
    assert len(list(Path("kept").rglob("loops.*"))) == 2  # nothing stale is left


def test_a_damaged_cache_is_replaced(afresh):
    afresh()
    (stored,) = Path("kept").rglob("loops.outer.*")
    stored.write_bytes(stored.read_bytes()[:-1])
    assert [afresh(), afresh()] == [(70, True), (70, False)]


def without_roots_rights():
    if os.geteuid() == 0:
        drop_capability, override_permissions = 24, 1
        assert ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0) == 0


def test_a_read_only_installation(tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    shutil.copytree(cache.PACKAGE / "runtime", site / "speechkit/runtime", ignore=lambda *_: ["__pycache__"])
    shutil.copy(cache.PACKAGE / "__init__.py", site / "speechkit")
    write_loops(site)
    for folder in (site, *site.iterdir()):
        folder.chmod(0o555)

    def said(**variables):
        script = "import logging, loops.outer; logging.basicConfig(); logging.getLogger('speechkit')"
        done = subprocess.run(
            [sys.executable, "-c", script + ".setLevel('INFO'); assert loops.outer.total(5) == 70"],
            cwd=site,
            env={"PATH": os.environ["PATH"], **{name: str(value) for name, value in variables.items()}},
            preexec_fn=without_roots_rights,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stderr.splitlines()

    (line,) = said(HOME=home)
    assert line.startswith("INFO") and "compiling" in line and f"{home}/.cache/speechkit/" in line
    assert said(HOME=site, XDG_CACHE_HOME=home / ".cache") == []
    (line,) = said(HOME=site)
    assert line.startswith("WARNING") and "set NUMBA_CACHE_DIR" in line
