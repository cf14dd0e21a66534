"""compute-embeddings, its projections and their replay."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from speechkit.features.blockwise import BlockwiseAnalysis
from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd, EmbeddingOptions, interpolate
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History
from speechkit.features.pretrained.checkpoint import find_checkpoint
from speechkit.features.pretrained.network import Network, load_network
from speechkit.features.replay import Replay
from speechkit.io.store import fetch, open_store
from speechkit.runtime.errors import InputError
from tests.tiny_networks import save_tiny

pytestmark = pytest.mark.xdist_group("pretrained")


def noise(samples, seed=0):
    return np.round(3000 * np.random.default_rng(seed).standard_normal(samples)).astype(np.float32)


def read(path):
    with h5py.File(path) as file:
        return {key: file[key][()] for key in file}, History.from_attributes(dict(file.attrs))


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    save_tiny(folder, head=False)
    return str(folder)


@pytest.fixture
def data(tools, tiny):
    """Writes a.scp, b.scp and the network `net`. Gives the waveforms."""
    shutil.copytree(tiny, "net")
    waveforms = {f"{part}{n}": noise(9000 + 777 * n, ord(part) + n) for part in "ab" for n in range(5)}
    for key, waveform in waveforms.items():
        soundfile.write(f"{key}.wav", waveform.astype(np.int16), 16000)
    for part in "ab":
        Path(f"{part}.scp").write_text("".join(f"{part}{n} {part}{n}.wav\n" for n in range(5)))
    return waveforms


def test_interpolation_is_linear():
    frames = noise(14).reshape(7, 2)
    wanted = np.column_stack([np.interp(np.arange(27) / 4, np.arange(7), column) for column in frames.T])
    np.testing.assert_allclose(interpolate(frames, 4, 27), wanted, atol=1e-2)


@pytest.mark.parametrize("samples", [400, 559, 560, 719, 720, 16_000])
def test_frames_are_where_those_of_mfccs_are(tiny, samples):
    front_end, mfcc = EmbeddingFrontEnd(EmbeddingOptions(model=tiny)), mfcc_front_end(MfccOptions())
    assert len(front_end(noise(samples))) == len(mfcc(noise(samples), np.random.default_rng(0)))
    assert front_end.history().boundary_delay == mfcc.history().boundary_delay
    assert front_end.frame_shift == mfcc.frame_shift


@pytest.mark.parametrize("samples", [3, 400, 719, 720, 5000])
def test_padding_is_heard_and_moves_no_frame(tiny, samples):
    plain, padded = (EmbeddingFrontEnd(EmbeddingOptions(model=tiny, padding=one)) for one in (0, 0.1))
    waveform = noise(samples)
    assert padded(waveform).shape == plain(waveform).shape
    assert "--padding=0.1, not 0.0" in padded.history().difference(plain.history())
    if samples >= 400:
        wanted = plain(np.pad(waveform, 1600, constant_values=waveform.mean()))[10:-10]
        np.testing.assert_allclose(padded(waveform)[::2], wanted[::2], atol=1e-5)


def test_very_short_and_silent_audio_gives_frames(tiny):
    front_end = EmbeddingFrontEnd(EmbeddingOptions(model=tiny))
    assert front_end(noise(3)).shape == (1, 32)
    assert np.isfinite(front_end(np.zeros(8000, np.float32))).all()


def test_layers_are_joined_and_only_those_needed_are_loaded(tools, data):
    tools("compute-embeddings", "--model=net", "--layer=2,0", "a.scp", "a.h5")
    tools("compute-embeddings", "--model=net", "--layer=2,0", "--frame-shift=20", "a.scp", "slow.h5")
    network = load_network(find_checkpoint("net"), layers=0, or_deeper=True)
    assert network.depth == 2
    layers = np.hstack(network.hidden(data["a3"], [2, 0]))
    np.testing.assert_array_equal(read("slow.h5")[0]["a3"], layers)
    np.testing.assert_array_equal(read("a.h5")[0]["a3"][::2], layers)


def test_components_are_principal_whatever_the_jobs(tools, data):
    tools("compute-embeddings", "--model=net", "--frame-shift=20", "a.scp", "whole.h5")
    for jobs in 1, 3:
        tools(
            "compute-embeddings", "--model=net", "--frame-shift=20", "--dim=4", "--jobs", jobs, "a.scp", jobs
        )
    whole, reduced = (np.vstack(list(read(path)[0].values())) for path in ("whole.h5", "1"))
    left, values, _ = np.linalg.svd(whole - whole.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(np.abs(reduced), np.abs(left * values)[:, :4], atol=1e-3)
    assert read("1")[1] == read("3")[1]


def test_a_projection_is_reused_replayed_and_never_printed(tools, data):
    tools("compute-embeddings", "--model=net", "--layer=1,3", "--dim=6", "a.scp", "a.h5")
    tools("compute-embeddings", "--projection=a.h5", "b.scp", "b.h5")
    tools("compute-embeddings", "--projection=a.h5", "--precision=bfloat16", "b.scp", "rough.h5")
    tools("compute-embeddings", "--model=net", "--layer=1,3", "--dim=6", "b.scp", "own.h5")
    (_, wanted), (frames, history) = read("a.h5"), read("b.h5")
    assert history.difference(wanted) is read("rough.h5")[1].difference(wanted) is None
    replayed = Replay(wanted, "a.h5").static_features("b2", data["b2"])
    np.testing.assert_allclose(replayed, frames["b2"], atol=1e-5)
    with pytest.raises(
        InputError, match=r"^own.h5 does not match a.h5: [a-z :;`-]*--projection a\.h5`, and without --dim$"
    ):
        read("own.h5")[1].require(wanted, name="own.h5", wanted_by="a.h5")
    info = tools("archive-info", "a.h5").out
    assert "--projection=<6x65:" in info
    assert len(info) < 1000
    save_tiny("other", seed=1)
    assert "is for --model=" in tools.refuses(
        "compute-embeddings", "--projection=a.h5", "--model=other", "b.scp", "c.h5"
    )
    tools("compute-embeddings", "--projection=a.h5", "--model=net", "b.scp", "same.h5")
    assert "is for --layer=1,3, not 2" in tools.refuses(
        "compute-embeddings", "--projection=a.h5", "--layer=2", "b.scp", "c.h5"
    )


def test_a_replay_refuses_changed_weights(tools, data):
    tools("compute-embeddings", "--model=net", "a.scp", "a.h5")
    save_tiny("net", head=False, seed=1)
    with pytest.raises(InputError, match="has changed"):
        Replay(read("a.h5")[1], "a.h5")


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--layer=4", 1, "has no layer 4; choose one from 0 to 3"),
        ("--layer=1;2", 2, "must be a number"),
        ("--layer=1,1", 2, "only once"),
        ("--frame-shift=15", 2, "must divide the network's own 20 ms"),
        ("--frame-shift=inf", 2, "must divide"),
        ("--dim=33", 2, "at most the layers' 32 columns"),
        ("--dim=3 --projection=a0.wav", 2, "give only one"),
        ("--projection=mfcc.h5", 1, "does not come from compute-embeddings"),
        ("--layer=0,1,2,3 --dim=128", 1, "too few for 128 principal components"),
    ],
)
def test_bad_options_get_one_line(tools, data, flags, code, words):
    Path("one.scp").write_text("a0 a0.wav\n")
    tools("compute-mfcc", "one.scp", "mfcc.h5")
    assert words in tools.refuses(
        "compute-embeddings", "--model=net", *flags.split(), "one.scp", "x", code=code
    )


@pytest.mark.parametrize("samples", [320_000, 320_001, 576_000, 700_123])
def test_long_audio_goes_in_windows_that_do_not_depend_on_blocks(tiny, samples, monkeypatch):
    waveform, lengths, hidden = noise(samples), [], Network.hidden
    monkeypatch.setattr(Network, "hidden", lambda *given: lengths.append(len(given[1])) or hidden(*given))
    front_end = EmbeddingFrontEnd(EmbeddingOptions(model=tiny, layer="0"))
    whole, replay = front_end(waveform), Replay(front_end.history(), "it")
    with open_store(1 << 28, 1) as store:
        analysis = BlockwiseAnalysis("key", 16000, replay.audio, replay, store, levels=False)
        for start in range(0, samples, 50_001):
            analysis.push(waveform[start : start + 50_001, None])
        np.testing.assert_array_equal(fetch(analysis.finish().frames), whole)
    assert max(lengths) == 320_000
    # Layer 0 is local but for its normalisation, which steady noise hardly moves.
    (at_once,) = load_network(front_end.checkpoint, layers=0).hidden(waveform, [0])
    assert np.abs(whole[::2] - at_once).max() < 0.1 * np.abs(whole[2::2] - at_once[:-1]).max()
