"""Kaldi's tables, against kaldi-native-io and against Kaldi itself."""

import io
import shlex
import shutil
import subprocess
from pathlib import Path

import h5py
import kaldi_native_io as native
import numpy as np
import pytest

from speechkit.io.archive.access import create_archive, open_archive, open_table
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.kaldi import matrices as kaldi
from speechkit.runtime.errors import InputError
from tests import toy

RNG = np.random.default_rng(0)
MATRICES = {f"話{rows}": RNG.normal(3, 40, (rows, 5)).astype("f4") for rows in (90, 1, 2, 3, 4, 5, 8, 9)}
TABLES = {
    "FloatMatrix": MATRICES | {"empty": np.zeros((0, 0), "f4")},
    "DoubleMatrix": {"a": RNG.normal(size=(3, 2))},
    "FloatVector": {"a": RNG.normal(size=3).astype("f4")},
    "DoubleVector": {"a": RNG.normal(size=3)},
    "Int32Vector": {"a": np.int32([-(2**31), 7, 2**31 - 1]), "b": np.int32([]), "c": np.int32([1])},
}


def read(source):
    with open_archive(source) as archive:
        return {entry.key: entry.array for entry in archive}


def write(target, arrays, **options):
    with create_archive(target, Header("features"), **options) as put:
        for key, array in arrays.items():
            put(Entry(key, array))


def native_write(kind, target, arrays, *extra):
    with getattr(native, f"{kind}Writer")(target) as writer:
        for key, array in arrays.items():
            writer.write(key, array, *extra)


def native_read(kind, source):
    with getattr(native, f"Sequential{kind}Reader")(source) as reader:
        return {key: np.array(value, np.int32 if "Int" in kind else None) for key, value in reader}


def assert_same(found, expected):
    assert list(found) == list(expected)
    for key, array in expected.items():
        np.testing.assert_array_equal(found[key], array, strict=True)


@pytest.mark.parametrize("kind", TABLES)
def test_binary_tables_are_kaldis_byte_for_byte(tools, kind):
    native_write(kind, "ark,scp:a.ark,a.scp", TABLES[kind])
    theirs = Path("a.ark").read_bytes(), Path("a.scp").read_bytes()
    for source in ("ark:a.ark", "scp:a.scp", "ark,s,cs,o,bg:a.ark", "b,scp,p:a.scp"):
        assert_same(read(source), TABLES[kind])
    write("ark,scp:a.ark,a.scp", TABLES[kind])
    assert (Path("a.ark").read_bytes(), Path("a.scp").read_bytes()) == theirs
    assert_same(native_read(kind, "scp:a.scp"), TABLES[kind])


@pytest.mark.parametrize("kind", ["FloatMatrix", "FloatVector", "Int32Vector"])
def test_text_tables_go_both_ways(tools, kind):
    write("ark,scp,t:a.ark,a.scp", TABLES[kind])
    write("ark,t:a.gz", TABLES[kind])
    for found in (native_read(kind, "scp:a.scp"), read("scp:a.scp"), read("ark:a.ark"), read("ark:a.gz")):
        assert_same(found, TABLES[kind])
    native_write(kind, "ark,t:b.ark", TABLES[kind])
    expected = native_read(kind, "ark:b.ark")
    Path("dos.ark").write_bytes(b"\xef\xbb\xbf" + Path("b.ark").read_bytes().replace(b"\n", b"\r\n"))
    assert_same(read("ark:b.ark"), expected)
    assert_same(read("ark:dos.ark"), expected)


@pytest.mark.parametrize("method", range(1, 8))
def test_compression_is_kaldis_bit_for_bit(tools, method):
    matrices = MATRICES | {"flat": np.full((12, 2), -3, "f4")}
    native_write("CompressedMatrix", "ark:theirs", matrices, native.CompressionMethod(method))
    write("ark:plain", matrices)
    tools("copy-archive", "--compress", f"--compression-method={method}", "ark:plain", "ark:ours")
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()
    assert_same(read("ark:theirs"), native_read("FloatMatrix", "ark:theirs"))


def test_an_empty_compressed_matrix_does_not_hide_the_next():
    data = b"a \0BCM " + bytes(20) + b"b 1 2\n"
    assert [(one.key, one.array.size) for one in kaldi.read_ark(io.BytesIO(data), "x")] == [
        ("a", 0),
        ("b", 2),
    ]


