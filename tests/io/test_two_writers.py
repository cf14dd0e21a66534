"""Two writers of one `ark,scp` pair, made to meet at each of the renames."""

import threading
from pathlib import Path

import numpy as np
import pytest

from speechkit.io import atomic
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.outputs import turns
from speechkit.runtime.errors import InputError

pytestmark = pytest.mark.usefixtures("tools")


def write(key, value):
    with create_archive("ark,scp:a.ark,a.scp", Header("features")) as put:
        put(Entry(key, np.full((2, 3), value, np.float32)))


def read():
    with open_archive("scp:a.scp") as archive:
        return {entry.key: entry.array[0, 0] for entry in archive}


class Unshared(dict):
    """Two processes do not know of each other's open outputs."""

    def __contains__(self, _):
        return False

    def __delitem__(self, key):
        self.pop(key, None)


def meet(monkeypatch, name, *, waits):
    """Write the pair, and start a second writer just before the first renames a file to `name`."""
    replace, stalled = Path.replace, threading.Event()

    def second():
        write("b", 2)
        stalled.set()

    rival = threading.Thread(target=second)

    def pausing(path, target):
        if target.name == name and rival.ident is None:
            rival.start()
            stalled.wait()
        return replace(path, target)

    if waits:
        monkeypatch.setattr(turns, "_wait", stalled.set)
    monkeypatch.setattr(atomic, "_being_written", Unshared())
    monkeypatch.setattr(Path, "replace", pausing)
    try:
        write("a", 1)
    finally:
        rival.join()


@pytest.mark.parametrize("name", ["a.ark", "a.scp"])
def test_the_second_writer_waits_for_its_turn(monkeypatch, name):
    meet(monkeypatch, name, waits=True)
    assert read() == {"b": 2}
    assert sorted(map(str, Path().iterdir())) == ["a.ark", "a.scp"]


def test_a_writer_that_was_taken_for_killed_leaves_no_wrong_index(monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE", 0)
    with pytest.raises(InputError, match="at the same time"):
        meet(monkeypatch, "a.scp", waits=False)
    assert list(map(str, Path().iterdir())) == ["a.ark"]
