"""Archives of audio, the flags of Kaldi's specifiers, and what the lines of script files may mean."""

import gzip
import io
from pathlib import Path

import kaldi_native_io as kaldi
import numpy as np
import pytest
import soundfile

from speechkit.corpus.datadir import Segment, parse_segment
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.audio.reading import read_audio
from speechkit.io.kaldi.warps import read_warps

WAVES = {f"u{n}": np.random.default_rng(n).integers(-9000, 9000, 4001 + n).astype(np.int16) for n in range(3)}
MATRIX = np.arange(300, dtype=np.float32).reshape(20, 15)


def read(source):
    with open_archive(source) as archive:
        return {entry.key: entry.array for entry in archive}


def write(target, **arrays):
    with create_archive(target, Header("features")) as put:
        for key, array in arrays.items():
            put(Entry(key, array))


@pytest.fixture
def features(tools):
    """The MFCCs of `WAVES` from plain files. Kaldi's own writer leaves wav.ark and wav.scp beside them."""
    with kaldi.WaveWriter("ark,scp:wav.ark,wav.scp") as writer:
        for key, samples in WAVES.items():
            writer.write(key, kaldi.WaveData(16000, kaldi.FloatMatrix(samples[None].astype(np.float32))))
            soundfile.write(f"{key}.wav", samples, 16000)
    Path("plain.scp").write_text("".join(f"{key} {key}.wav\n" for key in WAVES))
    tools("compute-mfcc", "plain.scp", "plain.h5")
    return read("plain.h5")


@pytest.mark.parametrize(
    "source",
    ["wav.scp", "scp:wav.scp", "scp,p:wav.scp", "s,cs,o,bg,scp:wav.scp", "scp:cat wav.scp |", "ark:wav.ark",
     "o, s, np, ark:cat wav.ark |", "ark:wav.ark.gz"],
)  # fmt: skip
def test_every_table_of_audio_gives_the_features_of_the_files(tools, features, source):
    Path("wav.ark.gz").write_bytes(gzip.compress(Path("wav.ark").read_bytes()))
    tools("compute-mfcc", source, "out.h5")
    np.testing.assert_equal(read("out.h5"), features)


@pytest.mark.parametrize("wrapped", [True, False])
def test_flac_in_an_archive(tools, features, wrapped):
    ark, lines = b"", []
    for key, samples in WAVES.items():
        soundfile.write(flac := io.BytesIO(), samples, 16000, format="FLAC")
        ark += f"{key} ".encode()
        lines.append(f"{key} flac.ark:{len(ark)}\n")
        ark += wrapped * (b"AUDIO\x02" + len(flac.getvalue()).to_bytes(2, "little")) + flac.getvalue()
    Path("data").mkdir()
    Path("data/flac.ark").write_bytes(ark)
    Path("data/wav.scp").write_text("".join(lines))
    for source in ["data", "ark:data/flac.ark"][: 1 + wrapped]:
        tools("compute-mfcc", source, "out.h5")
        np.testing.assert_equal(read("out.h5"), features)


def test_only_p_forgives_a_damaged_table_of_audio(tools, features):
    Path("wav.ark").write_bytes(Path("wav.ark").read_bytes()[:-100])
    assert "after u1: it is truncated" in tools.refuses("compute-mfcc", "ark:wav.ark", "out.h5")
    assert tools.attempt("compute-mfcc", "scp,p,np:wav.scp", "out.h5").code == 1
    for source in ("ark,p:wav.ark", "p,scp:wav.scp"):
        assert "truncated" in tools("compute-mfcc", source, "out.h5").err
        np.testing.assert_equal(read("out.h5"), {key: features[key] for key in ("u0", "u1")})
    Path("wav.scp").write_text("u0 wav.ark:7\n")
    assert "no recording starts at byte 7" in tools.attempt("compute-mfcc", "wav.scp", "out.h5").err


@pytest.mark.parametrize("flags", ["t,nf,ark,scp", "ark,b,scp,f", "ark,scp,t,b,p", "t, f, ark, scp"])
def test_kaldi_reads_what_any_order_of_flags_writes(tools, flags):
    write(f"{flags}:a.ark, a.scp", u=MATRIX)
    assert (b"\0B" in Path("a.ark").read_bytes()) == ("b" in flags)
    with kaldi.RandomAccessFloatMatrixReader("scp:a.scp") as reader:
        np.testing.assert_array_equal(reader["u"], MATRIX)
    for options in ("b,t,no,ns,ncs,np,scp", "scp,bg,cs,s,o,p"):
        np.testing.assert_array_equal(read(f"{options}:a.scp")["u"], MATRIX)


