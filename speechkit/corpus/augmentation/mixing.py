"""Finding the speech in an utterance, and scaling noise against it."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError

_FRAME = 0.02  # seconds
_MARGIN = 10 ** (-16 / 10)  # frames this far below the level of the speech are not speech
_SHORTEST_PAUSE = 10  # frames; a shorter gap is a stop or a weak consonant


def signal_power(samples: Array) -> float:
    """The mean power of `samples` without their DC offset, which is their variance."""
    return float(samples.var())


def speech_mask(waveform: Array, rate: int) -> Array:
    """(samples,) True where the waveform is speech. It depends on neither the gain nor the pauses' length."""
    starts = np.arange(0, len(waveform), max(1, round(_FRAME * rate)))
    sizes = np.diff(starts, append=len(waveform))
    if not len(waveform) or not np.ptp(waveform):
        raise UtteranceError("its audio is digital silence, which has no SNR; remove it")
    powers = np.add.reduceat(np.square(waveform - waveform.mean()), starts) / sizes
    # The level and the frames that it is measured over define each other. Each round only drops frames.
    loud = np.arange(len(powers))
    while (is_loud := powers[loud] >= _MARGIN * powers[loud].mean()).sum() < len(loud):
        loud = loud[is_loud]
    active = np.zeros(len(powers), bool)
    active[loud] = True
    gaps = np.diff(loud) - 1
    for gap in np.flatnonzero((gaps > 0) & (gaps < _SHORTEST_PAUSE)):
        active[loud[gap] : loud[gap + 1]] = True
    return np.repeat(active, sizes)


def scale_to_speech(speech: Array, noise: Array, speaking: Array) -> Array | None:
    """Scale `noise` to 0 dB SNR over the samples that `speaking` marks. Return None if it is silent there."""
    noise_power = signal_power(noise[speaking])
    if noise_power <= 1e-6 * signal_power(noise):
        return None
    return noise * np.float32(np.sqrt(signal_power(speech[speaking]) / noise_power))


def mix(speech: Array, noise: Array, snr: float) -> Array:
    """Return `speech` plus `noise` at `snr` dB, given noise that is at the level of the speech."""
    return speech + noise * np.float32(10 ** (-snr / 20))
