"""Rooms: measured or synthetic impulse responses, applied without delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from speechkit.corpus.augmentation.mixing import signal_power
from speechkit.corpus.augmentation.sources import audio_files, prepared_once, read_source
from speechkit.io.audio.resampling import resample
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

_LONGEST = 30.0  # seconds
_LEAD = 0.01  # seconds of silence before a response, for the resampling filter to ring into
_PULSE = 0.0003  # seconds from the rise of the direct sound to its peak, at most
_FIRST_REFLECTION = 0.003  # seconds
_EVEN_RT60 = 0.5  # seconds; a synthetic room of this RT60 has as much reflected energy as direct


def direct_path(response: Array, rate: int) -> int:
    """The sample at which the direct sound arrives in an impulse response: its first strong peak.

    That need not be the highest, since reflections that arrive together add up.
    """
    magnitude = np.abs(response)
    rise = int(np.argmax(magnitude >= magnitude.max() / 2))
    return rise + int(np.argmax(magnitude[rise : rise + round(_PULSE * rate) + 1]))


def reverberate(speech: Array, response: Array, rate: int) -> Array:
    """Convolve `speech` with an impulse response, keeping its length, its power and its timing."""
    delay = direct_path(response, rate)
    response = response[: delay + len(speech)]
    size = scipy.fft.next_fast_len(len(speech) + len(response), real=True)
    # An offset is not sound, and a room would turn it into a thump at the start.
    spectrum = scipy.fft.rfft(speech - speech.mean(), size) * scipy.fft.rfft(response, size)
    reverberant = scipy.fft.irfft(spectrum, size)[delay : delay + len(speech)]
    level = signal_power(reverberant)
    return reverberant * np.float32(np.sqrt(signal_power(speech) / level)) if level else reverberant


def synthetic_response(rt60: float, rate: int, rng: np.random.Generator) -> Array:
    """Make an impulse response: a direct pulse, then Gaussian noise that falls by 60 dB in `rt60` seconds."""
    times = np.arange(max(2, round(rt60 * rate))) / rate
    tail = rng.standard_normal(len(times)) * 10 ** (-3 * times / rt60)
    tail *= np.sqrt(rt60 / _EVEN_RT60 / np.square(tail).sum())
    return np.concatenate([[1.0], np.zeros(round(_FIRST_REFLECTION * rate)), tail]).astype(np.float32)


def _read_response(path: str, rate: int) -> Array:
    """Read the first channel of an impulse response at `rate` Hz, scaled to a peak of about 1."""
    audio = read_source(path, "--room")
    response = audio.samples[:, 0]  # a mix of spaced microphones would be a comb filter
    if not response.any():
        raise InputError(f"--room {path} is silent in its first channel; use another impulse response")
    if audio.duration > _LONGEST:
        raise InputError(
            f"--room {path} lasts {audio.duration:.0f} s, which is too long for an impulse response; "
            "if it is noise, give it to --noise"
        )
    return resample(np.pad(response / np.abs(response).max(), round(_LEAD * audio.rate)), audio.rate, rate)


class Rooms:
    """The rooms to draw from. Each file and the synthetic room are equally likely."""

    def __init__(self, sources: Sequence[str], rt60: float | None) -> None:
        self._files = [path for source in sources for path in audio_files(source, "--room")]
        self._rt60 = rt60
        self._response = prepared_once(_read_response)

    def draw(self, rate: int, rng: np.random.Generator) -> tuple[Array, dict[str, Any]]:
        """Return an impulse response at `rate` Hz, and a description of what was drawn."""
        choice = int(rng.integers(len(self._files) + (self._rt60 is not None)))
        if self._rt60 is not None and choice == len(self._files):
            return synthetic_response(self._rt60, rate, rng), {"rt60": self._rt60}
        return self._response(self._files[choice], rate), {"room": self._files[choice]}
