"""Lattices to and from Kaldi, and to HTK, against files written here and against Kaldi's programs."""

import gzip
import re
import shutil
import struct
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from speechkit.io.archive.access import create_archive
from speechkit.io.kaldi.lattices import read_lattices
from speechkit.io.specifiers import parse_specifier
from speechkit.reports.plots.lattices import merged_hypotheses
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.lattice.archive import is_sound, lattice_entry, lattice_header, open_lattices
from speechkit.search.lattice.foreign import from_kaldi
from speechkit.search.lattice.paths import best_path, path_words, word_spans
from speechkit.search.lattice.posteriors import arc_posteriors
from tests.search.lattice.small_lattices import all_paths, random_lattice

READ = ("copy-archive", "--word-symbol-table=words.txt")
WORDS = "<eps> 0\nc 1\nb 2\na 7\n#0 8\n"
# The start is 5, state 9 leads nowhere, one arc costs infinity, and 3 and 0 are final.
COMPACT = (
    "u \n5\t3\t7\t1.5,2.5,4_4_6\n5\t2\t2\t1,-3,8\n5\t9\t1\t0,0,1\n5\t0\t1\tInfinity,Infinity,\n"
    "2\t4\t0\n4\t0\t1\t0.25,1e1,2_2_2\n3\t0.5,0.125,7\n0\n\n"
)
PLAIN = (
    "u \n5\t6\t4\t7\t1.5,2.5\n5\t2\t8\t2\t1,-3\n6\t7\t4\t0\n7\t3\t6\t0\n3\t8\t7\t0\t0.5,0\n8\t0,0.125\n"
    "2\t4\t0\t0\n4\t10\t2\t1\t0.25,10\n10\t11\t2\t0\n11\t0\t2\t0\n0\n\n"
)
PATHS = [(("a",), 2.0, 2.625, 4), (("b", "c"), 1.25, 7.0, 4)]

needs_kaldi = pytest.mark.skipif(not shutil.which("lattice-copy"), reason="Kaldi's programs are not on PATH")


def binary(text, cost="f"):
    """COMPACT or PLAIN in OpenFst's binary form."""
    rows = [line.split() for line in text.splitlines()[1:-1]]
    compact = text == COMPACT

    def weight(fields):
        graph, acoustic, ids = [*(fields[-1] if "," in fields[-1] else "0,0").split(","), ""][:3]
        ids = [int(one) for one in ids.split("_") if one]
        string = struct.pack(f"<{len(ids) + 1}i", len(ids), *ids)
        return struct.pack(f"<2{cost}", float(graph), float(acoustic)) + string * compact

    size = struct.calcsize(cost)
    name = (f"compactlattice{size}4" if compact else f"lattice{size}").encode()
    data = struct.pack(
        f"<ii6si{len(name)}siiQqqq", 2125659606, 6, b"vector", len(name), name, 2, 0, 3, 5, 12, 0
    )
    for state in map(str, range(12)):
        arcs = [row for row in rows if row[0] == state and len(row) > 2]
        data += weight(next((row for row in rows if row[0] == state and len(row) < 3), ["inf,inf"]))
        data += struct.pack("<q", len(arcs))
        for row in arcs:
            data += struct.pack("<ii", int(row[2]), int(row[2 if compact else 3]))
            data += weight(row) + struct.pack("<i", int(row[1]))
    return b"u " + data


def read(path):
    with open_lattices(path) as (archive, header):
        return {entry.key: header.lattice(entry) for entry in archive}


def paths(lattice):
    """The words, the two costs and the frames of every path."""
    return sorted(
        (
            tuple(path_words(lattice, path)),
            *(round(float(lattice.arcs[name][path].sum()), 6) for name in ("graph", "acoustic")),
            int(lattice.times[-1]),
        )
        for path in all_paths(lattice)
    )


@pytest.fixture
def ours(tools):
    """Writes lat.h5 and words.txt, and gives the lattices. Six digits hold their costs exactly."""
    lattices = {}
    for seed in range(8):
        lattice = random_lattice(seed)
        lattice.arcs["first_visit"] = lattice.arcs["end_visit"] = 0
        for name in ("graph", "acoustic"):
            lattice.arcs[name] = np.round(lattice.arcs[name] * 16) / 16
        lattices[f"u{seed}"] = replace(lattice, visits=lattice.visits[:0])
    with create_archive("lat.h5", lattice_header(None, 0.02, 4.0, 0.5)) as write:
        for key, lattice in lattices.items():
            write(lattice_entry(key, lattice))
    Path("words.txt").write_text(WORDS)
    return lattices


