"""Changing the sample rate."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from speechkit.io.audio.polyphase import filter_periods
from speechkit.runtime.arrays import Array

# Flat to 96% of the lower Nyquist frequency, and 80 dB down from 104%.
_ZERO_CROSSINGS = 64
_KAISER_BETA = 8.0


@lru_cache(maxsize=8)
def _low_pass(factor: int) -> Array:
    """The taps of a Kaiser-windowed sinc filter that cuts off at 1 / `factor` of the Nyquist frequency."""
    half = _ZERO_CROSSINGS * factor
    taps = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return (taps / taps.sum()).astype(np.float32)


def resample(waveform: Array, rate: int, wanted: int) -> Array:
    """Bring a waveform of shape (time,) from `rate` to `wanted` Hz, with no delay."""
    if rate == wanted:
        return waveform
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    up, down = Fraction(wanted, rate).as_integer_ratio()
    return resample_poly(waveform, up, down, window=_low_pass(max(up, down))).astype(np.float32, copy=False)


def _margin(up: int, down: int) -> int:
    """The number of periods of `down` input samples that go beyond the filter's reach on one side."""
    return _ZERO_CROSSINGS * max(up, down) // (up * down) + 1


class Resampler:
    """Resamples a waveform that comes in blocks. Its results, joined, are `resample`'s."""

    def __init__(self, rate: int, wanted: int) -> None:
        self._up, self._down = Fraction(wanted, rate).as_integer_ratio()
        # The work goes in periods, each of `down` samples in and `up` samples out.
        self._margin = _margin(self._up, self._down)
        self._buffer = np.zeros(self._margin * self._down, np.float32)

    def push(self, block: Array) -> Array:
        """Take the next (time,) samples, and return the resampled ones that no later sample can change."""
        if self._up == self._down:
            return block
        self._buffer = np.concatenate([self._buffer, block], dtype=np.float32)
        periods = len(self._buffer) // self._down - 2 * self._margin
        if periods <= 0:
            return self._buffer[:0]
        rows = self._buffer[: (periods + 2 * self._margin) * self._down].reshape(-1, self._down)
        taps = _low_pass(max(self._up, self._down)) * self._up
        self._buffer = self._buffer[periods * self._down :]
        return filter_periods(rows, taps, self._up, self._margin).ravel()

    def finish(self) -> Array:
        """Return the last samples of the resampled waveform."""
        remaining = len(self._buffer) - self._margin * self._down
        silence = np.zeros((self._margin + 1) * self._down, np.float32)
        return self.push(silence)[: -(-remaining * self._up // self._down)]


def resample_blocks(blocks: Iterable[Array], rate: int, wanted: int) -> Iterator[Array]:
    """Resample a waveform that comes in blocks of shape (time,). The result, joined, is as `resample`'s."""
    resampler = Resampler(rate, wanted)
    yield from map(resampler.push, blocks)
    yield resampler.finish()
