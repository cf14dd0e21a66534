"""Writers that are killed or run out of room, and readers of files that are damaged or point elsewhere."""

import io
import os
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

from speechkit.io import leftovers
from speechkit.io.archive import hdf5_guards, pipe
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError
from tests import disasters

pytestmark = pytest.mark.usefixtures("tools")


@pytest.fixture(scope="module")
def reports():
    return disasters.suffer()


@pytest.mark.xdist_group("disasters")
@pytest.mark.parametrize("writer", disasters.TARGETS)
def test_a_writer_that_is_killed_or_has_no_room_leaves_nothing_incomplete(reports, writer):
    report = reports["writers"][writer]
    between = dict.fromkeys(["pipe", "redirection", "old folder", "htk"], "refused") | {"ark,scp": "no index"}
    assert set(report["kills"]) <= {"old", "new", between.get(writer)}
    assert between.get(writer, "old") in report["kills"]
    assert sum(report["kills"].values()) == 100
    assert report["again"] and report["litter"] == []
    for case in report["full"]:
        assert (case["code"], case["intact"], case["litter"]) == (1, True, []), case
        (line,) = case["said"].splitlines()
        assert "free disk space" in line and ".tmp" not in line


def test_hdf5_reads_back_what_a_full_disk_could_not_take():
    disk = hdf5_guards.WriteGuard(Path("file"))
    disk.write(b"abcd")
    disk.fault = OSError(28, "full")
    disk.seek(2)
    disk.write(b"WXYZ")
    disk.seek(1)
    assert disk.read(7) == b"bWXYZ\0\0"
    disk.close()
    assert Path("file").read_bytes() == b"abcd"


def test_only_abandoned_temporary_files_are_cleared_away():
    living = leftovers.temporary_beside(Path("a"))
    recent, ancient = (Path(f".a.speechkit-00000000-1-0000000{n}.tmp") for n in (0, 1))
    kept = {living, recent, Path(".a.12345678.tmp")}
    for path in (*kept, ancient):
        path.touch()
    os.utime(ancient, (0, 0))
    with create_archive("out.h5", Header("features")):
        pass
    assert set(Path().iterdir()) == {*kept, Path("out.h5")}


@pytest.mark.xdist_group("disasters")
@pytest.mark.parametrize("form", ["file", "pipe"])
def test_damage_ends_in_a_result_or_a_clear_refusal(reports, form):
    outcomes = reports["readers"][form]
    assert set(outcomes) == {"read", "refused"}, outcomes


@pytest.mark.parametrize("damage", [bytes(64), b"\xff" * 8])
def test_a_damaged_heap_of_strings_is_refused(tools, damage):
    """Left to itself, HDF5 can loop for ever on such a heap."""
    with create_archive("in.h5", Header("features")):
        pass
    data = bytearray(Path("in.h5").read_bytes())
    length = data.index(b"GCOL") + 24
    data[length : length + len(damage)] = damage
    Path("in.h5").write_bytes(data)
    assert "in.h5 is a damaged" in tools.refuses("copy-archive", "in.h5", "out.h5")


def external_storage(group):
    Path("raw").write_bytes(bytes(24))
    group.create_dataset("u", (2, 3), "f4", external=[("raw", 0, 24)])


def virtual_dataset(group):
    layout = h5py.VirtualLayout((2, 3), "f4")
    layout[:] = h5py.VirtualSource("other.h5", "u", (2, 3))
    group.create_virtual_dataset("u", layout)


@pytest.mark.parametrize("place", ["/", "%00shared"])
@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda group: group.update(u=h5py.ExternalLink("other.h5", "u")), "u is a link"),
        (lambda group: group.update(u=h5py.SoftLink("/elsewhere")), "u is a link"),
        (external_storage, "u is kept in other files"),
        (virtual_dataset, "u is kept in other files"),
        (lambda group: group.create_dataset("u", (1 << 40, 13), "f4", chunks=(1, 13)), str(limits.ARRAY)),
        (lambda group: group.create_dataset("u", (1 << 27, 13), "f4"), "which the file lacks"),
    ],
)
def test_an_archive_cannot_pull_in_other_files_or_claim_any_size(tools, place, make, said):
    with h5py.File("other.h5", "w") as other, h5py.File("in.h5", "w") as file:
        other["u"] = np.ones((2, 3), "f4")
        make(file.require_group(place))
    assert said in tools.refuses("copy-archive", "in.h5", "out.h5")


def test_the_shared_group_cannot_be_a_link(tools):
    with h5py.File("other.h5", "w"), h5py.File("in.h5", "w") as file:
        file["%00shared"] = h5py.ExternalLink("other.h5", "/")
    assert "is a link" in tools.refuses("copy-archive", "in.h5", "out.h5")


def test_a_key_has_a_limit_in_bytes(tools):
    longest = "é" * (limits.KEY // 2)
    with create_archive("in.h5", Header("features")) as write:
        write(Entry(longest, np.ones((1, 1))))
        for key, said in {longest + "x": "the limit is", "a\0b": "NUL", "": "empty"}.items():
            with pytest.raises(InputError, match=said):
                write(Entry(key, np.ones((1, 1))))
    with open_archive("in.h5") as archive:
        assert [entry.key for entry in archive] == [longest]
    with h5py.File("in.h5", "r+") as file:
        file.move(longest, longest + "x")
    assert f"the limit is {limits.KEY}" in tools.refuses("copy-archive", "in.h5", "out.h5")


def test_an_outsize_batch_is_refused_before_it_is_read():
    stream = io.BytesIO(struct.pack("<Q", limits.PIPE_BATCH + 1) + bytes(100))
    with pytest.raises(InputError, match=f"the limit is {limits.PIPE_BATCH}"):
        pipe.PipeReader(stream, "the pipe")
    assert stream.tell() == 8
