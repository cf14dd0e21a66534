"""Band envelopes, on signals whose levels and times are known."""

import numpy as np
import pytest

from speechkit.features.envelopes import BAND_EDGES, EnvelopeMeter, Envelopes


def powers_of(samples, rate):
    rows = EnvelopeMeter(rate).push(samples.astype(np.float32))
    return Envelopes(rows, rate).powers(0, len(rows))


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_a_tone_has_its_power_in_its_band_whatever_the_offset(rate):
    powers = powers_of(5000 + 1000 * np.sin(2 * np.pi * 1550 * np.arange(rate) / rate), rate)[5:]
    band = np.searchsorted(BAND_EDGES, 1550) - 1
    np.testing.assert_allclose(powers[:, band], 1000**2 / 2, rtol=0.07)
    assert np.delete(powers, band, axis=1).max() < 1e-3 * powers.max()


@pytest.mark.parametrize("rate", [8000, 22050])
def test_a_click_peaks_at_its_own_time(rate):
    samples = np.zeros(20 * rate)
    samples[19 * rate] = 30000
    step = Envelopes(np.zeros(0), rate).step
    assert powers_of(samples, rate).sum(axis=1).argmax() * step == pytest.approx(19, abs=step / 2)


def test_blocks_of_any_size_give_the_same_rows():
    samples, meter = np.random.default_rng(0).normal(0, 500, 30000).astype(np.float32), EnvelopeMeter(16000)
    parts = [meter.push(block) for block in np.split(samples, [0, 3, 100, 101, 20000])]
    whole = EnvelopeMeter(16000).push(samples)
    assert np.abs(np.concatenate(parts).astype(int) - whole).max() <= 1
