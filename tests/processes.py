"""Watching the processes that a test has started."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

PATIENCE = 60  # seconds, after which a test is taken to hang

needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="lists processes from /proc")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running_in_group(group):
    """The ids of the live processes of a process group."""
    members = set()
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError):
            state, _, its_group = path.read_bytes().rpartition(b")")[2].split()[:3]
            if int(its_group) == group and state != b"Z":
                members.add(int(path.parent.name))
    return members


def _default_signals():
    for number in (signal.SIGINT, signal.SIGHUP):  # a background job, or nohup, inherits them as ignored
        signal.signal(number, signal.SIG_DFL)


@contextmanager
def started(command, group=0, **options):
    """Yields a process, by default in a new group, and kills whatever is left of that group."""
    with subprocess.Popen(command, process_group=group, preexec_fn=_default_signals, **options) as process:
        try:
            yield process
        finally:
            if running_in_group(group or process.pid):
                os.killpg(group or process.pid, signal.SIGKILL)