def test_a_script_takes_ranges_whole_files_and_commands(tools):
    write("ark,scp:a b.ark,a.scp", MATRICES)
    place = Path("a.scp").read_text("utf-8").splitlines()[0].split(maxsplit=1)[1]
    toy.write_lines("targets", {"話2": "one.mat"})
    write("scp,p:targets", MATRICES)
    ranges = ["[3:9]", "[3:9,1:2]", "[:,4:4]", "[80:92]"]
    rows = {f"r{n}": place + span for n, span in enumerate(ranges)}
    toy.write_lines("b.scp", rows | {"file": "one.mat", "command": "cat one.mat |"})
    expected = native_read("FloatMatrix", "scp:b.scp")
    assert [array.shape for array in expected.values()] == [(7, 5), (7, 2), (90, 1), (10, 5), (2, 5), (2, 5)]
    assert_same(read("scp:b.scp"), expected)
    assert_same(read("scp:cat b.scp |"), expected)
    for bad in (place + "[80:93]", place + "[:,0:5]", "a b.ark:3", "a b.ark:999999", "missing", "exit 1 |"):
        toy.write_lines("c.scp", {"good": place, "bad": bad})
        assert "c.scp, line 2" in tools.refuses("copy-archive", "scp:c.scp", "out.h5")
        assert list(read("scp,p:c.scp")) == ["good"]


def test_commands_run_and_their_failure_is_the_tools(tools):
    write("ark:| gzip -c > a.gz", MATRICES)
    with open_table("ark:gunzip -c a.gz |") as table:
        np.testing.assert_array_equal(table["話9"].array, MATRICES["話9"])
    for command in ("gunzip -c a.gz; exit 3 |", "gunzip -c a.gz | head -c 99; exit 3 |"):
        assert "exit code 3" in tools.refuses("copy-archive", f"ark:{command}", "ark,scp:b.ark,b.scp")
    assert "exit code 4" in tools.refuses("copy-archive", "ark:a.gz", "ark:| exit 4")
    Path("a.scp").write_text("a touch ran |\n")
    for pair in [("ark:touch ran |", "out"), ("ark:a.gz", "ark:| touch ran"), ("scp,p:a.scp", "out")]:
        assert "--no-commands" in tools.refuses("copy-archive", "--no-commands", *pair)


@pytest.mark.parametrize("target", ["ark,scp:a.ark,a.scp", "ark:| cat > piped", "ark,t:| cat > piped"])
def test_a_failed_writer_leaves_the_old_pair_or_a_stream_that_fails(tools, target):
    write("ark,scp:a.ark,a.scp", MATRICES)
    with pytest.raises(InputError, match="keys without spaces"):
        write(target, {"a": MATRICES["話1"], "b c": MATRICES["話1"]})
    assert_same(read("scp:a.scp"), MATRICES)
    if "piped" in target:
        with pytest.raises(InputError, match="cut short"):
            read("ark:piped")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("a.ark", "out"), 1, "write ark:a.ark"),
        (("ark,x:a.ark", "out"), 1, "`x` is not a flag"),
        (("ark:twice", "out"), 1, "twice"),
        (("ark:cut", "out"), 1, "ark:cut, at 話9: it is cut short"),
        (("ark:a.ark", "ark,scp:out"), 1, "ark,scp:FILE.ark,FILE.scp"),
        (("ark:a.ark", "scp:out"), 1, "ark,scp:FILE.ark,FILE.scp"),
        (("scp:a.scp", "ark,scp:a.ark,b.scp"), 1, "is an input"),
        (("--compress", "ark:a.ark", "out"), 2, "--compress"),
        (("--compress", "ark:a.ark", "ark,t:out"), 2, "--compress"),
    ],
)
def test_mistakes_get_one_line(tools, arguments, code, message):
    write("ark,scp:a.ark,a.scp", MATRICES)
    Path("twice").write_bytes(2 * Path("a.ark").read_bytes())
    Path("cut").write_bytes(Path("a.ark").read_bytes()[:-1])
    assert message in tools.refuses("copy-archive", *arguments, code=code)
    assert list(read("ark,p:cut")) == list(MATRICES)[:-1]


