"""What runs on a worker: one task, under the settings of the tool that sent it."""

import logging
import os
import pickle
import socket
import threading
import time
import traceback
import weakref
from array import array
from collections.abc import Callable
from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

from speechkit.runtime.cluster.packing import pack
from speechkit.runtime.settings import SETTINGS

Message = tuple[str, int, str]  # a logger's name, a level and a text


@dataclass(frozen=True)
class Job:
    """What all the tasks of one map share."""

    function: Callable[[Any], Any]
    settings: list[Any] = field(default_factory=lambda: [setting.get() for setting in SETTINGS])


@dataclass
class TaskOutcome:
    """What a task sends back. It stops at the first fault."""

    results: list[Any] = field(default_factory=list)
    messages: list[list[Message]] = field(default_factory=lambda: [[]])  # before each result, and after all
    fault: Exception | None = None
    seconds: float = 0.0


_outcome: ContextVar[TaskOutcome | None] = ContextVar("report", default=None)
_jobs: dict[int, Job] = {}  # by the identity of the packed job, for as long as Dask keeps that here
_unpacking = threading.Lock()


class _Recorder(logging.Handler):
    """Adds each log record to the outcome of the task that logged it."""

    def emit(self, record: logging.LogRecord) -> None:
        if (outcome := _outcome.get()) is not None:
            outcome.messages[-1].append((record.name, record.levelno, record.getMessage()))


_recorder = _Recorder()


def _prepare_process() -> None:
    """Make this worker record speechkit's log, and give BLAS one thread."""
    log = logging.getLogger("speechkit")
    log.addHandler(_recorder)
    log.setLevel(logging.INFO)
    # For good, since tasks overlap. The variables serve a BLAS that is not loaded yet, such as SciPy's.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1, user_api="blas")


def _unpacked(packed: "array[int]") -> Job:
    """The job that these bytes hold, which is unpickled only once on each worker."""
    with _unpacking:
        if id(packed) not in _jobs:
            _prepare_process()
            _jobs[id(packed)] = pickle.loads(packed)
            weakref.finalize(packed, _jobs.pop, id(packed))
        return _jobs[id(packed)]


def _run(packed: "array[int]", items: bytes) -> TaskOutcome:
    """Apply the job's function to each packed item under the job's settings, up to the first fault."""
    _outcome.set(outcome := TaskOutcome())
    try:
        job = _unpacked(packed)
        for setting, value in zip(SETTINGS, job.settings, strict=True):
            setting.set(value)
        start = time.perf_counter()
        for item in pickle.loads(items):
            outcome.results.append(job.function(item))
            outcome.messages.append([])
        outcome.seconds = time.perf_counter() - start
    except Exception as fault:
        fault.add_note(f"On the worker {socket.gethostname()}:\n{traceback.format_exc()}")
        outcome.fault = fault
    return outcome


def run_task(packed: "array[int]", items: bytes) -> bytes:
    """Run a packed `Job` on a packed list of items, and return a packed `TaskOutcome`."""
    return pack(Context().run(_run, packed, items))
