import tempfile
from pathlib import Path

import numpy as np
import pytest

from speechkit.io import store
from speechkit.search.alignment import Alignment, JoinedAlignment
from speechkit.training.gmm import training_set
from tests import toy

TRAIN = "train-gmm --gaussians=30 --iterations=5 --realign-interval=3"
LADDER = "--alignment=ali.h5 --leaves=15 --min-leaf-frames=5 --lda-dim=3 --stc --sat --utt2spk=utt2spk"


@pytest.mark.parametrize("options", ["--method=baum-welch", LADDER])
def test_a_model_does_not_depend_on_the_memory(tools, system, monkeypatch, options):
    scratch, spilled, keep = Path("scratch").absolute(), [], store.Store.keep
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(store, "_PROGRAM", 0)
    monkeypatch.setattr(store, "_PER_JOB", 0)
    monkeypatch.setattr(store.Store, "keep", lambda *given: spilled.append(keep(*given)) or spilled[-1])
    shares = []
    for memory in ("1G", "0.2", "0"):
        spilled.clear()
        tools(*f"{TRAIN} {options} --memory={memory} lexicon text feats.h5 {memory}.h5".split())
        shares.append(np.mean([isinstance(one, store.SpilledArray) for one in spilled]))
        assert Path(f"{memory}.h5").read_bytes() == Path("1G.h5").read_bytes()
    assert 0 == shares[0] < shares[1] < shares[2] == 1
    assert not list(scratch.iterdir())


def test_long_tasks_give_the_same_model_to_rounding(tools, system, monkeypatch):
    tools(*f"{TRAIN} {LADDER} lexicon text feats.h5 short.h5".split())
    monkeypatch.setattr(training_set, "_MOST_TASKS", 1)
    tools(*f"{TRAIN} {LADDER} lexicon text feats.h5 long.h5".split())
    short, long = (toy.read_arrays(name)["gmm.means"] for name in ("short.h5", "long.h5"))
    np.testing.assert_allclose(long, short, atol=1e-3)


def test_joined_alignments_keep_silence_beyond_each_utterance():
    parts = [
        Alignment.from_states(np.array([[phone, 4, 0] for phone in phones]), np.full(len(phones), 2))
        for phones in ([2, 3, 4], [5], [3, 2])
    ]
    joined = JoinedAlignment(np.concatenate([one.frames for one in parts]), offsets=np.array([0, 6, 8, 12]))
    np.testing.assert_array_equal(joined.contexts(), np.concatenate([one.contexts() for one in parts]))


def test_a_size_must_be_one(tools, system):
    line = f"{TRAIN} --memory=lots lexicon text feats.h5 new.h5"
    assert "lots is not a size" in tools.refuses(*line.split(), code=2)
