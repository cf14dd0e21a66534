"""Cutting a waveform into windowed frames, as Kaldi does, and the front ends that are built on that."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.features.history import History, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import OptionError, UtteranceError
from speechkit.runtime.options import Options, flag, option

WINDOWS = ("povey", "hamming", "hanning", "sine", "blackman", "rectangular")
_PIECE = 2048  # frames of a long utterance that are analysed at a time
_BLOCK = 256  # frames at a time, so that the work stays in the cache and a long recording in memory


@dataclass(frozen=True, kw_only=True)
class FrameOptions(Options):
    """Kaldi's options for cutting and windowing frames."""

    sample_frequency: float = option(16000.0, "Sample rate of the analysis, in Hz.", least=100, most=768000)
    frame_length: float = option(25.0, "Length of a frame, in ms.", above=0, most=10000)
    frame_shift: float = option(10.0, "Time from one frame to the next, in ms.", above=0, most=10000)
    snip_edges: bool = option(
        True, "Keep only frames that fit in the audio. If false, there is one per shift, with mirrored ends."
    )
    dither: float = option(
        1.0, "Standard deviation of added Gaussian noise, in 16-bit steps. 0 is none.", least=0, most=32768
    )
    remove_dc_offset: bool = option(True, "Subtract each frame's mean.")
    preemphasis_coefficient: float = option(
        0.97, "Pre-emphasis: a in y[n] = x[n] - a x[n-1].", least=0, most=1
    )
    window_type: str = option("povey", "Window. povey is hanning to the power 0.85.", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant term of the Blackman window.", least=0, most=1)
    round_to_power_of_two: bool = option(True, "Pad each frame with zeros to a power of two for the FFT.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sample_frequency != self.rate:
            raise OptionError(f"--sample-frequency is {self.sample_frequency}, but must be a whole number")
        for name, samples, least in (("frame_length", self.length, 2), ("frame_shift", self.shift, 1)):
            if samples < least:
                raise OptionError(
                    f"{flag(name)}={getattr(self, name):g} is only {samples} samples; give it in milliseconds"
                )

    def _samples(self, milliseconds: float) -> int:
        return int(self.rate * milliseconds / 1000 + 1e-6)

    @property
    def rate(self) -> int:
        """The sample rate, in Hz."""
        return int(self.sample_frequency)

    @property
    def length(self) -> int:
        """The length of a frame, in samples."""
        return self._samples(self.frame_length)

    @property
    def shift(self) -> int:
        """The frame shift, in samples."""
        return self._samples(self.frame_shift)

    @property
    def fft_size(self) -> int:
        """The length of a frame with its padding of zeros, in samples."""
        return 1 << (self.length - 1).bit_length() if self.round_to_power_of_two else self.length

    def recorded(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options as a history records them: those that define the feature space, and the others."""
        space = asdict(self)
        return space, {"dither": space.pop("dither")}


def window_function(options: FrameOptions) -> Array:
    """The window that `options` name, of shape (length,)."""
    phase = np.linspace(0, 2 * np.pi, options.length)
    hanning = 0.5 - 0.5 * np.cos(phase)
    return {
        "povey": hanning**0.85,
        "hamming": 0.08 + 0.92 * hanning,
        "hanning": hanning,
        "sine": np.sin(phase / 2),
        "blackman": hanning + (0.5 - options.blackman_coeff) * (np.cos(2 * phase) - 1),
        "rectangular": np.ones(options.length),
    }[options.window_type]


def cut_frames(waveform: Array, options: FrameOptions) -> Array:
    """Cut (samples,) into a read-only view of shape (frames, length). Too short a waveform is an error."""
    length, shift = options.length, options.shift
    if options.snip_edges:
        count = (len(waveform) - length) // shift + 1
    else:
        count = (len(waveform) + shift // 2) // shift
    if count < 1:
        milliseconds = 1000 * len(waveform) / options.rate
        raise UtteranceError(f"it lasts {milliseconds:.1f} ms, which is shorter than a frame; remove it")
    if not options.snip_edges:
        first = shift // 2 - length // 2  # frame t is centred on the middle of shift t
        waveform = np.pad(waveform, length, mode="symmetric")[length + first :]
    return sliding_window_view(waveform, length)[::shift][:count]


class Framer:
    """Dithers and cuts a waveform, then removes each frame's offset, pre-emphasises and windows it."""

    def __init__(self, options: FrameOptions) -> None:
        self._options = options
        self._window = window_function(options).astype(np.float32)

    def __call__(self, waveform: Array, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Turn (samples,) into blocks of windowed frames, each with its energies before pre-emphasis.

        A block is float32 of shape (frames, fft_size), and is zero from column `length` on.
        """
        options = self._options
        waveform = np.asarray(waveform, dtype=np.float32)
        if options.dither:
            waveform = waveform + options.dither * rng.standard_normal(len(waveform), dtype=np.float32)
        all_frames = cut_frames(waveform, options)
        for first in range(0, len(all_frames), _BLOCK):
            raw = all_frames[first : first + _BLOCK]
            raw = raw - raw.mean(axis=1, keepdims=True) if options.remove_dc_offset else raw.copy()
            # Over the whole block as one row, which is quicker, and wrong only in each frame's first sample.
            emphasised = np.empty_like(raw)
            np.multiply(raw.ravel()[:-1], -options.preemphasis_coefficient, out=emphasised.ravel()[1:])
            emphasised[:, 0] = -options.preemphasis_coefficient * raw[:, 0]
            emphasised += raw
            frames = np.zeros((len(raw), options.fft_size), dtype=np.float32)
            np.multiply(emphasised, self._window, out=frames[:, : options.length])
            yield frames, np.vecdot(raw, raw)


class WindowedFrontEnd:
    """A `FrontEnd` that cuts windowed frames and analyses each. `name` is its step's in a history.

    `analysis` takes a block of frames and their energies, as `Framer` yields them, and gives (frames, dim).
    """

    def __init__(self, name: str, options: FrameOptions, analysis: Callable[[Array, Array], Array]) -> None:
        self.name = name
        self.options = options
        self.rate = options.rate
        self.frame_shift = options.shift / options.rate
        self.reach = options.length // options.shift + 2
        self.piece = _PIECE
        self._framer = Framer(options)
        self._analysis = analysis

    def history(self, **notes: object) -> History:
        """The history of its features: one step, with its name, its options and `notes`."""
        space, outside = self.options.recorded()
        return History((Step(self.name, space, outside | notes),), self.frame_shift)

    def __call__(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """Turn (samples,) at `rate`, on the scale of ±32768, into float32 features of shape (frames, dim)."""
        frames = self.local_frames(waveform, rng)
        return self.finish(frames, frames.max(axis=0))

    def local_frames(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """The (frames, dim) analysis of each window of the waveform."""
        blocks = [self._analysis(*block) for block in self._framer(waveform, rng)]
        return np.concatenate(blocks, dtype=np.float32)

    def finish(self, frames: Frames, maxima: Array) -> Frames:
        """The frames as they are, since none depends on the whole utterance."""
        return frames


def power_spectrum(frames: Array) -> Array:
    """Turn windowed (frames, fft_size) into their power spectra, (frames, fft_size // 2 + 1)."""
    # Unless it is asked to scale, NumPy goes through double precision, at several times the cost.
    parts = np.fft.rfft(frames, norm="forward").view(frames.dtype)
    np.square(parts, out=parts)
    power = parts[:, ::2] + parts[:, 1::2]
    power *= frames.shape[1] ** 2
    return power
