"""Whether the mean of a recording's channels is a poor copy of its speech."""

import numpy as np

from speechkit.runtime.arrays import Array

_MOST_LOSS = 0.3  # of the power; unrelated channels of equal power keep a half, and one of two a quarter
_BLOCK = 1 << 18  # samples


def mixing_harm(samples: Array) -> str | None:
    """Words for what averaging the channels of (time, channels) `samples` spoils, or None if nothing."""
    if samples.shape[1] < 2:
        return None
    scatter = np.zeros((samples.shape[1],) * 2)
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK].astype(np.float64)
        block -= block.mean(axis=0)
        scatter += block.T @ block
    powers, mixed = scatter.diagonal(), scatter.mean()
    advice = f"--channel={powers.argmax()} takes the loudest alone"
    if mixed < 0.5 * powers.mean() / len(powers):
        return f"have channels in opposite phase, which cancel when they are mixed ({advice})"
    if mixed < _MOST_LOSS * powers.max():
        return f"have a channel that is silent or unlike the rest, so mixing weakens the speech ({advice})"
    return None
