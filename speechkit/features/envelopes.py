"""The level of a waveform in a few frequency bands every 2 ms, which shows where its sounds change."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.io.store import StoredArray, fetch_rows
from speechkit.runtime.arrays import Array

BAND_EDGES = (150, 450, 850, 1250, 1850, 2550, 3350, 4350, 5850, 7850)  # Hz
STEP = 0.002  # seconds, to the nearest sample
_WINDOW_STEPS = 5
_UNITS = 20  # of a stored byte, for each tenfold rise in power
_BLOCK = 256  # steps that are analysed at a time


def _hop(rate: int) -> int:
    """The samples from one step to the next."""
    return max(1, round(rate * STEP))


@dataclass(frozen=True)
class Envelopes:
    """What an `EnvelopeMeter` at `rate` Hz made of an utterance. Row n is centred at `n * step` seconds."""

    rows: StoredArray  # (steps, bands) bytes
    rate: int

    @property
    def step(self) -> float:
        """The seconds from one row to the next."""
        return _hop(self.rate) / self.rate

    def powers(self, start: int, stop: int) -> Array:
        """(stop - start, bands) The powers of these rows, on the scale of ±32768. None is below 1."""
        return np.float32(10) ** (fetch_rows(self.rows, start, stop) / np.float32(_UNITS))


class EnvelopeMeter:
    """Measures the bands of a waveform at `rate` Hz, which comes in blocks."""

    def __init__(self, rate: int) -> None:
        self._hop = _hop(rate)
        size = _WINDOW_STEPS * self._hop
        self._window = np.hanning(size + 1)[:-1].astype(np.float32)
        band = np.searchsorted(BAND_EDGES, np.fft.rfftfreq(size, 1 / rate)) - 1
        weight = 2 / (size * (self._window**2).sum())
        self._sums = (weight * (band[:, None] == np.arange(len(BAND_EDGES) - 1))).astype(np.float32)
        self._rest = np.zeros(size // 2, np.float32)

    def push(self, block: Array) -> Array:
        """Take the next (time,) samples, and return the (steps, bands) rows that they complete."""
        samples, size = np.concatenate([self._rest, block], dtype=np.float32), len(self._window)
        rows = np.empty((max(0, (len(samples) - size) // self._hop + 1), self._sums.shape[1]), np.uint8)
        for first in range(0, len(rows), _BLOCK):
            frames = sliding_window_view(samples[first * self._hop :], size)[:: self._hop][:_BLOCK]
            spectra = np.fft.rfft(frames * self._window)
            powers = (spectra.real**2 + spectra.imag**2) @ self._sums
            rows[first : first + _BLOCK] = np.rint(_UNITS * np.log10(1 + powers)).clip(max=255)
        self._rest = samples[len(rows) * self._hop :].copy()
        return rows
