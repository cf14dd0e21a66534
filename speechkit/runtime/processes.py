"""Shell commands that a tool runs, which end when it is stopped, with all that they have started."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from speechkit.runtime import interrupts

_running: set[subprocess.Popen[bytes]] = set()


def _parents() -> dict[int, int]:
    """The id of each process's parent, by its own id: from /proc on Linux, and from `ps` elsewhere."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, IndexError):  # it has just ended
            parents[int(path.parent.name)] = int(path.read_bytes().rpartition(b")")[2].split()[1])
    if not parents:
        with suppress(OSError):
            table = subprocess.run(["ps", "-A", "-o", "pid=", "-o", "ppid="], capture_output=True).stdout
            numbers = list(map(int, table.split()))
            parents = dict(zip(numbers[::2], numbers[1::2], strict=True))
    return parents


def _send(processes: set[int], number: int) -> None:
    for process in processes:
        with suppress(OSError):
            os.kill(process, number)


def terminate(process: subprocess.Popen[bytes]) -> None:
    """Ask a process and its descendants to end, if it still runs. On Windows only the process is ended."""
    if process.poll() is not None:
        return
    if not hasattr(signal, "SIGSTOP"):
        process.terminate()
        return
    family, found = set[int](), {process.pid}
    while found:  # a paused process can start no other unseen, and its children's ids stay theirs
        _send(found, signal.SIGSTOP)
        family |= found
        found = {child for child, parent in _parents().items() if parent in family} - family
    _send(family, signal.SIGTERM)
    _send(family, signal.SIGCONT)


def _terminate_all() -> None:
    for process in _running.copy():
        terminate(process)


interrupts.on_forced_exit(_terminate_all)


@contextmanager
def shell_command(command: str, **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start `command` in the system's shell, with `streams` as for `Popen`, and yield its process.

    The block should wait for it. If it still runs as the block ends, it is terminated.
    """
    process = None
    try:
        with interrupts.held():
            _running.add(process := subprocess.Popen(command, shell=True, **streams))
        yield process
    finally:
        if process is not None:
            with interrupts.held():
                terminate(process)
                _running.discard(process)
            for stream in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    stream.close()
            process.wait()
