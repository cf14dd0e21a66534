import threading
from itertools import count, islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from speechkit.runtime.parallel import chunked, map_ordered, map_sum


def test_results_keep_their_order_when_the_first_finishes_last():
    second_done = threading.Event()

    def work(number):
        if number == 0:
            assert second_done.wait(60)
        second_done.set()
        return number

    assert list(map_ordered(work, range(30), jobs=2)) == list(range(30))


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_sums_run_from_first_to_last(jobs):
    assert map_sum(str, range(40), jobs=jobs) == "".join(map(str, range(40)))


@pytest.mark.parametrize("jobs", [1, 3])
def test_only_a_few_items_are_read_ahead(jobs):
    source = count()
    results = map_ordered(abs, source, jobs=jobs)
    assert list(islice(results, 5)) == [0, 1, 2, 3, 4]
    results.close()
    assert next(source) < 30


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_workers_fault_reaches_the_caller(jobs):
    with pytest.raises(ZeroDivisionError):
        list(map_ordered(lambda number: 1 / (number - 7), range(100), jobs=jobs))


def test_each_worker_has_one_blas_thread():
    def threads(_):
        np.ones((2, 2)) @ np.ones(2)
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    assert all(set(found) <= {1} for found in map_ordered(threads, range(2), jobs=2))


@given(st.lists(st.integers(0, 9)), st.integers(1, 20))
def test_chunks_cover_the_items_and_just_reach_their_size(items, size):
    chunks = list(chunked(items, int, size))
    assert [item for chunk in chunks for item in chunk] == items
    assert all(sum(chunk) >= size for chunk in chunks[:-1])
    assert all(chunk and sum(chunk[:-1]) < size for chunk in chunks)
