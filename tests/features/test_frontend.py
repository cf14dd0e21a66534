"""The front ends against kaldi-native-fbank."""

from dataclasses import asdict, replace

import kaldi_native_fbank as knf
import numpy as np
import pytest
import scipy.signal
from hypothesis import example, given
from hypothesis import strategies as st

from speechkit.features.front_ends.filter_banks import (
    FbankOptions,
    MfccOptions,
    fbank_front_end,
    filter_bank_options,
    mfcc_front_end,
)
from speechkit.features.front_ends.framing import WINDOWS
from speechkit.features.front_ends.mel import MelOptions, mel_bank
from speechkit.features.history import History
from speechkit.io.audio.reading import read_audio

KALDI_NAMES = {
    "sample_frequency": "samp_freq",
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "preemphasis_coefficient": "preemph_coeff",
    "num_mel_bins": "num_bins",
}


def kaldi_options(options):
    theirs = knf.MfccOptions() if isinstance(options, MfccOptions) else knf.FbankOptions()
    for name, value in asdict(options).items():
        name = KALDI_NAMES.get(name, name)
        if name not in ("vtln_warp", "vtln_function"):
            setattr(
                next(o for o in (theirs, theirs.frame_opts, theirs.mel_opts) if hasattr(o, name)), name, value
            )
    return theirs


def kaldi_features(options, waveform):
    online = (knf.OnlineMfcc if isinstance(options, MfccOptions) else knf.OnlineFbank)(kaldi_options(options))
    online.accept_waveform(options.rate, waveform)
    online.input_finished()
    return np.array([online.get_frame(t) for t in range(online.num_frames_ready)])


def features(options, waveform):
    front_end = (mfcc_front_end if isinstance(options, MfccOptions) else fbank_front_end)(options)
    return front_end(waveform, np.random.default_rng(0))


def assert_matches_kaldi(options, waveform):
    logarithmic = getattr(options, "use_log_fbank", True)
    tolerance = {"atol": 1e-3, "rtol": 0 if logarithmic else 1e-3}
    found = features(options, waveform)
    np.testing.assert_allclose(found, kaldi_features(options, waveform), **tolerance, strict=True)


def coloured_noise(size):
    white = np.random.default_rng(size).normal(size=size) * np.linspace(30, 3000, size)
    return (scipy.signal.lfilter([1], [1, -1.2, 0.7], white) + 50).round().astype(np.float32)


COMMON = {
    "dither": st.just(0.0),
    "sample_frequency": st.sampled_from([16000.0, 8000.0, 22050.0]),
    "frame_length": st.sampled_from([20.0, 32.0, 40.0]),
    "frame_shift": st.sampled_from([10.0, 3.0, 12.5, 50.0]),
    "snip_edges": st.booleans(),
    "remove_dc_offset": st.booleans(),
    "preemphasis_coefficient": st.sampled_from([0.97, 0.0, 1.0]),
    "window_type": st.sampled_from(WINDOWS),
    "blackman_coeff": st.sampled_from([0.42, 0.4]),
    "num_mel_bins": st.integers(20, 30),
    "low_freq": st.sampled_from([20.0, 0.0, 125.0]),
    "high_freq": st.sampled_from([0.0, -400.0, 3700.0]),
    "use_energy": st.booleans(),
    "raw_energy": st.booleans(),
    "energy_floor": st.sampled_from([0.0, 1e8]),
    "htk_compat": st.booleans(),
}
MFCC = st.builds(
    MfccOptions, **COMMON, num_ceps=st.integers(1, 20), cepstral_lifter=st.sampled_from([22.0, 0.0, 10.0])
)
FBANK = st.builds(FbankOptions, **COMMON, use_power=st.booleans(), use_log_fbank=st.booleans())


@given(MFCC, st.integers(1000, 16000))
@example(MfccOptions(dither=0, round_to_power_of_two=False), 50000)
@example(MfccOptions(dither=0, snip_edges=False), 90)
@example(MfccOptions(dither=0), 400)
def test_mfcc_matches_kaldi(options, size):
    assert_matches_kaldi(options, coloured_noise(size))


@given(FBANK, st.integers(1000, 16000))
@example(FbankOptions(dither=0, num_mel_bins=80), 16000)
@example(FbankOptions(dither=0, sample_frequency=22050, snip_edges=False), 16000)
def test_fbank_matches_kaldi(options, size):
    assert_matches_kaldi(options, coloured_noise(size))


@given(MFCC | FBANK)
@example(MfccOptions(dither=0))
@example(FbankOptions(dither=0))
def test_real_speech_matches_kaldi(corpora, options):
    path = next(corpora.glob("an4/wav/an4test_clstk/fcaw/an406-fcaw-b.*"))
    assert_matches_kaldi(options, read_audio(path).waveform(16000))


@pytest.mark.parametrize("group", [MfccOptions, FbankOptions])
def test_the_defaults_are_kaldis(group):
    stock = knf.MfccOptions() if group is MfccOptions else knf.FbankOptions()
    stock.frame_opts.dither = 1  # the oracle departs from Kaldi here, for audio scaled to ±1
    assert str(kaldi_options(group())) == str(stock)


@pytest.mark.parametrize("group", [MfccOptions, FbankOptions])
def test_digital_silence_matches_kaldi(group):
    assert_matches_kaldi(group(dither=0, use_energy=True), np.zeros(2000, np.float32))


def test_dither_has_kaldis_strength():
    silence, options = np.zeros(160000, np.float32), FbankOptions(dither=2, use_energy=True)
    ours, theirs = features(options, silence), kaldi_features(options, silence)
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.25)


@pytest.mark.parametrize("warp", [0.8, 0.95, 1.0, 1.2])
def test_the_warped_filters_match_kaldi(warp):
    theirs = knf.MelBanks(knf.MfccOptions().mel_opts, knf.FrameExtractionOptions(), warp).get_matrix()
    np.testing.assert_allclose(mel_bank(MelOptions(vtln_warp=warp)), theirs, atol=1e-4)


def test_the_history_gives_back_the_options():
    options = MfccOptions(sample_frequency=22050, high_freq=-25, num_ceps=20, vtln_warp=0.9)
    history = History.from_attributes(mfcc_front_end(options).history(seed=1).attributes())
    assert filter_bank_options(history) == replace(options, high_freq=11000)
    assert history.frame_shift == 220 / 22050
    assert filter_bank_options(History()) is None


def test_only_options_that_define_the_space_are_compared():
    def difference(**settings):
        return (
            mfcc_front_end(MfccOptions(**settings))
            .history()
            .difference(mfcc_front_end(MfccOptions()).history())
        )

    assert difference(dither=0, vtln_warp=0.9, high_freq=8000) is None
    assert "--num-mel-bins=30" in difference(num_mel_bins=30)
