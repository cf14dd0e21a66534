import fcntl
import io
import os
import signal
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import h5py
import kaldi_native_io
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from speechkit.io.archive import pipe
from speechkit.io.archive.access import create_archive, open_archive, open_table
from speechkit.io.archive.entries import FORMAT_VERSION, Entry, Header
from speechkit.io.atomic import staged_folder
from speechkit.io.text.files import write_text
from speechkit.runtime.errors import InputError
from tests import toy

HEADER = Header("transform", {"note": "音声", "count": 3, "shift": 0.01}, {"a/b": np.arange(3)})
FEATURES = {f"u{n}": np.random.default_rng(n).normal(size=(n + 1, 3)).astype(np.float32) for n in range(4)}
KEYS = st.lists(
    st.sampled_from(["%", "2F", "25", "2E", "00", "shared", "/", ".", " ", "é", "話"]), min_size=1
).map("".join)
ARRAYS = arrays(st.sampled_from(["f4", "f8", "i4", "u1"]), array_shapes(min_dims=0, max_dims=3, min_side=0))


def write_file(path, entries):
    with create_archive(path, HEADER) as write:
        for entry in entries:
            write(entry)


def write_pipe(path, entries):
    with Path(path).open("wb") as stream:
        writer = pipe.PipeWriter(stream, HEADER)
        for entry in entries:
            writer.write(entry)
        writer.finish()


@pytest.mark.parametrize("writer", [write_file, write_pipe])
@pytest.mark.parametrize("opener", [open_archive, open_table])
@given(content=st.dictionaries(KEYS, ARRAYS, max_size=4))
@example(content=dict.fromkeys([".", "..", "/", "a/b", "a%2Fb", "%00shared", "%2E", "x" * 999], np.ones(1)))
def test_any_keys_and_arrays_come_back_unchanged(writer, opener, content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "archive")
        writer(path, [Entry(key, array, {"words": key}) for key, array in content.items()])
        with opener(path, "transform") as archive:
            header, entries = archive.header, list(archive)
    np.testing.assert_equal(vars(header), vars(HEADER))
    assert [entry.key for entry in entries] == sorted(content)
    for entry in entries:
        np.testing.assert_array_equal(entry.array, content[entry.key], strict=True)
        assert entry.attributes == {"words": entry.key}


def test_plain_h5py_reads_our_files_and_we_read_its(tools):
    toy.write_features("ours.h5", {"話者-1 50%": FEATURES["u1"]})
    with h5py.File("ours.h5") as file:
        assert (file.attrs["kind"], file.attrs["format_version"]) == ("features", FORMAT_VERSION)
        np.testing.assert_array_equal(file["話者-1 50%"][()], FEATURES["u1"], strict=True)
    with h5py.File("theirs.h5", "w") as file:
        file.create_dataset("u", data=FEATURES["u3"].astype(">f8"), compression="gzip")
    with open_archive("theirs.h5", "features") as archive:
        np.testing.assert_equal({entry.key: entry.array for entry in archive}, {"u": FEATURES["u3"]})


def test_kaldis_reader_gets_the_same_numbers_from_a_text_table(tools):
    toy.write_features("in.h5", FEATURES)
    tools("copy-archive", "in.h5", "ark,t:out.txt")
    with kaldi_native_io.SequentialFloatMatrixReader("ark:out.txt") as reader:
        np.testing.assert_equal({key: matrix.copy() for key, matrix in reader}, FEATURES)
    assert tools("copy-archive", "in.h5", "ark,t:-").out == Path("out.txt").read_text()


def test_a_real_pipe_into_a_redirection_leaves_the_same_plain_file(tools):
    toy.write_features("in.h5", FEATURES)
    with (
        Path("in.h5").open("rb") as source,
        Path("out.h5").open("wb") as target,
        toy.spawn("copy-archive", "-", "-", stdin=source, stdout=subprocess.PIPE) as first,
        toy.spawn("copy-archive", "-", "-", stdin=first.stdout, stdout=target) as second,
    ):
        assert (second.wait(), first.wait()) == (0, 0)
    np.testing.assert_equal(toy.read_arrays("out.h5"), FEATURES)
    assert Path("out.h5").read_bytes() == Path("in.h5").read_bytes()


def test_a_stream_cut_at_any_point_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "_BATCH_BYTES", 1000)
    toy.write_stream(tmp_path / "whole", FEATURES)
    data = (tmp_path / "whole").read_bytes()
    ends = [len(pipe.SIGNATURE)]
    while ends[-1] < len(data):
        ends.append(ends[-1] + 8 + int.from_bytes(data[ends[-1] :][:8], "little"))
    assert len(ends) > 4
    cuts = {end + step for end in ends for step in range(-8, 10)} | set(range(0, len(data), 101))
    for cut in sorted(cuts & set(range(len(data)))):
        (tmp_path / "cut").write_bytes(data[:cut])
        with (
            pytest.raises(InputError, match="cut short" if cut else "is empty"),
            open_archive(tmp_path / "cut") as archive,
        ):
            list(archive)


