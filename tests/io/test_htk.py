"""HTK's parameter files, scripts and labels."""

import struct
from pathlib import Path

import kaldi_native_io as native
import numpy as np
import pytest

from speechkit.features.history import History
from speechkit.io.annotations.ctm import FrameSpan
from speechkit.io.archive.access import open_archive
from speechkit.io.htk.labels import write_labels
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import InputError
from tests import toy

FRAMES = np.random.default_rng(0).normal(5, 10, (20, 3)).astype("f4")
MFCC, COMPRESSED, CHECKSUM = 6, 0o2000, 0o10000
KEYS = ["../up", "/root", "..", ".", "a.b", "a%2Fb", "a\\b", "*", 'x="[1]', "話"]


def read(source):
    with open_archive(source) as archive:
        return {entry.key: entry.array for entry in archive}


def slow_checksum(data):
    total = 0
    for (word,) in struct.iter_unpack(">H", data):
        total = (total * 65536 + word) % 36897
    return total


def test_plain_files_are_those_of_kaldi_native_io(tools):
    toy.write_lines("list", {"u": "u.mfc"})
    with native.HtkMatrixWriter("scp:list") as writer:
        writer.write("u", (FRAMES, native.HtkHeader(20, 50000, 12, MFCC)))
    theirs = Path("u.mfc").read_bytes().removeprefix(b"\0B")  # Kaldi's mark, which is no part of HTK's format
    Path("u.mfc").write_bytes(theirs)
    for source in ("htk:.", "htk:u.mfc", "scp:list"):
        with open_archive(source) as archive:
            history = History.from_attributes(archive.header.attributes)
            np.testing.assert_equal({entry.key: entry.array for entry in archive}, {"u": FRAMES})
        assert history.is_foreign and history.frame_shift == 0.005
    tools("copy-archive", "htk:.", "u.h5")
    tools("copy-archive", "u.h5", "htk:out")
    assert Path("out/u.htk").read_bytes() == theirs


@pytest.mark.parametrize("order", "><")
def test_a_compressed_file_with_a_checksum_is_read_as_the_book_says(tools, order):
    layout, body = "4f4h", (2, 4, 10, -8, 0, 4, -30, 32767)  # A, B, and two frames
    head = (6, 100000, 4, MFCC | COMPRESSED | CHECKSUM)
    data = struct.pack(f"{order}iihh{layout}H", *head, *body, slow_checksum(struct.pack(f">{layout}", *body)))
    Path("u.mfc").write_bytes(data)
    assert read("htk:u.mfc")["u"].tolist() == [[5, -1], [-10, 8189.75]]
    Path("u.mfc").write_bytes(data[:30] + b"\1" + data[31:])
    assert "checksum is wrong" in tools.refuses("copy-archive", "htk:u.mfc", "out")


def test_compression_loses_half_a_step_at_most(tools):
    frames = np.column_stack([FRAMES, np.full(20, 7.5)])
    toy.write_features("in.h5", {"u": frames})
    tools("copy-archive", "--compress", "in.h5", "htk,k:out")
    data = Path("out/u.htk").read_bytes()
    assert struct.unpack(">iihh", data[:12]) == (24, 100000, 8, 9 | COMPRESSED | CHECKSUM)
    assert int.from_bytes(data[-2:], "big") == slow_checksum(data[12:-2])
    assert (abs(read("htk:out")["u"] - frames) <= 0.51 * np.ptp(frames, axis=0) / 65534).all()


def test_no_key_leaves_the_folder_and_each_comes_back(tools):
    toy.write_features("in.h5", dict.fromkeys(KEYS, FRAMES))
    tools("copy-archive", "in.h5", "htk:deep/out")
    for target in ("htk:deep/out", "all.mlf"):
        with write_labels(target, ".lab", 0.01) as write:
            for key in KEYS:
                write(key, [FrameSpan(key, 0, 1)])
        assert read_transcripts(target) == {key: [key] for key in KEYS}
    assert {str(path.parent) for path in Path().rglob("*") if path.suffix in (".htk", ".lab")} == {"deep/out"}
    np.testing.assert_equal(read("htk:deep/out"), dict.fromkeys(KEYS, FRAMES))
    toy.write_features("in.h5", {"new": FRAMES})
    assert "older files" in tools("copy-archive", "in.h5", "htk:deep/out").err
    toy.write_features("in.h5", {"a": FRAMES, "x" * 300: FRAMES})
    assert "too long" in tools.refuses("copy-archive", "in.h5", "htk:other")