@pytest.mark.parametrize("span", ["0:9,0:12", "3:3", ":,2:5", "18:21"])
def test_ranges_are_kaldis(tools, span):
    write("ark:a.ark", u=MATRIX)
    Path("a.scp").write_text(f"u a.ark:2[{span}]\nv a.ark:2[,2:5]\n")
    with kaldi.RandomAccessFloatMatrixReader("scp:a.scp") as reader:
        np.testing.assert_equal(read("scp:a.scp"), {"u": reader["u"], "v": MATRIX[:, 2:6]})


def test_p_forgives_a_bad_line_and_a_failed_command(tools):
    write("ark:a.ark", u=MATRIX)
    Path("a.scp").write_text("u a.ark:2\nv\n")
    for source in ("scp,p:a.scp", "ark,p:cat a.ark; false |"):
        np.testing.assert_equal(read(source), {"u": MATRIX})


@pytest.mark.parametrize(
    ("form", "line"),
    [
        ("htk", line)
        for line in ("touch ran |", '"touch ran |"', "a=touch ran|[0,1]", "a=>ran|", "'a=>ran|'", "-")
    ]
    + [("scp", "u touch ran |:0"), ("scp", "u touch ran |\u00a0")],
)
def test_what_htk_or_kaldi_would_not_run_is_not_run(tools, form, line):
    Path("list").write_text(line + "\n", encoding="utf-8")
    assert "line 1" in tools.refuses("copy-archive", f"{form}:list", "out.h5")
    assert not Path("ran").exists()


def test_the_name_of_a_file_is_not_run(tools):
    soundfile.write("x;touch ran|", WAVES["u0"], 16000, format="WAV")
    np.testing.assert_array_equal(read_audio(str(Path("x;touch ran|").absolute())).samples[:, 0], WAVES["u0"])
    assert "reads as a command" in tools.refuses("copy-archive", "ark:x*", "out.h5")
    assert not Path("ran").exists()


def test_an_htk_script_is_a_list_of_words(tools):
    write("htk:.", a=MATRIX, b=MATRIX + 1)
    Path("b.htk").rename("b 2.htk")
    Path("list").write_text("a.htk 'c=b 2.htk[1,2]'\nb 2.htk\n")
    np.testing.assert_equal(read("htk:list"), {"a": MATRIX, "c": MATRIX[1:3] + 1, "b_2": MATRIX + 1})


@pytest.mark.parametrize("space", ["\u00a0", "\u3000"])
def test_only_ascii_white_space_divides_fields(tools, space):
    key = f"a{space}b"
    write(f"ark,scp:{space}x.ark,x.scp", **{key: MATRIX})
    np.testing.assert_equal(read("scp:x.scp"), {key: MATRIX})
    with kaldi.SequentialFloatMatrixReader("scp:x.scp") as reader:
        assert [name for name, _ in reader] == [key]
    assert parse_segment("u", f"r{space}1 2 3", "segments") == Segment(f"r{space}1", 2, 3)
    assert parse_segment("u", f"r{space}1{space}2", "segments") == Segment(
        "r", 1, 2
    )  # it has no other reading
    Path("warps").write_text(f"{key} 0.9\n", encoding="utf-8")
    assert read_warps("warps") == {key: 0.9}
    Path("data").mkdir()
    soundfile.write(f"{key}.wav", WAVES["u0"], 16000)
    Path("data/wav.scp").write_text(f"{key} {key}.wav\n", encoding="utf-8")
    Path("data/segments").write_text(f"u{space}1 {key} 0 0.2\n", encoding="utf-8")
    tools("compute-mfcc", "data", "out.h5")
    assert list(read("out.h5")) == [f"u{space}1"]


@pytest.mark.parametrize("text", ["s1,0.9\r\ns2,1.1\r\n", 'speaker;warp\n"s1";0.9\n"s2";1.1\n'])
def test_warps_from_a_spreadsheet(tmp_path, text):
    (tmp_path / "warps").write_text(text)
    assert read_warps(tmp_path / "warps") == {"s1": 0.9, "s2": 1.1}
