"""Faster or slower speech: at the same pitch by waveform-similarity overlap-add (WSOLA), or resampled."""

from fractions import Fraction

import numpy as np

from speechkit.io.audio.resampling import resample
from speechkit.runtime.arrays import Array

_HOP = 0.015  # seconds; frames are twice as long
_TOLERANCE = 0.008  # seconds each way, which spans a period of any voice above 63 Hz


def change_tempo(waveform: Array, tempo: float, rate: int) -> Array:
    """Return (samples,) played `tempo` times as fast, at the same pitch.

    Time t of the result is time t × tempo of the input, within 8 ms or so.
    """
    if tempo == 1:
        return waveform
    hop, tolerance = max(1, round(_HOP * rate)), round(_TOLERANCE * rate)
    frame, size = 2 * hop, max(1, round(len(waveform) / tempo))
    earliest = np.rint(np.arange(size // hop + 2) * hop * tempo).astype(int)
    padded = np.pad(
        waveform, (hop + tolerance, earliest[-1] + 2 * (frame + tolerance) - min(len(waveform), earliest[-1]))
    )
    window = np.hanning(frame + 1)[:-1].astype(np.float32)
    sums = np.concatenate([[0], np.cumsum(np.square(padded, dtype=np.float64))])
    norms = np.sqrt(sums[frame:] - sums[:-frame] + 1e-6)
    result = np.zeros((len(earliest) + 1) * hop, np.float32)
    start = tolerance
    for number, first in enumerate(earliest):
        if number:
            # Of the frames near the right time, take the one most like what followed the last frame.
            continuation = padded[start + hop : start + hop + frame]
            similarity = np.correlate(padded[first : first + frame + 2 * tolerance], continuation)
            similarity = similarity / norms[first : first + 2 * tolerance + 1]
            start = first + (int(similarity.argmax()) if similarity.any() else tolerance)
        result[number * hop : number * hop + frame] += window * padded[start : start + frame]
    return result[hop : hop + size]


def change_speed(waveform: Array, speed: float) -> Array:
    """Return (samples,) played `speed` times as fast, so that every frequency is multiplied by `speed`."""
    ratio = Fraction(speed).limit_denominator(1000)  # the filter's length grows with the denominator
    return resample(waveform, ratio.numerator, ratio.denominator)
