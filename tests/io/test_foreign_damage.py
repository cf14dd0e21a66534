"""Whatever is done to a Kaldi or HTK file, its parser gives a result or one line, in little memory."""

import random
import struct
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import commands_allowed

FRAMES = np.random.default_rng(0).normal(size=(9, 2)).astype("f4")
MIXED = {"m": FRAMES[:2], "d": FRAMES[:1].astype("f8"), "v": FRAMES[0], "i": np.arange(3)}
MLF = (
    '#!MLF!#\n"*/a.lab"\n0 10 w -1.5 "ONE"\n10 20 \\303\\251\n///\nX\n.\n"*/b.rec"\n\\\'EM\n.\n"*" -> "htk"\n'
)
PIECES = [
    b"\xff\xff\xff\x7f",
    b"\x7f\xff\xff\xff",
    b"\0",
    b"\xff",
    b"9" * 30,
    *(bytes([c]) for c in b'[]:,"\\\n =.'),
]


def write(target, arrays, compression=None):
    with create_archive(target, Header("features"), compression=compression) as put:
        for key, array in arrays.items():
            put(Entry(key, array))


def entries(source, kind=None):
    with open_archive(source, kind) as archive:
        return list(archive)


def damaged(data, rng):
    yield from (data[:size] for size in sorted(rng.sample(range(len(data)), min(len(data), 15))))
    for _ in range(45):
        at, piece = rng.randrange(len(data)), rng.choice([*PIECES, *(rng.randbytes(n) for n in (1, 1, 1, 4))])
        yield data[:at] + piece + data[at + rng.choice([0, len(piece), len(piece)]) :]


@pytest.fixture
def samples(tools):
    write("ark,scp:binary,index", MIXED)
    write("ark,t:text", MIXED)
    write("ark:zipped.gz", MIXED)
    write("ark:transforms", {"a": FRAMES[:2].T, "b": FRAMES[:3].T})
    write("ark,scp:a.h5,espnet", {"a": FRAMES})
    for method in (2, 3, 5):
        write(f"ark:cm{method}", {"a": FRAMES}, method)
    write("htk:htk", {"plain": FRAMES[:2]})
    write("htk,c,k:htk", {"small": FRAMES[:2]})
    Path("index").write_text(Path("index").read_text() + "r binary:2[0:1,1:1]\n")
    Path("script").write_text("htk/plain.htk\nb=htk/small.htk[0,1]\n")
    Path("mlf").write_text(MLF)
    Path("a.lab").write_text('0 10 w -1.5 "ONE"\n10 20 \\303\\251\n')
    token = commands_allowed.set(False)  # damage may put a | at the end of a line
    yield
    commands_allowed.reset(token)


def test_damage_gives_a_result_or_one_line(samples):
    cases = [
        *((name, entries, f"ark:{name}") for name in ("binary", "text", "zipped.gz", "cm2", "cm3", "cm5")),
        ("transforms", lambda source: entries(source, "transform"), "ark:transforms"),
        *((name, entries, f"scp:{name}") for name in ("index", "espnet")),
        *((name, entries, f"htk:{name}") for name in ("htk/plain.htk", "htk/small.htk", "script")),
        ("mlf", read_transcripts, "mlf"),
        ("a.lab", read_transcripts, "htk:a.lab"),
    ]
    for name, parse, source in cases:
        assert parse(source)
        whole, refusals, start = Path(name).read_bytes(), 0, time.process_time()
        for data in damaged(whole, random.Random(name)):
            Path(name).write_bytes(data)
            try:
                parse(source)
            except InputError as fault:
                assert "\n" not in str(fault) and "; " in str(fault), data
                refusals += 1
        Path(name).write_bytes(whole)
        assert refusals and time.process_time() - start < 5, name


@pytest.mark.parametrize("size", [40_000, 2**31 - 1, -1])
def test_a_header_cannot_claim_memory(tools, size):
    number = struct.pack("<bi", 4, size)
    bodies = [b"FM " + 2 * number, b"DV " + number, number]
    bodies += [token + struct.pack("<ffii", 0, 1, size, size) for token in (b"CM ", b"CM2 ", b"CM3 ")]
    files = [("ark:a.htk", b"u \0B" + body + bytes(64)) for body in bodies]
    for source, data in [
        *files,
        ("htk:a.htk", struct.pack(">iihh", size, 1, 32000, 9)),
        ("ark:a.htk", b"k" * 2000),
    ]:
        Path("a.htk").write_bytes(data)
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=r"cut short|claims|invalid|over 1024"):
                entries(source)
            assert tracemalloc.get_traced_memory()[1] < 10_000_000
        finally:
            tracemalloc.stop()
