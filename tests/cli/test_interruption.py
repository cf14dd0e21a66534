"""Ctrl-C and a closed pipe end a tool without a word, wherever it is."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests import toy

pytestmark = pytest.mark.usefixtures("tools")

PROGRAM = """
import os, runpy, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
def press(*_):
    os.kill(os.getpid(), signal.SIGINT)
def importing(name, action):
    sys.addaudithook(lambda event, details: event == "import" and details[0] == name and action())
def disguised():
    try:
        press()
    except BaseException:
        raise ImportError("initialization failed") from None
class Swallowed:
    __del__ = press
def instead_of_the_work(work):
    from speechkit.io.archive.hdf5 import Hdf5Writer
    Hdf5Writer.write = lambda *_: work()
def in_workers():
    from speechkit.runtime.parallel import map_ordered
    list(map_ordered(lambda n: press() if n == 3 else time.sleep(0.01), range(10_000), jobs=2))
def within_hdf5():
    from speechkit.io.archive.hdf5_guards import WriteGuard
    write = WriteGuard.write
    def once(*arguments):
        WriteGuard.write = write
        press()
        return write(*arguments)
    WriteGuard.write = once
{}
runpy.run_module("speechkit", run_name="__main__")
"""


@pytest.mark.parametrize(
    "moment",
    [
        "importing('click', press)",
        "importing('numpy', disguised)",
        "instead_of_the_work(in_workers)",
        "instead_of_the_work(lambda: [bool(Swallowed()), time.sleep(60), open('went on', 'w')])",
        "within_hdf5()",
    ],
)
def test_ctrl_c(moment):
    toy.write_features("in.h5", {"u": [[1.0]]})
    command = [sys.executable, "-c", PROGRAM.format(moment), "copy-archive", "in.h5", "out.h5"]
    done = subprocess.run(command, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, b"", b"")
    assert list(Path().iterdir()) == [Path("in.h5")]


@pytest.mark.parametrize(
    ("line", "closed"),
    [("--help", "stdout"), ("archive-info in.h5", "stdout"), ("copy-archive in.h5 out.h5", "stderr")],
)
def test_a_closed_pipe(line, closed):
    toy.write_features("in.h5", {"u": [[1.0]]})
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, closed: writer}
    done = subprocess.run([*toy.COMMAND, *line.split()], **streams)
    os.close(writer)
    assert done.returncode == 128 + signal.SIGPIPE
    assert not done.stdout and not done.stderr
