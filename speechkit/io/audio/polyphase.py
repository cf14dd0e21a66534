"""The inner loop of resampling: a polyphase filter that works on many periods at once."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

_TILE = 256  # periods at a time, so that the work stays in the cache


def filter_periods(rows: Array, taps: Array, up: int, margin: int) -> Array:
    """Resample (margin + periods + margin, down) consecutive samples to (periods, up), in single precision.

    Output n is Σ x[k] taps[centre + n down − k up]. The terms are added in order of k, as SciPy adds them, so
    the result has SciPy's bits, however the waveform is cut.
    """
    periods = len(rows) - 2 * margin
    result = np.empty((periods, up), np.float32)
    tile = _TILE * (4 if rows.shape[1] < 8 else 1)
    for first in range(0, periods, tile):
        columns = np.ascontiguousarray(rows[first : first + tile + 2 * margin].T)
        sums = np.zeros((up, columns.shape[1] - 2 * margin), np.float32)
        _filter(columns, taps, margin, sums)
        result[first : first + tile] = sums.T
    return result


@kernel
def _filter(columns: Array, taps: Array, margin: int, sums: Array) -> None:
    """Add to `sums`, (up, periods), the filtered `columns`, (down, margin + periods + margin)."""
    up, down = len(sums), len(columns)
    for phase in range(up):
        total = sums[phase]
        top = len(taps) // 2 + phase * down + margin * down * up  # the tap that the first sample would meet
        first = (top - len(taps)) // up + 1
        period, place = first // down, first % down
        for tap in range(top - first * up, -1, -up):
            weight, samples = taps[tap], columns[place, period:]
            for n in range(len(total)):
                total[n] += samples[n] * weight
            place += 1
            if place == down:
                period, place = period + 1, 0
