"""The recording channel: the microphone's response, the recording level and the room's noise."""

from dataclasses import dataclass

import numpy as np
import scipy

from speechkit.runtime.arrays import Array

_BANDS = np.array([125, 250, 500, 1000, 2000, 4000, 8000])  # Hz
_OCTAVES = np.log2(_BANDS / 1000)
_LOW_CUT = 70  # Hz
_GRID = np.geomspace(10, 24000, 200)  # Hz; responses are smooth, so they are computed here and interpolated
_NOISE_DRIFT = 1.5  # dB, from one half second to the next
_FULL_SCALE = 32767


@dataclass(frozen=True)
class Channel:
    """One speaker's microphone, recording level and background noise."""

    level: float  # dB; the RMS of speech, against full scale
    snr: float  # dB; speech without its pauses, against the noise
    tilt: float  # dB per octave
    colouring: Array  # dB at each of _BANDS
    noise_tilt: float  # dB per octave
    noise_colouring: Array  # dB at each of _BANDS

    def parameters(self) -> dict[str, float]:
        """The channel's columns of speakers.tsv, by name."""
        gains = {f"gain_{band}": float(gain) for band, gain in zip(_BANDS, self.colouring, strict=True)}
        return {
            "level": self.level,
            "snr": self.snr,
            "noise_tilt": self.noise_tilt,
            "tilt": self.tilt,
        } | gains


def draw_channel(snr: float, colouring: float, rng: np.random.Generator) -> Channel:
    """Draw a channel with this SNR in dB. `colouring` scales its tilt and its gain in each band."""
    return Channel(
        level=rng.uniform(-34, -22),
        snr=snr,
        tilt=colouring * rng.normal(0, 1.0),
        colouring=colouring * rng.normal(0, 2.5, len(_BANDS)),
        noise_tilt=rng.uniform(-5.5, -2.5),
        noise_colouring=rng.normal(0, 2.5, len(_BANDS)),
    )


def _response(frequencies: Array, tilt: float, colouring: Array) -> Array:
    """The amplitude gain at `frequencies` in Hz, for a tilt in dB per octave and the dB of each band."""
    decibels = np.interp(np.log2(_GRID / 1000), _OCTAVES, tilt * _OCTAVES + colouring)
    gain = 10 ** (decibels / 20) * _GRID**2 / np.hypot(_GRID**2, _LOW_CUT**2)
    return np.interp(frequencies, _GRID, gain).astype(np.float32)


def _rms(samples: Array) -> float:
    return float(np.sqrt(np.mean(np.square(samples), dtype=np.float64)))


def record(
    wave: Array, speaking: Array, channel: Channel, sample_rate: int, rng: np.random.Generator
) -> Array:
    """Pass `wave` through the channel, add its noise, and return 16-bit samples at `sample_rate` Hz.

    `speaking` says of each sample of the result whether it is speech. `wave` spans the same time at a rate of
    its own, and is resampled in the FFT that applies the channel.
    """
    size = len(speaking)
    frequencies = scipy.fft.rfftfreq(size, 1 / sample_rate)
    spectrum = scipy.fft.rfft(wave)[: len(frequencies)]
    spectrum *= _response(frequencies[: len(spectrum)], channel.tilt, channel.colouring)
    edge = len(spectrum) // 40  # a sheer edge would ring all through the pauses
    spectrum[-edge:] *= np.linspace(1, 0, edge, dtype=np.float32)
    speech = scipy.fft.irfft(spectrum, size)

    white = rng.standard_normal(2 * len(frequencies), dtype=np.float32).view(np.complex64)
    noise = scipy.fft.irfft(white * _response(frequencies, channel.noise_tilt, channel.noise_colouring), size)
    step = sample_rate // 2
    drift = (10 ** (rng.normal(0, _NOISE_DRIFT, size // step + 2) / 20)).astype(np.float32)
    noise *= np.linspace(drift[:-1], drift[1:], step, endpoint=False, axis=1).ravel()[:size]

    mixed = speech / _rms(speech[speaking]) + noise * (10 ** (-channel.snr / 20) / _rms(noise))
    gain = min(10 ** ((channel.level + rng.normal(0, 1.0)) / 20), 0.98 / np.abs(mixed).max())
    return np.rint(mixed * (gain * _FULL_SCALE)).astype(np.int16)
