"""Finding the speech in an utterance, and scaling noise against it."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError

_FRAME = 0.02  # seconds
_MARGIN = 10 ** (-16 / 10)  # frames this far below the level of the speech are not speech
_SHORTEST_PAUSE = 10  # frames; a shorter gap is a stop or a weak consonant


def power(samples: Array) -> float:
    """The variance: a constant offset is not sound."""
    return float(samples.var())


def speech_mask(waveform: Array, rate: int) -> Array:
    """Whether each sample is speech. The answer depends on neither the gain nor the length of the pauses."""
    starts = np.arange(0, len(waveform), max(1, round(_FRAME * rate)))
    sizes = np.diff(starts, append=len(waveform))
    if not len(waveform) or not np.ptp(waveform):
        raise UtteranceError("its audio is digital silence, which has no SNR; remove it")
    powers = np.add.reduceat(np.square(waveform - waveform.mean()), starts) / sizes
    # The level and the frames that it is measured over define each other. Each round only drops frames.
    loud = np.arange(len(powers))
    while (kept := powers[loud] >= _MARGIN * powers[loud].mean()).sum() < len(loud):
        loud = loud[kept]
    active = np.zeros(len(powers), bool)
    active[loud] = True
    gaps = np.diff(loud) - 1
    for gap in np.flatnonzero((gaps > 0) & (gaps < _SHORTEST_PAUSE)):
        active[loud[gap] : loud[gap + 1]] = True
    return np.repeat(active, sizes)


def at_level_of(speech: Array, noise: Array, speaking: Array) -> Array | None:
    """`noise`, scaled to 0 dB SNR over the samples that `speaking` marks. None if it is silent there."""
    heard = power(noise[speaking])
    if heard <= 1e-6 * power(noise):
        return None
    return noise * np.float32(np.sqrt(power(speech[speaking]) / heard))


def mix(speech: Array, noise: Array, snr: float) -> Array:
    """Add noise that is at the level of the speech, turned down by `snr` dB."""
    return speech + noise * np.float32(10 ** (-snr / 20))
