"""The LPC front end of Hirata et al. (1989), section 4.1: spectrum, Δ-cepstrum and power."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from speechkit.features.context import add_deltas
from speechkit.features.front_ends.framing import WINDOWS, FrameOptions, WindowedFrontEnd
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option

NAME = "compute-lpc"

_WHITE_NOISE = 1e-9  # of a frame's energy: it keeps the recursion stable on a pure tone
_LEAST_ENERGY = 1e-10  # so that digital silence has a flat spectrum


@dataclass(frozen=True, kw_only=True)
class LpcOptions(FrameOptions):
    """The options of `compute-lpc`. The rate, window, shift and order default to the paper's."""

    sample_frequency: float = option(12000.0, "Sample rate of the analysis, in Hz.", least=100, most=768000)
    frame_length: float = option(21.34, "Length of a frame, in ms: 256 points at 12 kHz.", above=0, most=1e4)
    frame_shift: float = option(3.0, "Time from one frame to the next, in ms.", above=0, most=10000)
    window_type: str = option("hamming", "Window. povey is hanning to the power 0.85.", choices=WINDOWS)
    round_to_power_of_two: ClassVar[bool] = False  # type: ignore[misc]  # there is no FFT, and so no flag
    lpc_order: int = option(12, "Order of the all-pole model.", least=1, most=100)
    num_ceps: int = option(16, "Number of cepstra from C1 on, and of autocorrelations.", least=1, most=1000)
    delta_window: int = option(8, "Frames on each side of the Δ-cepstrum's regression.", least=1, most=100)
    power_range: float = option(
        50.0, "Floor on the power, in dB below the utterance's loudest frame.", above=0, most=300
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lpc_order >= self.length:
            raise OptionError(
                f"--lpc-order is {self.lpc_order}, but must be below the {self.length} samples of a frame"
            )


def lpc_spectra(frames: Array, order: int, count: int) -> Array:
    """Fit an all-pole model of `order` poles to each windowed frame, giving (frames, 2 * count + 1).

    It uses the autocorrelation method. A row has the model's cepstra 1 to `count`, its autocorrelations 1 to
    `count` over autocorrelation 0, and the frame's energy in dB.
    """
    spectra = np.empty((len(frames), 2 * count + 1))
    _analyse(np.ascontiguousarray(frames, np.float64), order, count, spectra)
    return spectra


@vector_kernel
def _analyse(frames: Array, order: int, count: int, spectra: Array) -> None:
    """Fill `spectra` with the rows that `lpc_spectra` describes.

    The model is 1 / (1 − Σ a[i] z^−i), with autocorrelations r and cepstra c.
    """
    size = max(order, count) + 1
    r, a, c, previous_a = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for time in range(len(frames)):
        frame = frames[time]
        for lag in range(order + 1):
            lagged, total = frame[lag:], 0.0
            for n in range(len(lagged)):
                total += frame[n] * lagged[n]
            r[lag] = total
        error = r[0] = r[0] * (1 + _WHITE_NOISE) + _LEAST_ENERGY
        for m in range(1, order + 1):  # Levinson and Durbin
            total = r[m]
            for i in range(1, m):
                total -= a[i] * r[m - i]
                previous_a[i] = a[i]
            a[m] = total / error
            for i in range(1, m):
                a[i] -= a[m] * previous_a[m - i]
            error *= 1 - a[m] * a[m]
        for n in range(1, count + 1):
            c[n] = a[n]
            for i in range(1, min(n, order + 1)):
                c[n] += a[i] * c[n - i] * (n - i) / n
            if n > order:  # up to the order, the model's autocorrelations are the frame's
                r[n] = 0.0
                for i in range(1, order + 1):
                    r[n] += a[i] * r[n - i]
            spectra[time, n - 1], spectra[time, count + n - 1] = c[n], r[n] / r[0]
        spectra[time, -1] = 10 * np.log10(r[0])


class LpcFrontEnd(WindowedFrontEnd):
    """A front end whose frame is `num_ceps` each of cepstra, autocorrelations and Δ-cepstra, and power."""

    options: LpcOptions

    def __init__(self, options: LpcOptions) -> None:
        super().__init__(
            NAME, options, lambda block, _: lpc_spectra(block, options.lpc_order, options.num_ceps)
        )
        self.reach += options.delta_window

    def local_frames(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """Turn (samples,) into (frames, 3 * num_ceps + 1), with the energy in dB as the last column."""
        options, static = self.options, super().local_frames(waveform, rng)
        count = options.num_ceps
        deltas = add_deltas(static[:, :count], delta_order=1, delta_window=options.delta_window)[:, count:]
        return np.column_stack([static[:, :-1], deltas, static[:, -1]])

    def finish(self, frames: Frames, maxima: Array) -> Frames:
        """Replace the energy by the power, which is in dB from the utterance's loudest frame."""
        # Measured from the peak, it does not depend on the recording level, nor on how long the pauses are.
        power = np.maximum(frames[:, -1] - maxima[-1], -self.options.power_range)
        return np.column_stack([frames[:, :-1], power])
