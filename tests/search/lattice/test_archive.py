"""Lattices as `decode` writes them, and as they are read back."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from speechkit.io.archive.entries import Entry
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search import decoder
from speechkit.search.alignment import open_alignments
from speechkit.search.lattice import generating, paths
from speechkit.search.lattice.archive import LatticeHeader, lattice_entry, lattice_header, open_lattices
from tests import toy
from tests.search.lattice.test_generating import every_path

INPUTS = ("model.h5", "graph.h5", "feats.h5")


@pytest.fixture
def noisy(system):
    return toy.sample_corpus(8, seed=1, noise=5).write()


def read(name):
    with open_lattices(name) as (archive, header):
        return header, {entry.key: header.lattice(entry) for entry in archive}


@pytest.mark.parametrize("is_retried", [False, True])
def test_the_best_paths_are_those_of_decoding_without_lattices(tools, noisy, monkeypatch, is_retried):
    line, search = ("decode", "--lm-weight=9", "--word-ins-penalty=-1", "--beam=4"), decoder.best_path
    if is_retried:
        monkeypatch.setattr(
            decoder, "best_path", lambda *given: search(*given) if given[3].beam > 4 else None
        )
    plain = tools(*line, "--write-alignment=ali.h5", "--overwrite", *INPUTS, "-").out
    assert tools(*line, "--write-lattices=lat.h5", *INPUTS, "-").out == plain
    header, lattices = read("lat.h5")
    assert (header.lm_weight, header.word_ins_penalty, header.frame_shift) == (9, -1, 0.01)
    assert lattices.keys() == noisy.text.keys()
    with open_alignments("ali.h5") as alignments:
        for key, lattice in lattices.items():
            found = paths.path_alignment(lattice, paths.best_path(lattice, lattice.costs(9, -1)))
            np.testing.assert_equal(vars(found), vars(alignments.of(key)))


def test_jobs_and_merged_shards_give_the_same_lattices(tools, noisy):
    tools("decode", "--jobs=1", "--write-lattices=one.h5", *INPUTS, "-")
    tools("decode", "--jobs=2", "--write-lattices=two.h5", *INPUTS, "-")
    assert Path("one.h5").read_bytes() == Path("two.h5").read_bytes()
    tools("decode", "--shard=1/2", "--write-lattices=part.1.h5", *INPUTS, "-")
    assert "lacks 1 of its shards" in tools.attempt("copy-archive", "part.*.h5", "merged.h5").err
    tools("decode", "--shard=2/2", "--write-lattices=part.2.h5", *INPUTS, "-")
    tools("copy-archive", "part.*.h5", "merged.h5")
    np.testing.assert_equal(toy.read_arrays("merged.h5"), toy.read_arrays("one.h5"))
    arcs = sum(len(lattice.arcs) for lattice in read("one.h5")[1].values())
    assert f"arcs        {arcs}, from" in tools("archive-info", "merged.h5").out


def test_a_words_confidence_is_the_share_of_the_paths_that_have_it_there(tools, noisy):
    tools(
        "decode", "--lattice-beam=2", "--write-lattices=lat.h5", "--write-word-confidence=words", *INPUTS, "-"
    )
    expected = []
    for lattice in read("lat.h5")[1].values():
        costs, listed = lattice.costs(14, 0), list(every_path(lattice))
        totals = np.array([costs[arcs].sum() for arcs in listed])
        shares, covers = np.exp(0.6 * (totals.min() - totals)), {}
        for arcs, share in zip(listed, shares / shares.sum(), strict=True):
            for word, start, end in paths.word_spans(lattice, arcs):
                covers.setdefault(word, np.zeros(lattice.times[-1]))[start:end] += share
        best = paths.word_spans(lattice, listed[totals.argmin()])
        expected += [covers[word][start:end].max() for word, start, end in best]
    assert min(expected) < 0.9
    rows = toy.read_rows("words")
    np.testing.assert_allclose([float(row[5]) for row in rows], expected, atol=6e-4)

    tools(
        "decode", "--lattice-beam=2", "--write-word-confidence=both", "--write-confidence=whole", *INPUTS, "-"
    )
    tools("decode", "--confidence-measure=acoustic", "--write-confidence=acoustic", *INPUTS, "-")
    assert toy.read_rows("both") == rows
    assert toy.read_rows("whole") == toy.read_rows("acoustic")


def test_a_narrowed_beam_is_reported_and_an_unused_one_refused(tools, noisy, monkeypatch):
    assert "--lattice-beam does nothing" in tools.attempt("decode", "--lattice-beam=9", *INPUTS, "-").err
    monkeypatch.setattr(generating, "_LEAST_WORK", 0)
    monkeypatch.setattr(generating, "_WORK_PER_STEP", 0)
    assert "its lattice's beam is only" in tools("decode", "--write-lattices=lat.h5", *INPUTS, "-").err


def test_damage_is_refused(tools, noisy):
    tools("decode", "--write-lattices=lat.h5", *INPUTS, "-")
    header, lattices = read("lat.h5")
    lattice = max(lattices.values(), key=lambda lattice: len(lattice.arcs))
    packed = lattice_entry("u", lattice).array
    np.testing.assert_equal(vars(header.lattice(Entry("u", packed))), vars(lattice))

    data = zlib.decompress(packed.tobytes())
    damaged = [packed[:-9], np.zeros((3, 2)), np.frombuffer(zlib.compress(data[:-3]), "u1")]
    for field, value in [
        ("source", 1),
        ("target", 0),
        ("target", 9999),
        ("end_visit", 9999),
        ("graph", np.nan),
    ]:
        arcs = lattice.arcs.copy()
        arcs[field][0] = value
        damaged.append(lattice_entry("u", replace(lattice, arcs=arcs)).array)
    for column in range(4):
        visits = lattice.visits.copy()
        visits[0, column] = 9999
        damaged.append(lattice_entry("u", replace(lattice, visits=visits)).array)
    for array in damaged:
        with pytest.raises(UtteranceError, match=r"its lattice in lat\.h5 is damaged"):
            header.lattice(Entry("u", array))
    with pytest.raises(InputError, match="`lm_weight` is missing or invalid"):
        LatticeHeader.of(lattice_header(read_gmm_hmm("model.h5").hmms.phones, 0.01, 0, 0), "lat.h5")
