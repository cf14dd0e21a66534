"""Mel-cepstral analysis, against SPTK, planted answers and its own criterion."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter, resample_poly

from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.features.front_ends.mcep import (
    NAME,
    McepOptions,
    MelCepstralAnalysis,
    envelope_power_db,
    mcep_front_end,
    mel_alpha,
)
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.io.audio.reading import read_audio
from speechkit.runtime.errors import InputError
from speechkit.runtime.seeding import keyed_rng
from tests import toy

RATES = [(16000, 0.42), (8000, 0.31)]
TIME = np.arange(4000)
EXTREMES = {
    "tone": 30000 * np.sin(2 * np.pi * 440 / 16000 * TIME),
    "tone on a bin": 30000 * np.sin(2 * np.pi / 16 * TIME),
    "nyquist": 32767.0 * (-1) ** TIME,
    "square": np.where(TIME % 16 < 8, 32767.0, -32768.0),
    "clipped": np.clip(3e5 * np.sin(2 * np.pi * 130 / 16000 * TIME), -32768, 32767),
    "click": np.where(TIME == 2000, 32767.0, 0),
    "constant": np.full(len(TIME), 32767.0),
}


def vowel(rate):
    """Noise, then pulses and noise, through three resonances."""
    sound = np.random.default_rng(0).normal(0, 3, rate // 2)
    sound[rate // 8 :: rate // 125] += 500
    for frequency in (700, 1200, 2600):
        pole = np.exp(np.pi * (2j * frequency - 90) / rate)
        sound = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], sound)
    return np.round(sound * 20000 / np.abs(sound).max())


def analysed(sound, **options):
    return mcep_front_end(McepOptions(dither=0, **options))(sound, np.random.default_rng(0))


def windowed(sound, rate=16000):
    length = rate // 40
    frames = np.array([sound[at : at + length] for at in range(0, len(sound) - length + 1, rate // 100)])
    return (frames - frames.mean(axis=1, dtype=float, keepdims=True)) * np.hamming(length)


def cosines(size, count, alpha):
    """(count, size) The real parts of the all-pass filter's powers, around the whole circle."""
    delay = np.exp(-2j * np.pi * np.arange(size) / size)
    return (((delay - alpha) / (1 - alpha * delay)) ** np.arange(count)[:, None]).real


def gradient(cepstra, power, alpha):
    basis = cosines(power.shape[1], cepstra.shape[1], alpha)
    return 2 * (1 - power * np.exp(-2 * cepstra @ basis)) @ basis.T / power.shape[1]


def sptk_difference(sound, rate, alpha, count=13):
    if not shutil.which("sptk"):
        pytest.skip("needs SPTK's mcep: install Debian's package sptk")
    frames, size = windowed(sound, rate), {16000: 512, 8000: 256}[rate]
    padded = np.pad(frames, [(0, 0), (0, size - frames.shape[1])]).astype(np.float32)
    command = f"sptk mcep -a {alpha} -m {count - 1} -l {size} -i 30 -j 200 -d 1e-10".split()
    output = subprocess.run(command, input=padded.tobytes(), capture_output=True, check=True).stdout
    theirs = np.frombuffer(output, np.float32).reshape(len(frames), count)
    return np.abs(analysed(sound, sample_frequency=rate, num_ceps=count) - theirs).max()


@pytest.mark.parametrize("count", [13, 25])
@pytest.mark.parametrize(("rate", "alpha"), RATES)
def test_synthetic_speech_matches_sptk(rate, alpha, count):
    assert sptk_difference(vowel(rate), rate, alpha, count) < 1e-3


@pytest.mark.parametrize(("rate", "alpha"), RATES)
def test_real_speech_matches_sptk(corpora, rate, alpha):
    path = next(corpora.glob("an4/wav/an4test_clstk/fcaw/an406-fcaw-b.*"))
    sound = resample_poly(read_audio(path).waveform(16000), rate, 16000)
    assert sptk_difference(sound, rate, alpha) < 1e-3


