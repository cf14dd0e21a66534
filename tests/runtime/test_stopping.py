"""A signal ends a tool whose work would never end, and leaves the old output and nothing else."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests import toy
from tests.processes import PATIENCE, needs_proc, running_in_group, started, wait_until

pytestmark = [needs_proc, pytest.mark.usefixtures("tools")]

PROGRAM = """
import hashlib, runpy, time
from pathlib import Path
from speechkit.io.archive.hdf5 import Hdf5Writer
from speechkit.io.atomic import scratch_folder
from speechkit.runtime import interrupts
from speechkit.runtime.parallel import map_ordered
def endless(_=None):
    with scratch_folder(Path("scratch")) as folder:
        (folder / "spool").touch()
        Path("begun").touch()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # like a kernel: no GIL, and deaf to signals
def in_workers():
    list(map_ordered(endless, range(9), jobs=2))
def commit():
    with interrupts.held():
        Path("begun").touch()
        time.sleep(2 * interrupts._GRACE)
        Path("begun").write_text("and finished")
Hdf5Writer.write = lambda *_: {}()
runpy.run_module("speechkit", run_name="__main__")
"""


def stop(command, number):
    """Signals a tool once its work has begun, and gives its exit code."""
    with started(command, stderr=subprocess.PIPE) as tool:
        wait_until(lambda: Path("begun").exists() or tool.poll() is not None)
        tool.send_signal(number)
        assert tool.communicate(timeout=PATIENCE)[1] == b""
        wait_until(lambda: not running_in_group(tool.pid))
    return tool.returncode


def stop_work(work, number):
    toy.write_features("in.h5", {"u": [[1.0]]})
    toy.write_features("out.h5", {"old": [[2.0]]})
    old = Path("out.h5").read_bytes()
    code = stop([sys.executable, "-c", PROGRAM.format(work), "copy-archive", "in.h5", "out.h5"], number)
    assert Path("out.h5").read_bytes() == old
    return code


def names():
    return {path.name for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("work", "number", "code"),
    [("in_workers", signal.SIGTERM, 143), ("endless", signal.SIGHUP, 129), ("endless", signal.SIGINT, -2)],
)
def test_a_kernel_is_not_waited_for(work, number, code):
    assert stop_work(work, number) == code
    assert names() == {"begun", "in.h5", "out.h5"}


def test_a_commit_is_waited_for():
    assert stop_work("commit", signal.SIGTERM) == 143
    assert Path("begun").read_text() == "and finished"


STUCK = "(touch begun; sleep 1000) | cat"


def test_a_command_that_is_read_ends_with_the_tool():
    assert stop([*toy.COMMAND, "copy-archive", f"ark:{STUCK} |", "out.h5"], signal.SIGTERM) == 143
    assert names() == {"begun"}


def test_the_commands_of_worker_threads_end_with_the_tool():
    Path("data").mkdir()
    toy.write_lines("data/wav.scp", dict.fromkeys("abc", f"{STUCK} |"))
    assert stop([*toy.COMMAND, "compute-mfcc", "--jobs=2", "data", "out.h5"], signal.SIGTERM) == 143
    assert names() == {"begun", "data"}