def test_a_script_takes_paths_and_extended_names(tools):
    toy.write_features("in.h5", {"u": FRAMES})
    tools("copy-archive", "in.h5", "htk:a b")
    Path("list").write_bytes(b'"a b/u.htk"\r\n\r\nx/part.mfc=a b/u.htk[2,4]\r\n')
    np.testing.assert_equal(read("htk:list"), {"u": FRAMES, "part": FRAMES[2:5]})
    Path("slow.htk").write_bytes(struct.pack(">iihhf", 1, 200000, 4, 9, 0))
    for line, message in [("v=a b/u.htk[2,20]", "out of range"), ("slow.htk", "period"), ("u.mfc", "twice")]:
        Path("list").write_text(f"a b/u.htk\n{line}\n")
        refusal = tools.refuses("copy-archive", "htk:list", "out")
        assert "list, line 2" in refusal and message in refusal


def test_an_mlf_gives_the_words_of_any_style_of_labels(tools):
    Path("more").mkdir()
    Path("more/found.lab").write_text("0 10 THERE\n")
    Path("mlf").write_text(r"""#!MLF!#
"*/plain.lab"
'EM
\'TIS
"."
7
\350\251\261
.
"/data/levels.rec"
0 100 sil -5.5
100 200 w -1e2 ONE -3
200 300 n -7
300 400 t -1 "2"
///
0 400 OTHER
.
"C:\data\empty.lab"
.
"*" -> "more"
""")
    expected = {
        "plain": ["'EM", "'TIS", ".", "7", "話"],
        "levels": ["ONE", "2"],
        "empty": [],
        "found": ["THERE"],
    }
    assert read_transcripts("mlf") == read_transcripts("htk:mlf") == expected


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('"*/a.lab"\nONE\n', "line 2: these labels have no end"),
        ('"*/a.lab"\nONE\n"*/b.lab"\nTWO\n.\n', "line 4: the labels above have no end"),
        ('"*/a*.lab"\nONE\n.\n', "line 2: it does not name one utterance"),
        ('"*/a.lab"\nONE TWO\n.\n', "line 3: several labels"),
        ('"*/a.lab"\n0 100\n.\n', "line 3: times and no label"),
        ('"x/a.lab"\nONE\n.\n"y/a.lab"\nTWO\n.\n', "two different transcripts for a"),
    ],
)
def test_a_doubtful_mlf_is_refused(tmp_path, body, message):
    (tmp_path / "mlf").write_text("#!MLF!#\n" + body)
    with pytest.raises(InputError, match=message):
        read_transcripts(tmp_path / "mlf")


def test_align_and_decode_write_labels_that_the_tools_read(system, tools):
    tools("copy-archive", "feats.h5", "htk:mfc")
    labels = ("--write-word-mlf=words.mlf", "--write-phone-mlf=htk:phones")
    tools("align", *labels, "model.h5", "lexicon", "text", "htk:mfc", "a.h5")
    assert read_transcripts("words.mlf") == read_transcripts("text")
    for key, frames in system.features.items():
        times = [int(time) for row in toy.read_rows(f"phones/{key}.lab") for time in row[:2]]
        assert (times[0], times[-1]) == (0, 100000 * len(frames)) and times[1:-1:2] == times[2::2]
    tools("decode", "--write-word-mlf=rec.mlf", "model.h5", "graph.h5", "feats.h5", "hyp")
    assert tools("compute-wer", "words.mlf", "rec.mlf").out == tools("compute-wer", "text", "hyp").out
    assert read_transcripts("rec.mlf") == read_transcripts("hyp")
