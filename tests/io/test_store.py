import pickle

import numpy as np
import pytest

from speechkit.io.store import SpilledArray, Store, fetch, fetch_joined, fetch_rows


def test_what_does_not_fit_goes_to_disk_and_comes_back(tmp_path):
    arrays = [np.arange(size * 3, dtype=np.float32).reshape(3, -1).T for size in (5, 9, 2, 4)]
    store = Store(100, lambda: tmp_path)
    kept = [store.keep(array) for array in arrays]
    assert [isinstance(one, SpilledArray) for one in kept] == [False, True, False, True]
    for one, array in zip(kept, arrays, strict=True):
        np.testing.assert_array_equal(fetch(one), array)
    np.testing.assert_array_equal(fetch_joined(kept), np.concatenate(arrays))
    store.close()
    (tmp_path / "spool").write_bytes(b"short")
    with pytest.raises(OSError, match="spool"):
        fetch(kept[1])


@pytest.mark.parametrize("room", [0, 100])
def test_each_version_is_made_once_and_replaces_the_last(tmp_path, room):
    store, made = Store(room, lambda: tmp_path), []
    for version in (1, 1, 2, 2, 3):
        found = store.cached(
            "x", version, lambda v=version: made.append(v) or [np.full(10, v), np.array(["é"])]
        )
        assert found[0].tolist() == [version] * 10 and found[1].tolist() == ["é"]
    assert made == [1, 2, 3]
    assert [path.name for path in tmp_path.glob("x/*")] == ([] if room else ["3"])


def test_a_copy_in_another_process_shares_the_disk(tmp_path):
    store = Store(0, lambda: tmp_path)
    pickle.loads(pickle.dumps(store)).cached("x", 1, lambda: [np.arange(3)])
    assert store.cached("x", 1, pytest.fail)[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("room", [0, np.inf])
@pytest.mark.parametrize(("start", "stop"), [(0, 7), (2, 5), (3, 3), (5, 99), (99, 100), (5, 2)])
def test_rows_are_those_of_a_slice(tmp_path, room, start, stop):
    store, array = Store(room, lambda: tmp_path), np.arange(42, dtype=np.float32).reshape(7, 2, 3)
    store.keep(np.ones(5))
    assert np.array_equal(fetch_rows(store.keep(array), start, stop), array[start:stop])
    store.close()
