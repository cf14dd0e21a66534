"""Noises that need no recording."""

import numpy as np
import scipy

from speechkit.runtime.arrays import Array
from speechkit.runtime.seeding import keyed_rng

_SLOPES = {"white": 0.0, "pink": -0.5, "brown": -1.0, "hum": -0.75, "surf": -0.5}  # amplitude ∝ f ** slope
NAMES = tuple(_SLOPES)

_SECONDS = 60
_CORNER = 100.0  # Hz; flat below, or most of the power would lie where no front end listens
_HUM_PITCH = 100  # Hz
_SWELL = 5.0  # dB, the standard deviation of the level of surf from second to second


def synthetic_noise(name: str, rate: int) -> Array:
    """A minute of noise. It is the same for every seed, as a recording would be."""
    rng, size = keyed_rng(0, "noise", name), _SECONDS * rate
    spectrum = scipy.fft.rfft(rng.standard_normal(size, dtype=np.float32))
    spectrum *= np.maximum(scipy.fft.rfftfreq(size, 1 / rate), _CORNER) ** _SLOPES[name]
    if name == "hum":
        step = _HUM_PITCH * _SECONDS
        spectrum[step::step] *= np.sqrt(10 * step)  # the harmonics hold ten times the power between them
    noise = scipy.fft.irfft(spectrum, size)
    if name == "surf":
        levels = 10 ** (rng.normal(0, _SWELL, _SECONDS + 1) / 20)
        noise *= np.interp(np.arange(size) / rate, np.arange(_SECONDS + 1), levels)
    return noise / noise.std()
