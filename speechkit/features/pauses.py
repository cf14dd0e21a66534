"""Finding long pauses by the level of the waveform, so that normalisation can leave them out."""

from collections.abc import Sequence

import numpy as np

from speechkit.runtime.arrays import Array

STEPS_PER_SECOND = 10
_LONG_PAUSE = 20  # steps
_KEPT = 5  # steps at each end of a pause
_BELOW_SPEECH = 15.0  # dB
_MODULATION = 10.0  # dB within a second, which steady noise lacks


def _step(rate: int) -> int:
    """The number of samples that one level covers."""
    return rate // STEPS_PER_SECOND


class LevelMeter:
    """Measures each tenth of a second of a waveform at `rate` Hz, which comes in blocks."""

    def __init__(self, rate: int) -> None:
        self._step, self._rest = _step(rate), np.zeros(0, np.float32)
        self._powers = [self._rest]

    def push(self, block: Array) -> None:
        """Take the next (time,) samples, on the scale of ±32768."""
        samples = np.concatenate([self._rest, block]) if len(self._rest) else block
        whole = len(samples) - len(samples) % self._step
        self._powers.append(samples[:whole].reshape(-1, self._step).var(axis=1))
        self._rest = samples[whole:].copy()

    def levels(self) -> Array:
        """(steps,) The levels so far, in dB. Digital silence has 0."""
        return 10 * np.log10(1 + np.concatenate(self._powers))


def speech_level(levels: Sequence[Array]) -> float:
    """The usual level of the speech in some stretches of one recording, in dB, or −inf if there is none.

    Only seconds in which the level rises and falls count, so it does not depend on how long the pauses are,
    nor on steady sounds, however loud. A second's third loudest step stands for it, which passes over clicks.
    """
    joined = np.concatenate(levels)
    whole = len(joined) - len(joined) % STEPS_PER_SECOND
    seconds = np.sort(joined[:whole].reshape(-1, STEPS_PER_SECOND), axis=1)
    modulated = seconds[seconds[:, -3] > seconds[:, 0] + _MODULATION, -3]
    return float(np.median(modulated)) if len(modulated) else -np.inf


def outside_long_pauses(levels: Array, speech: float, frames: int, shift: float, rate: int) -> Array:
    """(frames,) False in the middle of each stretch of over 2 s that is far below the level `speech`.

    `levels` come from a `LevelMeter` at `rate` Hz, and `shift` is the frame shift in seconds.
    """
    quiet = np.concatenate([[False], levels < speech - _BELOW_SPEECH, [False]])
    pauses = np.flatnonzero(quiet[1:] != quiet[:-1]).reshape(-1, 2)
    middles = pauses[pauses[:, 1] - pauses[:, 0] > _LONG_PAUSE] + [_KEPT, -_KEPT]
    counted = np.ones(frames, bool)
    for start, stop in np.ceil(middles * (_step(rate) / rate / shift) - 1e-6).astype(int):
        counted[start:stop] = False
    return counted
