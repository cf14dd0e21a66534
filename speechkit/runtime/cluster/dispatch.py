"""The tool's side of a map on a cluster: cut tasks, keep a window of them in flight, and read the reports."""

import logging
import pickle
import time
import uuid
from array import array
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import chain, groupby
from typing import Any, NamedTuple, TypeVar

import distributed

from speechkit import __version__
from speechkit.runtime.cluster.packing import pack
from speechkit.runtime.cluster.worker import Job, Message, TaskOutcome
from speechkit.runtime.parallel import ClusterError

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

_QUEUED_PER_THREAD = 4
_POLL = 1.0  # seconds between looks at the list of workers
_PATIENCE = 10.0  # seconds without workers before the user is told
_TASK_SECONDS = 0.2  # the least that quick items should add up to
_TASKS_PER_SECOND = 100  # what one tool sends and reads with ease; a larger cluster gets longer tasks
_TASK_BYTES = 4 << 20  # of items and results, beyond which a group does not grow


def _entry_point(version: str) -> Callable[[Any, bytes], bytes | str]:
    """A closure travels as code, so it runs where speechkit is missing, and can say so."""

    def run(job: Any, items: bytes) -> bytes | str:
        import os

        worker = f"the worker on {os.uname().nodename}"
        try:
            import speechkit

            if speechkit.__version__ != version:
                return f"{worker} has speechkit {speechkit.__version__}, but this tool is {version}"
            from speechkit.runtime.cluster.worker import run_task
        except (ImportError, AttributeError) as fault:
            return f"{worker} cannot import speechkit ({fault})"
        return run_task(job, items)

    return run


class _Task(NamedTuple):
    future: Any
    worker: str | None  # the one that it was meant for
    size: int  # of its items, in bytes


class _Grouper:
    """Learns how many items make a task worth sending. No result depends on it."""

    def __init__(self) -> None:
        self._count = 1

    def groups(self, items: Iterable[T], together: Callable[[T], Hashable]) -> Iterator[list[T]]:
        group: list[T] = []
        for _, run in groupby(items, together):
            group += run
            if len(group) >= self._count:
                yield group
                group = []
        if group:
            yield group

    def learn(self, report: TaskOutcome, size: int, threads: int) -> None:
        wanted = max(_TASK_SECONDS, threads / _TASKS_PER_SECOND)
        growth = min(wanted / max(report.seconds, 1e-6), _TASK_BYTES / size, 4)
        self._count = max(1, int(len(report.results) * growth))


def _replay(messages: list[Message]) -> None:
    for name, level, text in messages:
        logging.getLogger(name).log(level, "%s", text)


def _results(report: TaskOutcome) -> Iterator[Any]:
    for messages, result in zip(report.messages, report.results, strict=False):
        _replay(messages)
        yield result
    _replay(report.messages[-1])
    if report.fault is not None:
        raise report.fault


class DaskCluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._run = client, address, _entry_point(__version__)
        self._threads: dict[str, int] = {}  # of each worker
        self._looked = -_POLL
        self._manned: float | None = time.monotonic()  # when it last had workers; None once that is said

    @contextmanager
    def _faults_explained(self) -> Iterator[None]:
        """Around calls to Dask. The faults of the work itself come in reports."""
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError(
                f"one task was on several workers of {self._address} as they died; "
                "see their logs, and give them more memory or time"
            ) from None
        except Exception as fault:
            if self._client.status == "running" and not isinstance(fault, CancelledError | OSError):
                raise
            raise ClusterError(
                f"lost the scheduler at {self._address}, or it dropped this work; see its log, and run again"
            ) from None

    def _workers(self) -> dict[str, int]:
        if (now := time.monotonic()) - self._looked >= _POLL:
            with self._faults_explained():
                self._threads, self._looked = self._client.nthreads(), now
            if self._threads:
                self._manned = now
            elif self._manned is not None and now - self._manned >= _PATIENCE:
                log.warning("%s has no workers, so this tool waits; start some, or stop it", self._address)
                self._manned = None
        return self._threads

    def _thread_count(self) -> int:
        return max(1, sum(self._workers().values()))

    def _submit(self, job: Any, items: bytes, pending: Iterable[_Task]) -> _Task:
        """Left to itself, Dask would send every task to the one worker that has the job."""
        load = Counter(task.worker for task in pending if not task.future.done())
        threads = self._workers()
        worker = min(threads, key=lambda name: (load[name] + 1) / threads[name], default=None)
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        with self._faults_explained():
            future = self._client.submit(self._run, job, items, key=f"speechkit-{uuid.uuid4().hex}", **place)
        return _Task(future, worker, len(items))

    def _fetch(self, future: Any) -> bytes:
        with self._faults_explained():
            # A time limit on `result` would also cut short the transfer.
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL)
                self._workers()
            answer = future.result()
        if isinstance(answer, str):
            raise ClusterError(f"{answer}; start the workers from the same environment as this tool")
        return answer

    def map(
        self, function: Callable[[T], R], items: Iterable[T], together: Callable[[T], Hashable] | None
    ) -> Iterator[R]:
        grouper = _Grouper()
        groups = ([item] for item in items) if together is None else grouper.groups(items, together)
        if (first := next(groups, None)) is None:
            return
        packed = pack(Job(function))
        # Unlike scattered data, a task's result is made again if its workers die. Others copy it from them.
        with self._faults_explained():
            job = self._client.submit(array, "B", packed, key=f"function-{uuid.uuid4().hex}")
        del packed
        pending: deque[_Task] = deque()

        def oldest() -> Iterator[R]:
            answer = self._fetch(pending[0].future)
            task, report = pending.popleft(), pickle.loads(answer)
            task.future.release()
            grouper.learn(report, task.size + len(answer), self._thread_count())
            return _results(report)

        try:
            for group in chain([first], groups):
                pending.append(self._submit(job, pack(group), pending))
                while len(pending) >= _QUEUED_PER_THREAD * self._thread_count():
                    yield from oldest()
            while pending:
                yield from oldest()
        finally:
            for future in (*(task.future for task in pending), job):
                future.release()
