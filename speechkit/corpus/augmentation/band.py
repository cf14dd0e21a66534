"""Limiting speech to a band of frequencies, as a telephone or a low sample rate does."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, UtteranceError

_TRANSITION = 200.0  # Hz, centred on each edge
_RINGING = 0.1  # seconds of zeros, so that the end of the waveform does not ring into its start


@dataclass(frozen=True)
class Band:
    """The frequencies from `low` to `high`, in Hz."""

    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse the value of `--band`, which is LOW:HIGH."""
        try:
            low, high = map(float, text.split(":"))
            if not (low >= 0 and low + _TRANSITION <= high < math.inf):
                raise ValueError
        except ValueError:
            raise OptionError(
                f"--band is {text or 'empty'}, but must be LOW:HIGH in Hz, at least {_TRANSITION:g} apart, "
                "such as 300:3400"
            ) from None
        return cls(low, high)

    def filter(self, waveform: Array, rate: int) -> Array:
        """Return the part of (samples,) at `rate` Hz that lies in the band, with no delay.

        The gain is a half at each edge, and falls along a raised cosine. An edge at 0 Hz, or at the Nyquist
        frequency or above, removes nothing.
        """
        if self.low >= rate / 2:
            raise UtteranceError(f"at {rate} Hz it has no sound above {self.low:g} Hz; lower --band")
        size = scipy.fft.next_fast_len(len(waveform) + round(_RINGING * rate), real=True)
        spectrum, frequencies = scipy.fft.rfft(waveform, size), scipy.fft.rfftfreq(size, 1 / rate)
        if self.low > 0:
            spectrum *= _edge_gain(frequencies - self.low)
        if self.high < rate / 2:
            spectrum *= _edge_gain(self.high - frequencies)
        return scipy.fft.irfft(spectrum, size)[: len(waveform)]


def _edge_gain(distances: Array) -> Array:
    """The gain at these distances inside an edge of the band, in Hz. Outside it they are negative."""
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(distances / _TRANSITION, -0.5, 0.5))