def test_a_stream_is_sent_as_it_is_written():
    stream = io.BytesIO()
    writer = pipe.PipeWriter(stream, HEADER)
    for number in range(20):
        writer.write(Entry(str(number), np.zeros(400_000, np.uint8)))
        assert stream.tell() > 400_000 * number - 2_000_000


def test_a_file_cut_short_is_an_error(tools):
    toy.write_features("whole.h5", FEATURES)
    data = Path("whole.h5").read_bytes()
    for cut in [*range(9, len(data), 211), len(data) - 1]:
        Path("cut.h5").write_bytes(data[:cut])
        assert "cut.h5 is a damaged or incomplete" in tools.refuses("copy-archive", "cut.h5", "out.h5")


def test_streams_joined_with_cat_are_refused(tools):
    toy.write_stream("one", FEATURES)
    Path("two").write_bytes(2 * Path("one").read_bytes())
    assert "cannot be joined" in tools.refuses("copy-archive", "two", "out.h5")


def test_a_later_format_version_is_refused(tools):
    toy.write_features("in.h5", FEATURES)
    with h5py.File("in.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "upgrade speechkit" in tools.refuses("copy-archive", "in.h5", "out.h5")


def test_a_key_cannot_occur_twice(tmp_path):
    with pytest.raises(InputError, match="u occurs twice"):
        write_file(tmp_path / "out.h5", 2 * [Entry("u", np.ones(1))])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("writer", [lambda path: create_archive(path, HEADER), write_text])
def test_a_failed_writer_leaves_the_old_file(tmp_path, writer, fault):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(fault), writer(path):
        raise fault
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_failed_writer_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path / "a" / "b") as staged:
        (staged / "text").touch()
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_an_output_may_be_its_own_input_and_keeps_its_link_and_mode(tools):
    toy.write_features("real.h5", FEATURES)
    Path("real.h5").chmod(0o640)
    Path("link.h5").symlink_to("real.h5")
    tools("copy-archive", "link.h5", "link.h5")
    assert Path("link.h5").is_symlink()
    assert Path("real.h5").stat().st_mode & 0o777 == 0o640
    np.testing.assert_equal(toy.read_arrays("real.h5"), FEATURES)


def test_a_named_pipe_is_written_through_not_replaced(tools):
    toy.write_features("in.h5", FEATURES)
    os.mkfifo("fifo")
    with toy.spawn("copy-archive", "in.h5", "fifo") as writer:
        tools("copy-archive", "fifo", "out.h5")
    assert writer.returncode == 0
    assert Path("fifo").is_fifo()
    np.testing.assert_equal(toy.read_arrays("out.h5"), FEATURES)


def test_two_outputs_cannot_share_a_path(tools):
    Path("link").symlink_to("out")
    with (
        pytest.raises(InputError, match="link is named for two outputs"),
        write_text("out"),
        write_text("link"),
    ):
        pass
    assert list(Path().iterdir()) == [Path("link")]
    with write_text("out") as out:
        out.write("free again")
    assert Path("out").read_text() == "free again"


def test_a_key_cannot_recur_in_a_later_batch_of_a_pipe(tools, monkeypatch):
    monkeypatch.setattr(pipe, "_BATCH_BYTES", 1)
    with Path("stream").open("wb") as stream:
        writer = pipe.PipeWriter(stream, toy.HISTORY.header())
        for key in ("u0", "u1", "u0"):
            writer.write(Entry(key, FEATURES[key]))
        writer.finish()
    assert "has the key u0 twice" in tools.refuses("copy-archive", "stream", "out.h5")


def test_a_pipe_survives_its_writer_being_suspended(tools):
    frames = np.random.default_rng(0).normal(size=(50_000, 4)).astype("f4")
    toy.write_features("in.h5", {"a": frames})
    unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
    with toy.spawn("copy-archive", "in.h5", "-", stdout=subprocess.PIPE, env=unbuffered) as writer:
        start = writer.stdout.read(100_000)  # the writer is now in the middle of one long write
        writer.send_signal(signal.SIGSTOP)
        os.waitpid(writer.pid, os.WUNTRACED)
        writer.send_signal(signal.SIGCONT)
        Path("stream").write_bytes(start + writer.stdout.read())
    tools("copy-archive", "stream", "out.h5")
    assert np.array_equal(toy.read_arrays("out.h5")["a"], frames)


def write_numbered(path, count):
    with create_archive(path, Header("features")) as put:
        for number in range(count):
            put(Entry(f"u{number}", np.full((100, 40), number, np.float32)))


def test_an_archive_takes_no_lock_and_heeds_none(tmp_path):
    write_numbered(path := tmp_path / "a.h5", 2)
    with path.open("rb") as other, open_archive(path) as first:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)  # fails if the reader holds HDF5's lock
        with open_archive(path) as second:
            assert [entry.key for entry in first] == [entry.key for entry in second] == ["u0", "u1"]


def test_a_copy_keeps_no_entries_in_memory(tools):
    def peak(count):
        write_numbered("a.h5", count)
        tracemalloc.start()
        try:
            tools("copy-archive", "a.h5", "b.h5")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports the tool
    assert peak(600) - peak(100) < 500 * 1000  # room for a key's name, but not for its 16,000 bytes
