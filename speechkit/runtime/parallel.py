"""Map, and map-and-sum, with results that do not depend on the number of jobs.

Workers are threads: the compiled kernels and BLAS release the GIL, and the model is shared, not copied.
Work that is marked portable goes to a cluster instead, while one is attached.
"""

import operator
import os
import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import lru_cache, reduce
from typing import Protocol, Self, TypeVar

from threadpoolctl import ThreadpoolController

from speechkit.runtime import interrupts


class Statistics(Protocol):
    """Sums over data. The statistics of two parts add up to those of the whole."""

    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound=Statistics)

_QUEUED_PER_JOB = 4


class ClusterError(Exception):
    """A fault of the cluster, not of the work. It is no InputError, which the work might catch."""


class Cluster(Protocol):
    """Other machines on which `map_ordered` can run portable work."""

    def map(
        self, function: Callable[[T], R], items: Iterable[T], group_key: Callable[[T], Hashable] | None
    ) -> Iterator[R]:
        """Yield `function(item)` in the order of `items`. `group_key` is as for `map_ordered`."""


attached_cluster: ContextVar[Cluster | None] = ContextVar("attached_cluster", default=None)


@lru_cache(1)
def _blas_controller(modules: int) -> ThreadpoolController:
    """The controller of the BLAS libraries that are loaded, cached by the number of imported modules.

    Finding them takes milliseconds, and only an import brings a new one.
    """
    return ThreadpoolController()


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cluster() -> bool:
    """Whether portable work would leave this process."""
    return attached_cluster.get() is not None


def map_ordered(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    jobs: int = 1,
    portable: bool = False,
    group_key: Callable[[T], Hashable] | None = None,
) -> Iterator[R]:
    """Yield `function(item)` in the order of `items`, reading only a few ahead, on one BLAS thread each.

    `portable` says that the function and the items may be pickled and sent to another machine: they hold
    no open file or relative path, only their results matter, and an item may be run twice.
    There each item is a task of its own. With `group_key`, quick ones share a task, and so do
    all neighbours for which it gives the same value.
    """
    with _blas_controller(len(sys.modules)).limit(limits=1, user_api="blas"):
        if portable and (cluster := attached_cluster.get()) is not None:
            yield from cluster.map(function, items, group_key)
            return

        def unless_stopping(item: T) -> R:
            interrupts.check()  # no signal reaches a worker thread, which may be running a map of its own
            return function(item)

        if jobs == 1:
            yield from map(unless_stopping, items)
            return
        pool = ThreadPoolExecutor(jobs)
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(copy_context().run, unless_stopping, item))
                if len(pending) >= _QUEUED_PER_JOB * jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def share_jobs(jobs: int, sizes: Sequence[int]) -> tuple[int, int]:
    """How many items of these `sizes` to work on at once, and how many of the `jobs` each then gets.

    Items go side by side unless one of them is over its share of the whole.
    """
    return (jobs, 1) if jobs * max(sizes, default=0) <= 1.2 * sum(sizes) else (1, jobs)


def map_sum(accumulate: Callable[[T], S], chunks: Iterable[T], *, jobs: int = 1) -> S:
    """The sum of `accumulate(chunk)` over the chunks, added in order. There must be at least one."""
    return reduce(operator.add, map_ordered(accumulate, chunks, jobs=jobs))


def chunked(items: Iterable[T], size_of: Callable[[T], int], size: int) -> Iterator[list[T]]:
    """Cut `items` into lists whose sizes, by `size_of`, add up to just `size` or more.

    The last may be smaller. Where the cuts fall depends on the items alone.
    """
    chunk: list[T] = []
    filled = 0
    for item in items:
        chunk.append(item)
        filled += size_of(item)
        if filled >= size:
            yield chunk
            chunk, filled = [], 0
    if chunk:
        yield chunk