@pytest.mark.parametrize(
    "data",
    [
        COMPACT.encode(),
        COMPACT.replace(" \n", "\n").replace("\t", " ").replace("\n", "\r\n").encode(),
        PLAIN.encode(),
        *(binary(text, cost) for text in (COMPACT, PLAIN) for cost in "fd"),
        gzip.compress(binary(COMPACT), mtime=0),
    ],
    ids=range(8),
)
def test_every_form_of_kaldi_gives_the_same_paths(tools, data):
    Path("words.txt").write_text(WORDS)
    Path("lat.1").write_bytes(data)
    assert "rough times" in tools(*READ, "ark:lat.*", "lat.h5").err
    assert paths(read("lat.h5")["u"]) == PATHS


@pytest.mark.parametrize(
    ("target", "source"),
    [("ark:a.gz", "ark:a.gz"), ("ark,t:a", "ark:a"), ("ark,scp:a,s", "scp:s"), ("ark,t,scp:a,s", "scp:s")],
)
def test_a_round_trip_keeps_paths_and_times(tools, ours, target, source):
    tools(*READ, "lat.h5", target)
    said = tools("copy-archive", "--write-word-symbol-table=new.txt", "lat.h5", target).err  # over the first
    assert "--acoustic-scale=0.25" in said
    said = tools("copy-archive", "--word-symbol-table=new.txt", "--word-aligned", source, "back.h5").err
    assert "rough" not in said
    for key, lattice in read("back.h5").items():
        assert paths(lattice) == paths(ours[key])
        assert lattice.times.tolist() == ours[key].times.tolist()


def test_slf_scores_each_path_as_we_do(tools, ours):
    Path("older").write_text(COMPACT.replace("u ", "u0 "))
    tools(*READ, "ark:older", "htk:slf")
    tools("copy-archive", "lat.h5", "htk:slf")
    for key, lattice in ours.items():
        lines = [
            dict(re.findall(r"(\w+)=(\S+)", line)) for line in Path(f"slf/{key}.lat").read_text().split("\n")
        ]
        head = {name: value for line in lines[:4] for name, value in line.items()}
        times, links = [float(line["t"]) for line in lines if "I" in line], [n for n in lines if "J" in n]
        assert (head["UTTERANCE"], int(head["N"]), int(head["L"])) == (key, len(times), len(links))
        assert times == pytest.approx(0.02 * lattice.times)
        for link, arc, cost in zip(links, lattice.arcs, lattice.costs(4.0, 0.5), strict=True):
            word = ("!NULL", *lattice.words)[arc["word"]]
            assert (int(link["S"]), int(link["E"]), link["W"]) == (arc["source"], arc["target"], word)
            score = float(link["a"]) + float(head["lmscale"]) * float(link["l"])
            assert score + float(head["wdpenalty"]) * (word != "!NULL") == pytest.approx(-4 * cost, abs=1e-3)


def test_slf_escapes_words_and_leaves_out_rough_times(tools):
    Path("words.txt").write_text("'em 7\na\\b 2\nit's 1\n")
    Path("lat").write_text(COMPACT.replace("u ", "../u "))
    assert "has no times" in tools(*READ, "ark:lat", "htk:slf").err
    (text,) = (path.read_text() for path in Path("slf").iterdir())
    assert set(re.findall(r"W=(\S+)", text)) == {r"\'em", r"a\\b", "it's", "!NULL"}
    assert " t=" not in text


def test_rough_times_are_never_written_in_silence(tools):
    Path("words.txt").write_text(WORDS)
    Path("lat").write_text(COMPACT)
    tools(*READ, "ark:lat", "lat.h5")
    assert "rough" not in tools("decode-lattices", "lat.h5", "hyp").err
    assert "rough" in tools("decode-lattices", "--write-word-confidence=ctm", "lat.h5", "hyp").err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0 1 1 0,0,\n1 2 1 0,0,\n2 1 1 0,0,\n2\n", "cycle"),
        ("0 1 1 0,0,1\n0 1 2 0,0,1_1\n1\n", "differ in length"),
        ("0 1 1 0,0,1\n", "no path"),
        ("", "no path"),
        ("0 1 1 BadNumber,0,1\n1\n", "NaN"),
        ("0 1 1 0,-Infinity,1\n1\n", "minus infinity"),
    ],
)
def test_a_lattice_that_makes_no_sense_is_named_and_skipped(tools, text, said):
    Path("words.txt").write_text(WORDS)
    Path("lat").write_text(f"bad \n{text}\n{COMPACT}")
    assert tools.attempt(*READ, "ark:lat", "lat.h5").code == 1
    assert not Path("lat.h5").exists()
    assert re.search(f"skipped bad: .*{said}", tools(*READ, "--max-failed=50", "ark:lat", "lat.h5").err)
    assert list(read("lat.h5")) == ["u"]