def test_espnets_index_is_read_as_espnet_reads_it_and_keeps_the_history(tools):
    features = {"17": MATRICES["話3"], "a/b": MATRICES["話2"]}
    toy.write_features("in.h5", features)
    tools("copy-archive", "ark:in.h5", "ark,scp:out.h5,out.scp")
    for key, place in toy.read_rows("out.scp"):
        path, dataset = place.split(":", 1)
        with h5py.File(path) as file:
            np.testing.assert_array_equal(file[dataset][()], features.pop(key))
    assert not features
    tools("copy-archive", "scp:out.scp", "back.h5")
    assert Path("back.h5").read_bytes() == Path("in.h5").read_bytes()


def test_foreign_features_and_transforms_give_the_same_results(system, tools):
    tools("copy-archive", "feats.h5", "ark,scp:feats.ark,feats.scp")
    tools("copy-archive", "trans.h5", "ark:trans.ark")
    stored = {key: stack[0] for key, stack in toy.read_arrays("trans.h5").items()}
    assert_same(native_read("FloatMatrix", "ark:trans.ark"), stored)
    results = []
    for transforms, features in [("trans.h5", "feats.h5"), ("ark:trans.ark", "scp:feats.scp")]:
        tools("apply-transform", "--utt2spk=ark,t:utt2spk", transforms, features, "ark:out")
        adapting = ("--utt2spk=utt2spk", f"--transform={transforms}")
        words = tools("decode", *adapting, "model.h5", "graph.h5", features, "-").out
        results.append((Path("out").read_bytes(), words))
    assert results[0] == results[1]
    assert "foreign" in tools("archive-info", "scp:feats.scp").out
    assert "give --utt2spk" in tools.attempt("apply-transform", "ark:trans.ark", "feats.h5", "x").err
    assert "D × (D + 1)" in tools.refuses("apply-transform", "ark:feats.ark", "ark:trans.ark", "x")
    assert "HDF5" in tools.refuses("est-mllr", "--alignment=ark:feats.ark", "model.h5", "feats.h5", "x")


def test_a_square_transform_has_no_offset(tools):
    write("ark:feats", {"u": np.float32([[1, 2]])})
    Path("trans").write_text("u [\n 0 1\n 2 0 ]\n")
    tools("apply-transform", "ark:trans", "ark:feats", "ark:out")
    assert read("ark:out")["u"].tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("form", "shared", "reason"),
    [("means", "", "means"), ("affine", "classes", "regression class"), ("affine", "projection", "LDA")],
)
def test_transforms_that_kaldi_cannot_apply_are_only_printed(tools, form, shared, reason):
    with create_archive(
        "t.h5", Header("transform", {"form": form}, {shared: np.ones(1)} if shared else {})
    ) as put:
        put(Entry("s", np.ones((2, 1, 2), "f4")))
    assert reason in tools.refuses("copy-archive", "t.h5", "ark:out")
    printed = tools("copy-archive", "t.h5", "ark,t:-")
    assert printed.out == "s  [\n  1.0 1.0\n  1.0 1.0 ]\n" and reason in printed.err


@pytest.mark.skipif(
    not (shutil.which("copy-feats") and shutil.which("transform-feats")),
    reason="needs Kaldi: put copy-feats and transform-feats on PATH",
)
def test_kaldis_programs_work_in_one_pipe_with_ours(system, tools):
    ours = f"{shlex.join(toy.COMMAND)} copy-archive"
    pipeline = f"""
        set -o pipefail
        {ours} feats.h5 ark:- | copy-feats ark:- ark:- |
            transform-feats --utt2spk=ark:utt2spk ark:trans.ark ark:- ark:- | {ours} ark:- theirs.h5
    """
    tools("copy-archive", "trans.h5", "ark:trans.ark")
    subprocess.run(["bash", "-c", pipeline], check=True)
    tools("apply-transform", "--utt2spk=utt2spk", "trans.h5", "feats.h5", "ours.h5")
    theirs = read("theirs.h5")
    assert theirs.keys() == system.features.keys()
    for key, frames in read("ours.h5").items():
        np.testing.assert_allclose(theirs[key], frames, atol=1e-5)
    tools("copy-archive", "--compress", "feats.h5", "ark:small")
    tools("copy-archive", "feats.h5", "ark:| copy-feats --compress ark:- ark:kaldis")
    assert Path("small").read_bytes() == Path("kaldis").read_bytes()
    assert_same(read("ark:small"), read("ark:copy-feats ark:small ark:- |"))
