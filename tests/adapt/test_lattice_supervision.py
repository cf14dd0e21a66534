"""Adaptation from lattice posteriors, against alignments and against a sum over every path."""

from dataclasses import replace

import numpy as np
import pytest

from speechkit.io.archive.access import create_archive
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.phones import PhoneSet
from speechkit.runtime.arrays import offsets_of
from speechkit.search.alignment import STARTS, open_alignments
from speechkit.search.lattice.archive import is_sound, lattice_entry, lattice_header
from speechkit.search.lattice.lattice import ARC, Lattice
from speechkit.search.lattice.occupancy import lattice_occupancy
from speechkit.search.lattice.paths import path_alignment
from speechkit.search.lattice.posteriors import arc_posteriors
from tests import toy
from tests.search.brute_force import Task
from tests.search.lattice.small_lattices import all_paths, random_lattice


def with_random_phones(lattice, phones, rng):
    """The lattice with up to three phones on each arc. Some arcs take no time, and have none."""
    times = 6 * np.cumsum([0, *rng.choice([0, 1, 1], len(lattice.times) - 2), 1]).astype(np.int32)
    arcs, visits = lattice.arcs.copy(), []
    for arc in arcs:
        arc["first_visit"] = len(visits)
        if frames := times[arc["target"]] - times[arc["source"]]:
            states = [
                (phone, position if phone else 0, state)
                for phone in rng.integers(len(phones), size=rng.integers(1, 4))
                for position in [rng.integers(1, 5)]
                for state in range(phones.state_counts[phone])
            ]
            lengths = 1 + rng.multinomial(frames - len(states), np.ones(len(states)) / len(states))
            visits += [(*state, length) for state, length in zip(states, lengths, strict=True)]
        arc["end_visit"] = len(visits)
    return Lattice(lattice.words, times, arcs, np.array(visits, np.int32))


@pytest.mark.parametrize("seed", range(25))
def test_occupancies_equal_the_sum_over_every_path(seed, tmp_path):
    rng = np.random.default_rng(seed)
    hmms = Task.random(rng, tmp_path, "triphone").hmms
    if seed % 2:  # a tree that asks for the neighbours' places in their words, as Kaldi's may
        questions = rng.integers(0, 2, (8, 5 * len(hmms.phones))).astype(np.uint8)
        hmms = replace(hmms, tree=replace(hmms.tree, questions=questions))
    lattice = with_random_phones(random_lattice(seed), hmms.phones, rng)
    assert is_sound(lattice, hmms.phones)
    costs, shape = lattice.costs(4.0, 0.0), (2, lattice.times[-1], len(hmms.is_silence))

    def dense(occupancy):
        table = np.zeros(shape)
        table[:, occupancy.times, occupancy.pdfs] = occupancy.weights, occupancy.arrivals
        return table

    paths = list(all_paths(lattice))
    expected = np.average(
        [dense(path_alignment(lattice, path).occupancy(hmms)) for path in paths],
        axis=0,
        weights=[np.exp(-costs[path].sum()) for path in paths],
    )
    posteriors = arc_posteriors(lattice, costs)
    np.testing.assert_allclose(dense(lattice_occupancy(lattice, posteriors, hmms, 0)), expected, atol=1e-12)
    pruned = lattice_occupancy(lattice, posteriors, hmms)
    np.testing.assert_allclose(dense(pruned), expected, atol=0.005)
    np.testing.assert_allclose(np.bincount(pruned.times, pruned.weights), 1)
    assert (np.diff(pruned.times) >= 0).all()


def write_one_path_lattices(path, rename=lambda names: names):
    """Write each alignment of ali.h5 as a lattice with an arc for each phone, and the phones reordered."""
    with open_alignments("ali.h5") as alignments:
        names = alignments.phones.names
        order = (*names[:2], *names[:1:-1])
        numbers = np.array([order.index(name) for name in names])
        phones = PhoneSet(rename(order), alignments.phones.topology)
        with create_archive(path, lattice_header(phones, 0.01, 10, 0)) as write:
            for key in alignments.sorted_keys():
                frames = alignments.of(key).frames
                starts = np.flatnonzero(frames[:, STARTS] | np.diff(frames[:, 2], prepend=0))
                visits = np.column_stack([frames[starts, :3], np.diff(starts, append=len(frames))])
                visits[:, 0] = numbers[visits[:, 0]]
                bounds = np.append(np.flatnonzero(frames[starts, STARTS]), len(starts))
                arcs = np.zeros(len(bounds) - 1, ARC)
                arcs["source"], arcs["target"] = np.arange(len(arcs)), np.arange(len(arcs)) + 1
                arcs["first_visit"], arcs["end_visit"] = bounds[:-1], bounds[1:]
                write(lattice_entry(key, Lattice((), offsets_of(visits[:, 3])[bounds], arcs, visits)))


