"""Changing the sample rate."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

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


def resample_blocks(blocks: Iterable[Array], rate: int, wanted: int) -> Iterator[Array]:
    """Resample a waveform that comes in blocks of shape (time,). The result, joined, is as `resample`'s."""
    up, down = Fraction(wanted, rate).as_integer_ratio()
    margin = down * (_ZERO_CROSSINGS * max(up, down) // (up * down) + 1)  # beyond the filter's reach
    buffer, done = np.zeros(0, np.float32), 0
    for block in blocks:
        buffer = np.concatenate([buffer, block])
        if (ready := (len(buffer) - margin) // down * down) > 2 * margin:
            yield resample(buffer, rate, wanted)[done * up // down : ready * up // down]
            buffer, done = buffer[ready - margin :], margin
    if len(buffer):
        yield resample(buffer, rate, wanted)[done * up // down :]
