"""The LPC front end, against SciPy and the spectrum of the model."""

import numpy as np
import pytest
import soundfile
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from speechkit.features.front_ends.lpc import LpcFrontEnd, LpcOptions, lpc_spectra
from speechkit.models.discrete.codebooks import WLR, Codebook
from tests import toy


def resonant(seed, length=256):
    rng = np.random.default_rng(seed)
    poles = 0.85 * np.exp(1j * rng.uniform(0.2, 3, 3))
    return lfilter([1], np.poly([*poles, *poles.conj()]), 1000 * rng.normal(size=length))


def model_spectrum(frame, order=12):
    """Of unit power, around the whole circle."""
    r = np.correlate(frame, frame, "full")[len(frame) - 1 :]
    power = np.abs(np.fft.fft([1, *-solve_toeplitz(r[:order], r[1 : order + 1])], 8192)) ** -2
    return power / power.mean()


def analyse(waveform, **options):
    return LpcFrontEnd(LpcOptions(dither=0, **options))(waveform, np.random.default_rng(0))


@pytest.mark.parametrize(("order", "count"), [(12, 16), (12, 5), (1, 3), (20, 20)])
def test_cepstra_and_autocorrelations_are_those_of_the_toeplitz_solution(order, count):
    frames = np.array([resonant(seed) * np.hamming(256) for seed in range(4)])
    for frame, row in zip(frames, lpc_spectra(frames, order, count), strict=True):
        spectrum = model_spectrum(frame, order)
        expected = [np.fft.ifft(values).real[1 : count + 1] for values in (np.log(spectrum), spectrum)]
        np.testing.assert_allclose(row, [*np.concatenate(expected), 10 * np.log10(frame @ frame)], atol=1e-4)


def test_wlr_is_half_its_spectral_integral():
    frames = np.array([resonant(seed) * np.hamming(256) for seed in range(2)])
    first, second = lpc_spectra(frames, 12, 300)[:, None, :-1]
    f, g = map(model_spectrum, frames)
    distance = Codebook(WLR, first).nearest(second)[1].item()
    assert distance == pytest.approx(np.mean((f - g) * np.log(f / g)) / 2, rel=1e-4)


def test_a_frame_is_the_papers_analysis():
    waveform = resonant(0, 12000)
    frames = analyse(waveform, remove_dc_offset=False, preemphasis_coefficient=0)
    assert frames.shape == ((12000 - 256) // 36 + 1, 49)
    cut = waveform[300 * 36 :][:256] * np.hamming(256)
    np.testing.assert_allclose(
        frames[300, :16], np.fft.ifft(np.log(model_spectrum(cut))).real[1:17], atol=1e-4
    )
    slopes = np.polyfit(np.arange(17), frames[248:265, :16], 1)[0]
    np.testing.assert_allclose(frames[256, 32:48], slopes, atol=1e-5)


def test_the_recording_level_changes_nothing():
    waveform = resonant(0, 3000) * np.linspace(0.1, 1, 3000)
    np.testing.assert_allclose(analyse(waveform / 30), analyse(waveform), atol=1e-3)


def test_silence_and_pure_tones_stay_finite():
    assert not analyse(np.zeros(1000)).any()
    frames = analyse(np.concatenate([np.zeros(1000), 30000 * np.sin(np.arange(1000)), np.full(1000, 5.0)]))
    assert np.isfinite(frames).all()
    assert np.abs(frames[:, 16:32]).max() <= 1
    assert (frames[0, -1], frames[:, -1].max()) == (-50, 0)


def test_the_tool_resamples_and_records_its_history(tools):
    soundfile.write("a.wav", resonant(0, 8000) / 1e5, 16000)
    toy.write_lines("wav.scp", {"a": "a.wav"})
    assert "resampled from 16000 to 12000 Hz" in tools("compute-lpc", "wav.scp", "lpc.h5").err
    assert toy.read_arrays("lpc.h5")["a"].shape == (160, 49)
    info = tools("archive-info", "lpc.h5").out
    assert "at 3 ms a frame" in info
    assert "--lpc-order=12" in info
    assert "--lpc-order is 12" in tools.refuses("compute-lpc", "--frame-length=1", "wav.scp", "no.h5", code=2)
    tools("train-vq", "--spectrum-size=8", "--delta-size=4", "--power-size=2", "lpc.h5", "vq.h5")
    info = tools("archive-info", "vq.h5").out
    for book in ("8 codewords for columns 0 to 31, wlr", "4 codewords for columns 32 to 47", "2 codewords"):
        assert book in info
