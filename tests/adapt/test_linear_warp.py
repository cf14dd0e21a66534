"""B and q, against the paper's formulas and against exact warps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct

from speechkit.adapt.vtln.linear_warp import FeatureLayout, StaticWarp
from speechkit.features.context import DeltaOptions, SpliceOptions, add_deltas, splice
from speechkit.features.front_ends.filter_banks import (
    FbankOptions,
    MfccOptions,
    fbank_front_end,
    mfcc_front_end,
)
from speechkit.features.front_ends.mel import mel_bank
from speechkit.features.front_ends.warping import warped_filters
from speechkit.features.space import apply_affine

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FRONT_ENDS = [
    MfccOptions(),
    MfccOptions(use_energy=False, htk_compat=True),
    MfccOptions(htk_compat=True, cepstral_lifter=0),
    MfccOptions(sample_frequency=8000, low_freq=300, high_freq=3400),
    MfccOptions(num_mel_bins=40, num_ceps=40, high_freq=-400),
    FbankOptions(num_mel_bins=80),
    FbankOptions(use_energy=True, htk_compat=True),
]


def features(options, waveform):
    front_end = (mfcc_front_end if isinstance(options, MfccOptions) else fbank_front_end)(options)
    return front_end(waveform, np.random.default_rng(0))


def resonant_noise(scale=1.0):
    """Twenty sounds with three broad formants each. `scale` multiplies every frequency."""
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(16000, 1 / 16000)
    sounds = []
    for _ in range(20):
        peaks = rng.uniform([400, 1200, 2400], [800, 2000, 3400])
        level = np.exp(-(((hertz[:, None] / scale - peaks) / (0.25 * peaks)) ** 2)).sum(axis=1)
        sounds.append(np.fft.irfft(1e5 * np.exp(1.5 * level + 2j * np.pi * rng.random(len(hertz)))))
    return np.concatenate(sounds)


@pytest.mark.parametrize("function", ["linear", "rounded", "all-pass", "piecewise"])
@pytest.mark.parametrize("options", FRONT_ENDS)
def test_no_warp_is_the_identity(options, function):
    warp = StaticWarp(replace(options, vtln_low=400, vtln_high=3000), function)
    np.testing.assert_allclose(warp(1.0), np.eye(warp.dim, warp.dim + 1), atol=1e-9)


@pytest.mark.parametrize("function", ["linear", "all-pass"])
@pytest.mark.parametrize("options", FRONT_ENDS)
def test_the_map_is_finite_and_continuous_over_the_whole_range(options, function):
    warp = StaticWarp(options, function)
    for factor in [*np.geomspace(0.6, 1.67, 25), 0.8, 1.0]:
        here, above = warp(factor), warp(factor + 1e-6)
        assert np.abs(here).max() < 100
        assert np.abs(above - here).max() < 5e-3


@given(st.floats(0.25, 4))
def test_even_the_rounded_warp_is_finite(factor):
    assert np.isfinite(StaticWarp(MfccOptions(), "rounded")(factor)).all()


@pytest.mark.parametrize("factor", [0.93, 1.1])
def test_the_rounded_warp_is_the_papers_equations(factor):
    options = MfccOptions(use_energy=False, cepstral_lifter=0)
    f = mel_bank(options)
    size = f.shape[1]
    w = np.zeros((size, size))
    for j in range(1, size + 1):
        w[int(np.ceil(round(factor * (j - 1), 6))) % size, j - 1] = 1  # eq. 2
    t, c = f @ w @ np.linalg.pinv(f), dct(np.eye(23), norm="ortho", axis=0)[:13]
    b, q = c @ np.linalg.inv(np.diag(t.sum(axis=1))) @ t @ np.linalg.pinv(c), c @ np.log(t.sum(axis=1))
    np.testing.assert_allclose(StaticWarp(options, "rounded")(factor), np.column_stack([b, q]), atol=1e-8)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_peak_moves_to_where_the_warp_puts_it(factor):
    spectrum = np.exp(-(((np.arange(257) - 80) / 4) ** 2))
    a, z = (factor - 1) / (factor + 1), np.exp(1j * np.pi * 80 / 256)
    expected = {"linear": 80 * factor, "all-pass": -np.angle((1 / z - a) / (1 - a / z)) * 256 / np.pi}
    for function, place in expected.items():
        warped = warped_filters(np.eye(257), function, factor, (0, 256)) @ spectrum
        assert warped[:200].argmax() == round(place)


@pytest.mark.parametrize("factor", [0.8, 1.2])
@pytest.mark.parametrize("options", [*FRONT_ENDS[:3], FRONT_ENDS[-1]])
def test_the_map_comes_near_the_exact_warp_and_a_real_change_of_scale(options, factor):
    def sounds(frames):
        means = np.array([part[5:-5].mean(axis=0) for part in np.array_split(frames, 20)])
        return means - means.mean(axis=0)

    waveform = resonant_noise()
    plain = features(options, waveform)
    mapped = sounds(apply_affine(StaticWarp(options, "linear")(factor), plain))
    for truth in (
        features(replace(options, vtln_warp=factor, vtln_function="linear"), waveform),
        features(replace(options, vtln_warp=factor), waveform),  # so ν is Kaldi's factor
        features(options, resonant_noise(factor)),
    ):
        assert np.linalg.norm(mapped - sounds(truth)) < 0.35 * np.linalg.norm(sounds(plain) - sounds(truth))


def test_the_energy_neither_changes_nor_changes_anything():
    matrix = StaticWarp(MfccOptions(), "linear")(0.8)
    np.testing.assert_array_equal(matrix[0], np.eye(14)[0])
    np.testing.assert_array_equal(matrix[:, 0], np.eye(13)[0])


def test_warping_whole_frames_equals_warping_before_deltas_and_splicing():
    front_end = mfcc_front_end(MfccOptions())
    history = front_end.history().then(DeltaOptions().step())
    history = history.then(SpliceOptions(left_context=1, right_context=0).step())
    static = StaticWarp(MfccOptions(), "linear")(1.2)
    frames = np.random.default_rng(0).normal(size=(30, 13)).astype("f4")

    def steps(frames):
        return splice(add_deltas(frames), left_context=1, right_context=0)

    (whole,) = FeatureLayout.of(history, 78, "x").expand(static[None], None)
    np.testing.assert_allclose(
        apply_affine(whole, steps(frames)), steps(apply_affine(static, frames)), atol=1e-4
    )