@pytest.mark.parametrize(("size", "count", "alpha"), [(512, 13, 0.42), (275, 25, -0.3), (64, 1, 0.0)])
def test_a_planted_mel_cepstrum_is_recovered(size, count, alpha):
    planted = np.random.default_rng(1).normal(0, 1.5, (20, count)) / np.arange(1, count + 1)
    power = np.exp(2 * planted @ cosines(size, count, alpha))[:, : size // 2 + 1]
    np.testing.assert_allclose(MelCepstralAnalysis(size, count, alpha)(power), planted, atol=1e-4)


@pytest.mark.parametrize(("size", "rounded"), [(512, True), (400, False)])
def test_the_criterions_gradient_is_zero(size, rounded):
    sound = vowel(16000)
    power = np.abs(np.fft.fft(windowed(sound), size)) ** 2
    assert np.abs(gradient(analysed(sound, round_to_power_of_two=rounded), power, 0.42)).max() < 1e-3


@pytest.mark.parametrize("count", [13, 40])
@pytest.mark.parametrize("range_db", [60, 100, 140])
def test_it_converges_on_a_single_spectral_line(count, range_db):
    power = 1 + 10 ** (range_db / 10) * np.eye(257)
    cepstra = MelCepstralAnalysis(512, count, 0.42)(power)
    assert np.abs(gradient(cepstra, np.hstack([power, power[:, -2:0:-1]]), 0.42)).max() < 1e-3


@pytest.mark.parametrize("window", ["hamming", "blackman", "rectangular"])
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_audio_gives_finite_values(name, window):
    cepstra = analysed(EXTREMES[name], window_type=window, remove_dc_offset=False)
    assert np.isfinite(cepstra).all()
    assert np.isfinite(envelope_power_db(cepstra, 0.42)).all()


def test_digital_silence_is_flat_and_quiet():
    cepstra = analysed(np.zeros(1000))
    np.testing.assert_allclose(cepstra[:, 1:], 0, atol=1e-4)
    np.testing.assert_allclose(envelope_power_db(cepstra, 0.42), -100, atol=1e-3)


@pytest.mark.parametrize(("rate", "alpha"), RATES)
def test_levels_are_the_envelopes_power_and_follow_the_frames_energy(rate, alpha):
    sound = vowel(rate)
    cepstra = analysed(sound, sample_frequency=rate)
    envelope = np.exp(2 * cepstra @ cosines(4096, 13, alpha))
    np.testing.assert_allclose(
        envelope_power_db(cepstra, alpha), 10 * np.log10(envelope.mean(axis=1)), atol=1e-6
    )
    energy = 10 * np.log10((windowed(sound, rate) ** 2).sum(axis=1))
    assert np.ptp(energy) > 20
    np.testing.assert_allclose(envelope_power_db(cepstra, alpha), energy, atol=2)


def test_alpha_follows_the_rate():
    assert [mel_alpha(rate) for rate in (8000, 10000, 16000, 48000)] == [0.31, 0.34, 0.42, 0.55]


@pytest.mark.parametrize(
    ("flags", "alpha"), [((), 0.42), (("--sample-frequency=8000",), 0.31), (("--alpha=0",), 0.0)]
)
def test_the_tool_records_the_alpha_that_it_used(tools, flags, alpha):
    soundfile.write("a.wav", vowel(16000).astype(np.int16), 16000)
    toy.write_lines("wav.scp", {"a": "a.wav"})
    tools(NAME, *flags, "wav.scp", "mcep.h5")
    with h5py.File("mcep.h5") as archive:
        assert archive["a"].shape == (48, 13)
        step = History.from_attributes(archive.attrs).steps[0]
    assert (step.name, step.space["alpha"]) == ("compute-mcep", alpha)
    assert f"--alpha={alpha}" in tools("archive-info", "mcep.h5").out


def test_impossible_options_are_refused(tools):
    assert "--alpha is 1.0" in tools.refuses(NAME, "--alpha=1", "wav.scp", "no.h5", code=2)
    assert "determines only 104" in tools.refuses(NAME, "--num-ceps=105", "wav.scp", "no.h5", code=2)


def test_warping_refuses_mel_cepstra():
    history = mcep_front_end(McepOptions()).history()
    with pytest.raises(InputError, match="use compute-mfcc or compute-fbank"):
        Replay(history, "mcep.h5", vtln_warp=1.1)
    with pytest.raises(InputError, match="comes from compute-mcep, but a warp needs MFCCs"):
        FeatureLayout.of(history, 13, "mcep.h5")


def test_mel_cepstra_are_made_again_from_their_history():
    front_end, sound = mcep_front_end(McepOptions(alpha=0.5, num_ceps=17, dither=20)), vowel(16000)
    replay = Replay(History.from_attributes(front_end.history(seed=3).attributes()), "mcep.h5")
    np.testing.assert_array_equal(replay.static_features("a", sound), front_end(sound, keyed_rng(3, "a")))
