"""An interrupted run resumes, and ends in the very bytes of one that was left alone."""

import errno
import re
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.features.history import History
from speechkit.io import checkpoint
from speechkit.io.archive.access import open_archive
from speechkit.training.gmm.trainer import GmmTrainer
from tests import toy

FILES = "lexicon text feats.h5"
FLAT = f"train-gmm --gaussians=20 --iterations=3 {FILES}"
ALIGNED = f"train-gmm --gaussians=30 --iterations=5 --realign-interval=3 --alignment=ali.h5 {FILES}"
NETWORK = "train-dnn --hidden-layer-dim=8 --bottleneck-dim=4 --minibatch-size=64 --num-epochs=2.5 --jobs=1"
SAVED = Path("out.h5.checkpoint")


@pytest.fixture(autouse=True)
def features(system):
    few = dict(list(system.features.items())[:30])
    toy.write_features("feats.h5", few)
    return few


@pytest.fixture
def interrupt(tools, monkeypatch):
    """Runs a command as far as its next checkpoint."""
    save = checkpoint.Checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    def interrupt(line):
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint.Checkpoint, "save", save_and_stop)
            outcome = tools.attempt(*line.split(), "out.h5")
        assert outcome.code == 130 and SAVED.exists(), outcome.err
        return outcome.err

    return interrupt


def steps(log):
    return re.findall(r": ((?:iteration|epoch) [\d.]+: .*?)(?:; \d+ frames/s)?$", log, re.MULTILINE)


def check_resuming(tools, interrupt, line):
    whole = tools(*line.split(), "whole.h5").err
    before = set(Path().iterdir())
    log = "".join(interrupt(line) for _ in steps(whole))
    last = tools(*line.split(), "out.h5").err
    assert len(steps(whole)) >= 3 and steps(log + last) == steps(whole)
    assert "resuming after" in last and last.splitlines()[-1] == whole.splitlines()[-1]
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
    assert set(Path().iterdir()) == before | {Path("out.h5")}


@pytest.mark.parametrize(
    "line",
    [
        f"{FLAT} --method=baum-welch",
        f"{ALIGNED} --leaves=15 --min-leaf-frames=5 --lda-dim=3 --stc",
        f"{ALIGNED} --stc --sat --utt2spk=utt2spk",
    ],
)
def test_train_gmm(tools, interrupt, system, line):
    if "--sat" in line:  # enough frames for several batches, and for a transform
        toy.write_features("feats.h5", system.features)
    check_resuming(tools, interrupt, line)


def test_train_gmm_with_warps(tools, interrupt, features):
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, 1600), 16000)
    Path("wav.scp").write_text("a a.wav\n")
    tools("compute-mfcc", "--num-ceps=4", ".", "mfcc.h5")
    with open_archive("mfcc.h5") as archive:
        toy.write_features("feats.h5", features, History.from_attributes(archive.header.attributes))
    check_resuming(tools, interrupt, f"{ALIGNED} --vtln --utt2spk=utt2spk --jobs=1")


def test_train_discrete(tools, interrupt):
    tools("train-vq", "--spectrum-size=8", "--delta-size=8", "feats.h5", "vq.h5")
    check_resuming(tools, interrupt, f"train-discrete --iterations=3 --states=2 {FILES} vq.h5")


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
def test_train_dnn(tools, interrupt, optimizer):
    pytest.importorskip("torch", reason="needs PyTorch: install the extra [dnn]")
    check_resuming(tools, interrupt, f"{NETWORK} --optimizer={optimizer} model.h5 ali.h5 feats.h5")


