"""Whether the mean of a recording's channels is a poor copy of its speech."""

import logging

import numpy as np

from speechkit.runtime.arrays import Array

log = logging.getLogger(__name__)

_MOST_LOSS = 0.3  # of the power; unrelated channels of equal power keep a half, and one of two a quarter
_BLOCK = 1 << 18  # samples


def mixing_harm(samples: Array, remedy: str = "--channel={} takes the loudest alone") -> str | None:
    """Words for what averaging the channels of (time, channels) `samples` spoils, or None if nothing.

    They end with `remedy`, in which `{}` stands for the loudest channel.
    """
    if samples.shape[1] < 2:
        return None
    scatter = np.zeros((samples.shape[1],) * 2)
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK].astype(np.float64)
        block -= block.mean(axis=0)
        scatter += block.T @ block
    powers, mixed = scatter.diagonal(), scatter.mean()
    advice = remedy.format(powers.argmax())
    if mixed < 0.5 * powers.mean() / len(powers):
        return f"with channels in opposite phase, which cancel when they are mixed ({advice})"
    if mixed < _MOST_LOSS * powers.max():
        return f"with a channel that is silent or faint, so that mixing weakens the speech ({advice})"
    return None


def warn_of_mixing(key: str, samples: Array) -> None:
    """Warn if mixing harms the utterance `key`, in a tool that has no `--channel`."""
    remedy = "this tool has no --channel, so put {} in a fifth column of segments"
    if harm := mixing_harm(samples, remedy):
        log.warning("%s is audio %s", key, harm)
