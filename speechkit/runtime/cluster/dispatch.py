"""The tool's side of a map on a cluster: cut tasks, keep some in flight, and read their outcomes."""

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
_WARN_AFTER = 10.0  # seconds without workers before the user is told
_TASK_SECONDS = 0.2  # the least that quick items should add up to
_TASKS_PER_SECOND = 100  # what one tool sends and reads with ease; a larger cluster gets longer tasks
_TASK_BYTES = 4 << 20  # of items and results, beyond which a group does not grow


def _entry_point(version: str) -> Callable[[Any, bytes], bytes | str]:
    """The function that a worker runs for each task. It gives a packed outcome, or a fault in words.

    A closure travels as code, so it runs even where speechkit is missing or not at `version`, and can say so.
    """

    def run(job: Any, items: bytes) -> bytes | str:
        """Run one task on a worker. Gives its packed outcome, or a text that says why it cannot."""
        import socket

        worker = f"the worker on {socket.gethostname()}"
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
    """A group of items that has been sent to the cluster."""

    future: Any
    worker: str | None  # the one that it was meant for
    size: int  # of its items, in bytes


class _Grouper:
    """Learns how many items make a task worth sending. No result depends on it."""

    def __init__(self) -> None:
        self._count = 1

    def groups(self, items: Iterable[T], group_key: Callable[[T], Hashable]) -> Iterator[list[T]]:
        """Yield the items in lists of the current size, never parting neighbours with equal `group_key`."""
        group: list[T] = []
        for _, run in groupby(items, group_key):
            group += run
            if len(group) >= self._count:
                yield group
                group = []
        if group:
            yield group

    def learn(self, outcome: TaskOutcome, size: int, threads: int) -> None:
        """Set the size of later groups from a finished task's time, and its `size` in bytes."""
        wanted = max(_TASK_SECONDS, threads / _TASKS_PER_SECOND)
        growth = min(wanted / max(outcome.seconds, 1e-6), _TASK_BYTES / size, 4)
        self._count = max(1, int(len(outcome.results) * growth))


def _replay(messages: list[Message]) -> None:
    """Log here the messages that were logged on a worker."""
    for name, level, text in messages:
        logging.getLogger(name).log(level, "%s", text)


def _results(outcome: TaskOutcome) -> Iterator[Any]:
    """Yield a task's results, each after the messages logged for it, and then raise its fault if any."""
    for messages, result in zip(outcome.messages, outcome.results, strict=False):
        _replay(messages)
        yield result
    _replay(outcome.messages[-1])
    if outcome.fault is not None:
        raise outcome.fault


class DaskCluster:
    """A `Cluster` that runs work through a connected Dask client."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._run = client, address, _entry_point(__version__)
        self._threads: dict[str, int] = {}  # of each worker
        self._last_poll = -_POLL
        self._last_had_workers: float | None = (
            time.monotonic()
        )  # when it last had workers; None once that is said

    @contextmanager
    def _faults_explained(self) -> Iterator[None]:
        """Turn what a call to Dask raises into a `ClusterError`. The work's own faults come in outcomes."""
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
        """The number of threads of each worker, by address. It warns once if there have long been none."""
        if (now := time.monotonic()) - self._last_poll >= _POLL:
            with self._faults_explained():
                self._threads, self._last_poll = self._client.nthreads(), now
            if self._threads:
                self._last_had_workers = now
            elif self._last_had_workers is not None and now - self._last_had_workers >= _WARN_AFTER:
                log.warning("%s has no workers, so this tool waits; start some, or stop it", self._address)
                self._last_had_workers = None
        return self._threads

    def _thread_count(self) -> int:
        return max(1, sum(self._workers().values()))

    def _submit(self, job: Any, items: bytes, pending: Iterable[_Task]) -> _Task:
        """Send packed items to the worker that has the fewest pending tasks for each thread.

        Left to itself, Dask would send every task to the one worker that has the job.
        """
        load = Counter(task.worker for task in pending if not task.future.done())
        threads = self._workers()
        worker = min(threads, key=lambda name: (load[name] + 1) / threads[name], default=None)
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        with self._faults_explained():
            future = self._client.submit(self._run, job, items, key=f"speechkit-{uuid.uuid4().hex}", **place)
        return _Task(future, worker, len(items))

    def _fetch(self, future: Any) -> bytes:
        """Wait for a task, and return its packed outcome."""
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
        self, function: Callable[[T], R], items: Iterable[T], group_key: Callable[[T], Hashable] | None
    ) -> Iterator[R]:
        """Yield `function(item)` in the order of `items`, with a few tasks in flight for each thread."""
        grouper = _Grouper()
        groups = ([item] for item in items) if group_key is None else grouper.groups(items, group_key)
        if (first := next(groups, None)) is None:
            return
        packed = pack(Job(function))
        # Unlike scattered data, a task's result is made again if its workers die. Others copy it from them.
        with self._faults_explained():
            job = self._client.submit(array, "B", packed, key=f"function-{uuid.uuid4().hex}")
        del packed
        pending: deque[_Task] = deque()

        def oldest_results() -> Iterator[R]:
            """Wait for the oldest pending task, and give its results."""
            answer = self._fetch(pending[0].future)
            task, outcome = pending.popleft(), pickle.loads(answer)
            task.future.release()
            grouper.learn(outcome, task.size + len(answer), self._thread_count())
            return _results(outcome)

        try:
            for group in chain([first], groups):
                pending.append(self._submit(job, pack(group), pending))
                while len(pending) >= _QUEUED_PER_THREAD * self._thread_count():
                    yield from oldest_results()
            while pending:
                yield from oldest_results()
        finally:
            for future in (*(task.future for task in pending), job):
                future.release()
