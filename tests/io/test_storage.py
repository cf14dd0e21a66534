"""Archives on shared disks, and with many keys."""

import fcntl
import tracemalloc

import numpy as np

from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header


def write(path, count):
    with create_archive(path, Header("features")) as put:
        for number in range(count):
            put(Entry(f"u{number}", np.full((100, 40), number, np.float32)))


def test_an_archive_takes_no_lock_and_heeds_none(tmp_path):
    write(path := tmp_path / "a.h5", 2)
    with path.open("rb") as other, open_archive(path) as first:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)  # fails if the reader holds HDF5's lock
        with open_archive(path) as second:
            assert [entry.key for entry in first] == [entry.key for entry in second] == ["u0", "u1"]


def test_a_copy_keeps_no_entries_in_memory(tools):
    def peak(count):
        write("a.h5", count)
        tracemalloc.start()
        try:
            tools("copy-archive", "a.h5", "b.h5")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports the tool
    assert peak(600) - peak(100) < 500 * 1000  # room for a key's name, but not for its 16,000 bytes
