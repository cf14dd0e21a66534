"""Features computed from a history are those that the tools wrote with that history."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile

from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import History, Step
from speechkit.features.replay import Replay
from speechkit.io.audio.reading import read_audio
from speechkit.runtime.errors import InputError
from tests.tiny_networks import save_tiny

FLAGS = {
    "compute-mfcc": ["--num-ceps=9", "--high-freq=-400", "--vtln-warp=1.1"],
    "compute-fbank": ["--num-mel-bins=12", "--snip-edges=false"],
    "compute-lpc": ["--lpc-order=8", "--num-ceps=6", "--power-range=3"],
    "compute-mcep": ["--num-ceps=9", "--sample-frequency=8000"],
}


@pytest.fixture
def speaker(tools):
    for seed, key in enumerate("ab"):
        samples = np.random.default_rng(seed).integers(-3000, 3000, 8000, dtype=np.int16)
        soundfile.write(f"{key}.wav", samples // (seed + 1), 16000)
    Path("wav.scp").write_text("a a.wav\nb b.wav\n")
    Path("utt2spk").write_text("a s\nb s\n")


def assert_replayed(path):
    with h5py.File(path) as archive:
        replay = Replay(History.from_attributes(dict(archive.attrs)), path)
        waveforms = {key: read_audio(f"{key}.wav").waveform(replay.rate, replay.audio) for key in "ab"}
        entries = replay.final_entries(
            {key: replay.static_features(key, samples) for key, samples in waveforms.items()}
        )
        assert [entry.key for entry in entries] == list(archive)
        for entry in entries:
            np.testing.assert_array_equal(entry.array, archive[entry.key][()])
            assert entry.attributes.get("deviation") == archive[entry.key].attrs.get("deviation")


@pytest.mark.parametrize("name", [name for name in FRONT_ENDS if name != "HCopy"])  # which is HTK's tool
def test_each_front_end_replayed_gives_its_tools_features(tools, speaker, name):
    flags = [*FLAGS.get(name, []), "--dither=20"]
    if name == "compute-embeddings":
        save_tiny("net")
        flags = ["--model=net", "--layer=1,2", "--dim=5", "--frame-shift=5"]
    tools(name, *flags, "--seed=3", "wav.scp", "static.h5")
    assert_replayed("static.h5")


@pytest.mark.parametrize("flags", [[], ["--norm-means=false"], ["--utt2spk=utt2spk", "--norm-vars"]])
def test_the_later_steps_replayed_give_their_tools_features(tools, speaker, flags):
    tools("compute-mfcc", "wav.scp", "static.h5")
    tools("apply-cmvn", *flags, "static.h5", "normalised.h5")
    tools("add-deltas", "--delta-window=1", "normalised.h5", "deltas.h5")
    tools("splice-feats", "--left-context=1", "deltas.h5", "spliced.h5")
    assert_replayed("spliced.h5")


def test_what_audio_cannot_reproduce_is_refused():
    lpc = History((Step("compute-lpc", {}),))
    with pytest.raises(InputError, match="cannot be made again from audio; use"):
        Replay(History(), "foreign.h5")
    with pytest.raises(InputError, match="has been through apply-transform"):
        Replay(lpc.then(Step("apply-transform", None)), "adapted.h5")
    with pytest.raises(InputError, match="compute-lpc, which has no filter bank"):
        Replay(lpc, "lpc.h5", vtln_warp=1.1)