@pytest.mark.parametrize("tool", ["est-fsmaplr --classes=2", "est-mllr", "est-adaptation"])
def test_a_lattice_of_one_path_gives_the_transform_of_its_alignment(tools, system, tool):
    write_one_path_lattices("lat.h5")
    toy.write_features("feats.h5", {key: 1.1 * frames + 0.3 for key, frames in system.features.items()})
    for first_pass, output in (("--alignment=ali.h5", "a.h5"), ("--lattices=lat.h5", "b.h5")):
        tools(*tool.split(), first_pass, "--utt2spk=utt2spk", "model.h5", "feats.h5", output)
    expected = toy.read_arrays("a.h5")
    assert not np.allclose(expected["s0"][0], np.eye(4, 5), atol=0.02)
    np.testing.assert_equal(toy.read_arrays("b.h5"), expected)


@pytest.mark.xdist_group("vtln")
def test_it_gives_the_same_warp_too(tools, lengths):
    write_one_path_lattices("lat.h5")
    for first_pass, output in (("--alignment=ali.h5", "a.h5"), ("--lattices=lat.h5", "b.h5")):
        tools("est-vtln-warp", first_pass, "--utt2spk=test/utt2spk", "model.h5", "test.h5", output)
    np.testing.assert_equal(toy.read_arrays("b.h5"), toy.read_arrays("a.h5"))


def test_lattices_that_do_not_fit_are_refused(tools, system):
    files = ("model.h5", "feats.h5", "out.h5")
    write_one_path_lattices("lat.h5")
    write_one_path_lattices("other.h5", lambda names: (*names[:-1], "zz"))
    with create_archive("foreign.h5", lattice_header(None, 0.01, 10, 0)):
        pass
    assert "zz" not in read_gmm_hmm("model.h5").hmms.phones.names
    assert "lacks the phone zz" in tools.refuses("est-fsmaplr", "--lattices=other.h5", *files)
    assert "no HMM states" in tools.refuses("est-fsmaplr", "--lattices=foreign.h5", *files)
    assert "holds alignments" in tools.refuses("est-fsmaplr", "--lattices=ali.h5", *files)
    assert "--alignment or --lattices" in tools.refuses("est-fsmaplr", *files, code=2)
    assert "only one" in tools.refuses("est-mllr", "--lattices=lat.h5", "--alignment=ali.h5", *files, code=2)
    assert "serves only" in tools.refuses("est-adaptation", "--posterior-scale=3", *files, code=2)
    toy.write_features("feats.h5", {key: frames[1:] for key, frames in system.features.items()})
    outcome = tools.attempt("est-fsmaplr", "--lattices=lat.h5", *files)
    assert outcome.code == 1 and "decode these same features" in outcome.err


def test_the_decoders_lattices_tend_to_its_alignment_as_the_scale_grows(tools, system):
    rng = np.random.default_rng(0)
    toy.write_features("feats.h5", {k: x + rng.normal(0, 2, x.shape) for k, x in system.features.items()})
    decoding = ("model.h5", "graph.h5", "feats.h5", "hyp")
    assert "copy-archive" in tools.refuses("decode", "--write-lattices=ark:lat.ark", *decoding)
    tools("decode", "--write-lattices=lat.h5", "--write-alignment=best.h5", *decoding)

    def transform(*first_pass):
        tools("est-fsmaplr", *first_pass, "--utt2spk=utt2spk", "model.h5", "feats.h5", "out.h5")
        return toy.read_arrays("out.h5")["s0"]

    expected = transform("--alignment=best.h5")
    np.testing.assert_allclose(transform("--lattices=lat.h5", "--posterior-scale=1e5"), expected, atol=1e-5)
    assert not np.allclose(transform("--lattices=lat.h5"), expected, atol=1e-3)