@pytest.mark.parametrize("change", ["frame", "text", "lexicon", "option", "layout", "damage"])
def test_a_checkpoint_of_another_job_is_not_used(tools, interrupt, features, system, monkeypatch, change):
    interrupt(FLAT)
    line, said = FLAT, "other inputs"
    if change == "frame":
        toy.write_features("feats.h5", features | {"u007": features["u007"] + 1e-3})
    elif change == "text":
        toy.write_lines("text", system.text | {"u007": "AB"})
    elif change == "lexicon":
        Path("lexicon").write_text(Path("lexicon").read_text() + "AB a a b\n")
    elif change == "option":
        line, said = f"{FLAT} --seed=1", "other options"
    elif change == "layout":
        monkeypatch.setattr(checkpoint, "_LAYOUT", checkpoint._LAYOUT + 1)
        said = "another version"
    else:
        data, said = bytearray(SAVED.read_bytes()), "cannot be read"
        data[data.index(b"NUMPY", data.index(b"gmm.means")) + 130] ^= 1
        SAVED.write_bytes(data)
    log = tools(*line.split(), "out.h5").err
    assert f"{said}, so training starts again" in log and len(steps(log)) == 3
    assert not SAVED.exists()


def test_a_compressed_checkpoint_is_never_unpacked(tools, interrupt):
    interrupt(FLAT)
    with np.load(SAVED) as stored:
        arrays = dict(stored)
    with SAVED.open("wb") as file:
        np.savez_compressed(file, **arrays)
    assert "cannot be read, so training starts again" in tools(*FLAT.split(), "out.h5").err


def test_a_checkpoint_resumes_under_later_versions(tools, interrupt, monkeypatch):
    interrupt(FLAT)
    for name, module in list(sys.modules.items()):
        if (name == "numpy" or name.startswith("speechkit")) and "__version__" in vars(module):
            monkeypatch.setattr(module, "__version__", f"{module.__version__}.1")
    assert "resuming after iteration 1" in tools(*FLAT.split(), "out.h5").err


@pytest.mark.parametrize(("layout", "said"), [(2, "resuming after iteration 1"), (3, "another version")])
def test_a_checkpoint_with_no_number_has_layout_2(tools, interrupt, monkeypatch, layout, said):
    interrupt(FLAT)
    with np.load(SAVED) as file:
        arrays = dict(file)
    del arrays["layout"]
    arrays["job"] = ["a checksum of any versions", *arrays["job"]]
    with SAVED.open("wb") as file:
        np.savez(file, **arrays)
    monkeypatch.setattr(checkpoint, "_LAYOUT", layout)
    assert said in tools(*FLAT.split(), "out.h5").err


def test_a_checkpoint_does_not_depend_on_the_names_of_the_trainers_attributes(tools, interrupt, monkeypatch):
    interrupt(FLAT)
    renamed = property(lambda self: self.random_seed, lambda self, seed: vars(self).update(random_seed=seed))
    monkeypatch.setattr(GmmTrainer, "seed", renamed)
    assert "resuming after iteration 1" in tools(*FLAT.split(), "out.h5").err


def test_a_checkpoint_knows_every_setting_of_the_trainer():
    names = {field.name for field in fields(GmmTrainer)}
    hashed = GmmTrainer(**{name: name for name in names})._checkpoint_options().values()
    assert names - set(hashed) == {"examples", "pronouncer", "store", "jobs"}


def test_other_cores_a_pipe_and_a_mistyped_command_lose_nothing(tools, interrupt, features):
    interrupt(f"{FLAT} --jobs=1")
    toy.write_features("feats.h5", {})
    assert "no utterances" in tools.refuses(*FLAT.split(), "out.h5")
    toy.write_stream("feats.h5", features)
    assert "resuming after iteration 1" in tools(*FLAT.split(), "--jobs=2", "out.h5").err


def test_a_late_refusal_leaves_nothing(tools, features):
    toy.write_features("feats.h5", features | {"u007": features["u007"][::-1]})
    before = set(Path().iterdir())
    line = f"{ALIGNED} --max-failed=0 --beam=0.001 --retry-beam=0.001 out.h5"
    outcome = tools.attempt(*line.split())
    assert outcome.code == 1 and steps(outcome.err)
    assert set(Path().iterdir()) == before


def test_training_goes_on_without_room_for_a_checkpoint(tools, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    assert tools(*FLAT.split(), "out.h5").err.count("No space left") == 1
    assert list(Path().glob("*out.h5*")) == [Path("out.h5")]
