"""Warps of the frequency axis, as matrices W on the power spectrum (Rokui et al., 2002, eq. 1).

A warp ν above 1 raises the frequencies, as a shorter vocal tract does.
"""

import numpy as np

from speechkit.runtime.arrays import Array


def warped_filters(bank: Array, function: str, warp: float, band: tuple[float, float]) -> Array:
    """Turn the filter bank F, (filters, bins), into F W, which filters the spectrum as if it were warped.

    `band` is the part of the spectrum that may be read, in bins. The `function` `linear` mirrors at its ends.
    `all-pass` keeps 0 and Nyquist in place, and has the slope ν at 0. `rounded` is eq. 2 as printed, which
    wraps around.
    """
    size = bank.shape[1]
    bins, nyquist = np.arange(size), size - 1
    if function == "rounded":
        return bank[:, np.ceil(warp * bins - 1e-9).astype(int) % size]
    if function == "all-pass":
        half = np.pi / 2 * bins / nyquist
        source = np.arctan2(np.sin(half), warp * np.cos(half)) * 2 / np.pi * nyquist
    else:
        source = bins / warp
    low, high = band
    source = high - np.abs((source - low) % (2 * (high - low)) - (high - low))
    below = np.minimum(source.astype(int), nyquist - 1)
    matrix = np.zeros((size, size))
    matrix[bins, below], matrix[bins, below + 1] = below + 1 - source, source - below
    return bank @ matrix
