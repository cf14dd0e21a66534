"""train-splice, est-splice and apply-transform, on synthetic speech in noise."""

import contextlib
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from speechkit.cli.main import run
from speechkit.io.text.files import read_table
from tests import toy

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.xdist_group("splice")]

STEREO = ("--gaussians=16", "--utt2uniq=multi/utt2uniq", "--utt2env=multi/utt2condition")


@pytest.fixture(scope="module")
def _noisy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noisy")
    lines = """
        synth-corpus --train-speakers=8 --dev-speakers=1 --test-speakers=2 --utterances=6 words
        join-data --max-length=1 words/train train
        join-data --max-length=1 words/test test
        augment-data --noise=white --snr=0,10,20,clean --every-snr train multi
        augment-data --noise=hum --snr=5 test hum
        augment-data --noise=white --snr=10 --seed=1 test white
    """.strip().splitlines()
    lines += [f"compute-mfcc {name} {name}.h5" for name in ("train", "multi", "test", "hum", "white")]
    lines += [f"train-splice {' '.join(STEREO)} train.h5 multi.h5 splice.h5"]
    with contextlib.chdir(folder):
        for line in lines:
            assert run(line.split()) == 0
    return folder


@pytest.fixture(autouse=True)
def _copied(_noisy, tools):
    shutil.copytree(_noisy, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("audio", "*.wav"))


def distance(path):
    clean = toy.read_arrays("test.h5")
    return np.mean([np.square(frames - clean[key]).mean() for key, frames in toy.read_arrays(path).items()])


def enhanced(tools, transforms, features):
    tools("apply-transform", transforms, features, "out.h5")
    return distance("out.h5")


@pytest.mark.parametrize(("options", "left"), [((), 0.6), (("--ems",), 0.6), (("--maps=bias",), 0.8)])
def test_a_known_noise_is_undone(tools, options, left):
    tools("train-splice", *STEREO, *options, "train.h5", "multi.h5", "own.h5")
    assert enhanced(tools, "own.h5", "white.h5") < left * distance("white.h5")
    assert "method" in tools("archive-info", "own.h5").out


def test_ems_chooses_the_true_snr(tools):
    tools("train-splice", *STEREO, "--ems", "train.h5", "multi.h5", "ems.h5")
    tools("apply-transform", "--write-weights=weights.h5", "ems.h5", "white.h5", "out.h5")
    assert "0, 10, 20, clean" in tools("archive-info", "ems.h5").out
    assert np.vstack(list(toy.read_arrays("weights.h5").values())).mean(axis=0)[1] > 0.8


def test_a_new_noise_is_undone_best_by_the_default(tools):
    distances = [enhanced(tools, "splice.h5", "hum.h5")]
    for options in (["--method=eigen"], []):
        tools("est-splice", *options, "splice.h5", "train", "hum", "biases.h5")
        distances.append(enhanced(tools, "biases.h5", "hum.h5"))
    assert distances == sorted(distances, reverse=True)
    assert distances[2] < 0.7 * distances[0]
    assert "map-splice" in tools("archive-info", "biases.h5").out


def test_jobs_and_order_change_nothing(tools):
    tools("est-splice", "--jobs=1", "splice.h5", "train", "hum", "one.h5")
    for table in map(Path, ("train/wav.scp", "hum/wav.scp")):
        table.write_text("".join(reversed(table.read_text().splitlines(keepends=True))))
    tools("est-splice", "--jobs=3", "splice.h5", "train", "hum", "three.h5")
    with h5py.File("one.h5") as one, h5py.File("three.h5") as three:
        assert all(np.array_equal(one[key], three[key]) for key in read_table("hum/text"))


@pytest.mark.parametrize(
    ("fault", "way", "reason"),
    [
        ("zeros", "activity", "digital silence at an end"),
        ("zeros", "ends", "digital silence at an end"),
        ("busy", "activity", "no stretch of noise alone"),
        ("short", "ends", "no stretch of noise alone"),
    ],
)
def test_without_noise_an_utterance_gets_plain_splice(tools, fault, way, reason):
    key, path = min(read_table("hum/wav.scp").items())
    samples, rate = soundfile.read(path)
    times = np.arange(2 * rate) / rate
    samples = {
        "zeros": np.pad(samples, (0, rate // 4)),
        "short": samples[: rate // 2],
        "busy": np.random.default_rng(0).normal(0, 0.01, 2 * rate) * 10 ** np.sin(2 * np.pi * 4 * times),
    }[fault]
    soundfile.write("odd.wav", samples, rate, subtype="FLOAT")
    toy.write_lines("hum/wav.scp", read_table("hum/wav.scp") | {key: "odd.wav"})
    tools("compute-mfcc", "hum", "hum.h5")
    warnings = tools("est-splice", "--noise-from", way, "splice.h5", "train", "hum", "biases.h5").err
    assert f"1 of 12 utterances have {reason}, and get plain SPLICE: {key}" in warnings
    for name in ("splice", "biases"):
        tools("apply-transform", f"{name}.h5", "hum.h5", f"by-{name}.h5")
    plain, fitted = toy.read_arrays("by-splice.h5"), toy.read_arrays("by-biases.h5")
    assert [one for one in plain if np.array_equal(plain[one], fitted[one])] == [key]


def test_twins_that_differ_are_refused_by_name(tools):
    key = min(read_table("test/text"))
    with h5py.File("hum.h5", "a") as archive:
        frames = archive.pop(key)[()]
    assert f"hum.h5 lacks {key}" in tools.refuses("train-splice", "test.h5", "hum.h5", "own.h5")
    assert f"hum.h5 lacks {key}" in tools.refuses("train-splice", "hum.h5", "test.h5", "own.h5")
    with h5py.File("hum.h5", "a") as archive:
        archive[key] = frames[:-1]
    assert f"{key} is {len(frames) - 1} × 13" in tools.refuses("train-splice", "test.h5", "hum.h5", "own.h5")


def test_other_features_and_other_transforms_are_refused(tools):
    tools("compute-mfcc", "--num-mel-bins=30", "hum", "other.h5")
    assert "num-mel-bins" in tools.refuses("train-splice", "test.h5", "other.h5", "own.h5")
    assert "num-mel-bins" in tools.refuses("apply-transform", "splice.h5", "other.h5", "out.h5")
    assert "--utt2env" in tools.refuses("train-splice", "--ems", "test.h5", "hum.h5", "own.h5", code=2)
    tools("train-splice", "--gaussians=2", *STEREO[1:], "--ems", "train.h5", "multi.h5", "ems.h5")
    assert "without --ems" in tools.refuses("est-splice", "ems.h5", "train", "hum", "biases.h5")


def test_one_environment_serves_map_but_not_eigen(tools):
    tools("train-splice", *STEREO[:2], "train.h5", "multi.h5", "one.h5")
    assert "--utt2env" in tools.refuses("est-splice", "--method=eigen", "one.h5", "train", "hum", "biases.h5")
    tools("est-splice", "one.h5", "train", "hum", "biases.h5")
    assert enhanced(tools, "biases.h5", "hum.h5") < 0.7 * enhanced(tools, "one.h5", "hum.h5")


def test_training_that_can_learn_nothing_says_so(tools):
    assert "order of the arguments" in tools.refuses("train-splice", "test.h5", "test.h5", "own.h5")
    assert "--maps bias" in tools("train-splice", "--gaussians=256", "test.h5", "hum.h5", "own.h5").err
    assert "use HDF5" in tools.refuses("copy-archive", "splice.h5", "ark,t:splice.txt")