def test_mistakes_are_refused(tools, ours):
    Path("text.ark").write_text(COMPACT)
    Path("binary.ark").write_bytes(binary(COMPACT))
    Path("twice.ark").write_text(COMPACT * 2)
    Path("cut.ark").write_text(COMPACT[:-3])
    Path("feats.ark").write_text("u [ 1 2 ]\n")
    Path("few.txt").write_text("<eps> 0\nc 1\n")
    Path("lexicon").write_text("a AH\n")
    for source in ("ark:text.ark", "ark:binary.ark"):
        assert "--word-symbol-table" in tools.refuses("copy-archive", source, "out.h5")
    assert "twice" in tools.refuses(*READ, "ark:twice.ark", "out.h5")
    assert "cut short" in tools.refuses(*READ, "ark:cut.ark", "out.h5")
    assert "not a lattice" in tools.refuses(*READ, "ark:feats.ark", "out.h5")
    assert "has no word" in tools.refuses(
        "copy-archive", "--word-symbol-table=few.txt", "ark:text.ark", "out"
    )
    assert "no number for" in tools.refuses(
        "copy-archive", "--word-symbol-table=few.txt", "lat.h5", "ark:out"
    )
    assert "`word number`" in tools.refuses(
        "copy-archive", "--word-symbol-table=lexicon", "lat.h5", "ark:out"
    )
    assert "as numbers" in tools.refuses("copy-archive", "lat.h5", "ark:out", code=2)
    assert "no use" in tools.refuses(*READ, "lat.h5", "out.h5", code=2)
    assert "no use" in tools.refuses(*READ, "--frame-shift=0.03", "lat.h5", "ark:out", code=2)
    assert "no compressed" in tools.refuses(*READ, "--compress", "lat.h5", "ark:out", code=2)
    outcome = tools.attempt(*READ, "--word-aligned", "ark:text.ark", "out.h5")
    assert outcome.code == 1 and "lattice-align-words" in outcome.err


@pytest.mark.parametrize(
    "data", [COMPACT.encode(), PLAIN.encode(), binary(COMPACT), binary(PLAIN)], ids=range(4)
)
def test_damage_gives_a_sound_lattice_or_a_refusal(tmp_path, data):
    rng, path, refused = np.random.default_rng(0), tmp_path / "lat", 0
    for _ in range(150):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] = rng.choice([*b"\0\1\x7f\x80\xff\n\t,-059"])
        path.write_bytes(damaged[: None if rng.random() < 0.8 else rng.integers(len(data))])
        try:
            for _, lattice in read_lattices(parse_specifier(f"ark:{path}")):
                assert is_sound(from_kaldi(lattice, str, word_aligned=False), None)
        except (InputError, UtteranceError):
            refused += 1
    assert 30 < refused < 150


def kaldi(command):
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return [line.split() for line in done.stdout.splitlines()]


@needs_kaldi
@pytest.mark.parametrize(("form", "weight"), [("ark", 2), ("ark,t", 16)])
def test_kaldi_reads_ours_and_agrees(tools, ours, form, weight):
    tools(*READ, "lat.h5", f"{form}:lat.ark")
    spell, scale = {"7": "a", "2": "b", "1": "c"}, f"--acoustic-scale={1 / weight}"
    best = {key: best_path(lattice, lattice.costs(weight, 0)) for key, lattice in ours.items()}
    rows = kaldi(f"lattice-best-path {scale} ark:lat.ark ark,t:-")
    assert {key: [spell[n] for n in labels] for key, *labels in rows} == {
        key: path_words(ours[key], path) for key, path in best.items()
    }
    rows = kaldi(f"lattice-1best {scale} ark:lat.ark ark:- | nbest-to-ctm --frame-shift=1 ark:- -")
    assert [(key, spell[n], float(at), float(at) + float(length)) for key, _, at, length, n in rows] == [
        (key, *span) for key, path in best.items() for span in word_spans(ours[key], path)
    ]
    for options, copy in (("", "ark"), ("", "ark,t"), ("--write-compact=false", form)):
        kaldi(f"lattice-copy {options} ark:lat.ark {copy}:copy.ark")
        tools(*READ, "ark:copy.ark", "back.h5")
        assert {key: paths(one) for key, one in read("back.h5").items()} == {
            key: paths(one) for key, one in ours.items()
        }


def test_a_picture_merges_the_arcs_of_a_word_and_keeps_their_posterior(tools, ours):
    for lattice in ours.values():
        costs = lattice.costs(4.0, 0.5)
        posteriors, path = arc_posteriors(lattice, costs), best_path(lattice, costs)
        hypotheses = merged_hypotheses(lattice, posteriors, path)
        assert sorted((h.word, h.start, h.end) for h in hypotheses if h.is_best) == sorted(
            word_spans(lattice, path)
        )
        assert sum(h.posterior for h in hypotheses) == pytest.approx(
            posteriors[lattice.arcs["word"] > 0].sum()
        )
    tools("plot-archive", "--key=u3", "--frames=2:9", "lat.h5", "lat.png")
    assert Path("lat.png").read_bytes().startswith(b"\x89PNG")
