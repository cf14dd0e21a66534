"""Mel-cepstral analysis (Fukada, Tokuda, Kobayashi and Imai, 1992).

A frame's envelope is log |H(ω)| = Σ c[m] cos mβ(ω), where β is the phase of the all-pass filter
(z⁻¹ − α) / (1 − α z⁻¹). The mel-cepstrum c minimises the unbiased log-spectrum criterion: the mean over ω
of I / |H|² − log(I / |H|²) − 1, for the periodogram I. It is convex, so Newton's method finds the minimum.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from speechkit.features.front_ends.framing import WINDOWS, FrameOptions, WindowedFrontEnd, power_spectrum
from speechkit.features.front_ends.interface import FrontEnd
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel, vector_kernel
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option

NAME = "compute-mcep"

_CUSTOMARY_ALPHA = {16000: 0.42}  # the fit gives 0.41, but published work uses this
_LEAST_POWER = 1e-10  # so that digital silence has a flat spectrum
_RIDGE = 1e-5  # on the Hessian, which one dominant peak makes singular. It does not move the minimum.
_ROUNDING = 1e-4  # a rise in the criterion that single precision can explain
_LAST_STEP = 1e-3  # the error that is left after a step is about its square
_MOST_ITERATIONS = 200


def mel_alpha(rate: int) -> float:
    """The all-pass constant α, to two places, that best fits the mel scale at a sample rate in Hz.

    The fit is by least squares, to log(1 + f / 1000 Hz).
    """
    if rate in _CUSTOMARY_ALPHA:
        return _CUSTOMARY_ALPHA[rate]
    fractions, alphas = np.linspace(0, 1, 256), np.arange(100) / 100
    mels = np.log1p(fractions * rate / 2000)
    misfit = _all_pass_phase(np.pi * fractions, alphas[:, None]) - np.pi * mels / mels[-1]
    return float(alphas[np.vecdot(misfit, misfit).argmin()])


@dataclass(frozen=True, kw_only=True)
class McepOptions(FrameOptions):
    """The options of `compute-mcep`."""

    preemphasis_coefficient: float = option(
        0.0, "Pre-emphasis: a in y[n] = x[n] - a x[n-1].", least=0, most=1
    )
    window_type: str = option("hamming", "Window. povey is hanning to the power 0.85.", choices=WINDOWS)
    num_ceps: int = option(13, "Number of mel-cepstra, counting C0.", least=1, most=256)
    alpha: float | None = option(
        None,
        "All-pass constant. 0 is a linear frequency axis."
        "  [default: fits the mel scale; 0.42 at 16 kHz, 0.31 at 8 kHz]",
        least=-0.9,
        most=0.9,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        # Where the warp spreads the FFT's bins most, the last cosine still needs two of them in a period.
        alpha = abs(self.all_pass)
        most = max(1, int(self.fft_size / 2 * (1 - alpha) / (1 + alpha)))
        if self.num_ceps > most:
            raise OptionError(
                f"--num-ceps is {self.num_ceps}, but an FFT of {self.fft_size} points determines only {most} "
                f"at --alpha={self.all_pass:g}; ask for fewer, or raise --frame-length"
            )

    @property
    def all_pass(self) -> float:
        """The all-pass constant in use: `alpha`, or its default for the sample rate."""
        return mel_alpha(self.rate) if self.alpha is None else self.alpha


def _all_pass_phase(frequencies: Array, alpha: float | Array) -> Array:
    """Map frequencies ω to the warped frequencies β(ω), both in radians."""
    return frequencies + 2 * np.arctan2(alpha * np.sin(frequencies), 1 - alpha * np.cos(frequencies))


class MelCepstralAnalysis:
    """Turns periodograms, of shape (frames, fft_size // 2 + 1), into mel-cepstra, (frames, count)."""

    def __init__(self, fft_size: int, count: int, alpha: float) -> None:
        bins = np.arange(fft_size // 2 + 1)
        weights = np.where(2 * bins % fft_size == 0, 1, 2) / fft_size  # for a mean over the whole circle
        cosines = np.cos(
            np.outer(_all_pass_phase(2 * np.pi * bins / fft_size, alpha), np.arange(2 * count - 1))
        )
        to_log_power, root = 2 * cosines[:, :count].T, np.sqrt(weights)
        self._to_log_power = np.ascontiguousarray(to_log_power, np.float32)
        self._least_squares = (root[:, None] * np.linalg.pinv(to_log_power * root)).astype(np.float32)
        self._to_moments = (weights[:, None] * cosines).astype(np.float32)
        self._white = weights @ cosines[:, :count]  # the moments of a flat spectrum, (−α)^m

    def __call__(self, power: Array) -> Array:
        """Start from the least-squares fit to each log periodogram, and refine it by Newton's method."""
        log_power = np.log(power + _LEAST_POWER, dtype=np.float32)
        trials = log_power @ self._least_squares
        cepstra, criteria = trials.astype(np.float64), np.full(len(power), np.inf)
        active = np.arange(len(power))
        with np.errstate(over="ignore", invalid="ignore"):  # a trial that overflows is refused
            for _ in range(_MOST_ITERATIONS):
                residual = trials[active] @ self._to_log_power
                np.subtract(log_power[active], residual, out=residual)
                moments = np.exp(residual, out=residual) @ self._to_moments
                active = _advance(moments, self._white, active, trials, cepstra, criteria)
                if not len(active):
                    break
        return cepstra


@kernel
def _advance(
    moments: Array, white: Array, active: Array, trials: Array, cepstra: Array, criteria: Array
) -> Array:
    """Take one Newton iteration for the `active` frames, in place, and return those that have not converged.

    `moments` are the means of cos kβ · I / |H|² at the `trials`, and `white` those of a flat spectrum.
    `cepstra` and `criteria` hold each frame's best so far. A trial that is worse has its step halved.
    """
    count, remaining = len(white), 0
    unfinished = np.empty_like(active)
    r, step, factor = np.empty(2 * count - 1), np.empty(count), np.empty((count, count))
    for row, time in enumerate(active):
        gain = np.float64(moments[row, 0])
        # The best c[0] for the other coefficients has a closed form: it makes the residual's power 1.
        correction = 0.5 * np.log(gain)
        criterion = correction
        for m in range(count):
            criterion += white[m] * trials[time, m]
        if np.isfinite(criterion) and criterion < criteria[time] + _ROUNDING:
            criteria[time] = criterion
            for k in range(len(r)):
                r[k] = moments[row, k] / gain
            _newton_step(r, white, factor, step)
            largest = 0.0
            for m in range(count):
                cepstra[time, m] = trials[time, m] + (correction if m == 0 else 0.0)
                trials[time, m] = cepstra[time, m] + step[m]
                largest = max(largest, abs(step[m]))
            if largest < _LAST_STEP:
                for m in range(count):
                    cepstra[time, m] += step[m]
                continue
        else:
            for m in range(count):
                trials[time, m] = (trials[time, m] + cepstra[time, m]) / 2
        unfinished[remaining] = time
        remaining += 1
    return unfinished[:remaining]


@vector_kernel
def _newton_step(r: Array, white: Array, factor: Array, step: Array) -> None:
    """Fill `step` with the solution of Σ (r[|m − n|] + r[m + n]) step[n] = r[m] − white[m].

    `factor` is scratch space for the Cholesky factor, whose diagonal holds reciprocals.
    """
    count = len(step)
    for n in range(count):
        for m in range(n, count):
            total = r[m - n] + r[m + n]
            for k in range(n):
                total -= factor[m, k] * factor[n, k]
            factor[m, n] = total * factor[n, n] if m > n else 1 / np.sqrt(max(total, 0.0) + _RIDGE)
        total = r[n] - white[n]
        for k in range(n):
            total -= factor[n, k] * step[k]
        step[n] = total * factor[n, n]
    for n in range(count - 1, -1, -1):
        step[n] *= factor[n, n]
        for k in range(n):
            step[k] -= factor[n, k] * step[n]


@lru_cache(8)
def _quadrature(count: int, alpha: float) -> tuple[Array, Array]:
    """Return the (count, points) map from mel-cepstra to log power, and (points,) weights for a mean over ω.

    The points are evenly spaced in β, where the envelope is smooth.
    """
    points = max(128, 8 * count)
    phases = np.pi * (np.arange(points) + 0.5) / points
    weights = (1 - alpha**2) / (1 + alpha**2 + 2 * alpha * np.cos(phases)) / points
    return 2 * np.cos(np.outer(np.arange(count), phases)), weights


def envelope_power_db(cepstra: Array, alpha: float) -> Array:
    """(frames,) The mean power of each frame's envelope, in dB. `cepstra` is (frames, count), from C0 on.

    On speech it is within a few dB of the windowed frame's energy. It can be far above that of a square wave,
    whose few spectral lines leave the envelope free between them.
    """
    to_log_power, weights = _quadrature(cepstra.shape[1], alpha)
    log_power = cepstra @ to_log_power
    peak = log_power.max(axis=1)
    log_power -= peak[:, None]
    decibels: Array = 10 / np.log(10) * (peak + np.log(np.exp(log_power, out=log_power) @ weights))
    return decibels


def mcep_front_end(options: McepOptions) -> FrontEnd:
    """Make the front end whose frames are mel-cepstra. Its history has the α in use, whether given or not."""
    alpha = options.all_pass
    analyse = MelCepstralAnalysis(options.fft_size, options.num_ceps, alpha)
    return WindowedFrontEnd(
        NAME, replace(options, alpha=alpha), lambda block, _: analyse(power_spectrum(block))
    )
