"""Telling speech from steady noise and digital silence by the level alone.

A model cannot be asked: normalised by its own mean and variance, any noise looks like speech.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.runtime.arrays import Array

MUTED = -np.inf  # the level of a frame that touches digital silence
WINDOW = 4  # frame shifts that a level covers

_BAND = (200.0, 4000.0)  # Hz, which leaves out hum and rumble
_MODULATION = 9.0  # dB; the level of steady noise varies by less


def frame_levels(windows: Array, rate: int) -> Array:
    """(time,) The level in dB of each window of (time, samples) at `rate` Hz, or MUTED."""
    length = windows.shape[1]
    centred = windows - windows.mean(axis=1, keepdims=True)
    low, high = (int(edge * length / rate) for edge in _BAND)
    spectra = np.fft.rfft(centred * np.hanning(length))[:, low : high + 1]
    levels = 10 * np.log10(1 + (spectra.real**2 + spectra.imag**2).sum(axis=1) / length)
    # Resampling leaves ripples, far below one step of 16 bits, on a constant.
    spans = np.ptp(windows.reshape(len(windows), WINDOW, length // WINDOW), axis=2)
    return np.where(spans.min(axis=1) < 0.01, MUTED, levels)


def is_steady(levels: Array) -> bool:
    """Whether the frames with these levels hold only steady noise or digital silence."""
    sounding = levels[levels != MUTED]
    return not len(sounding) or bool(np.ptp(sounding) < _MODULATION)


def peaks(levels: Array, reach: int, *, after_silence: bool) -> Array:
    """(time,) True for the frames that are well above some frame within `reach` on each side.

    Syllables are, and a noise that starts or stops is not. `after_silence` says that nothing came before.
    """
    before = np.full(reach, MUTED if after_silence else np.inf)
    padded = np.concatenate([before, levels, np.full(reach, np.inf)])
    least = sliding_window_view(padded, reach + 1).min(axis=1)
    return levels > np.maximum(least[:-reach], least[reach:]) + _MODULATION


def near(marked: Array, reach: int) -> Array:
    """(time,) True within `reach` frames of any that is `marked`."""
    return np.asarray(sliding_window_view(np.pad(marked, reach), 2 * reach + 1).any(axis=1))
