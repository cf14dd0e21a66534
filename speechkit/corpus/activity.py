"""Finding the stretches of a recording that hold noise and no speech."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.runtime.arrays import Array
from speechkit.runtime.options import Options, option

_FRAME = 0.02  # seconds
_BAND_EDGES = (100, 300, 600, 1000, 1500, 2200, 3000, 4000, 8000)  # Hz
_SMOOTHING = 5  # frames
_BEFORE, _AFTER = 1, 2  # frames around speech that count as speech
_SHORTEST_STRETCH = 5  # frames
_ENOUGH_NOISE = 15  # frames in all, after which no doubtful stretch is added
_NEVER_TRIMMED, _MOST_TRIMMED = 12, 20  # frames; a longer stretch is trimmed where it meets speech
_RANGE_SHARE = 0.35  # of the dB between the quietest and the loudest frames, above which is speech
_LEAST_NOISE = 0.2  # seconds in all
_LEAST_SPEECH = 0.1  # seconds between the ends
_DIGITAL_SILENCE = 0.05  # seconds of one value at an end
_MOST_ACTIVE = 0.35  # of the frames at the ends, since a noise too has its loud moments
_NO_STRETCH = "no stretch of noise alone"


class NoNoiseError(Exception):
    """A recording has no usable stretch of noise alone. The message says why."""


@dataclass(frozen=True, kw_only=True)
class ActivityOptions(Options):
    """The options for finding the noise in a recording."""

    noise_from: str = option(
        "activity",
        "Take the noise from wherever no voice is active, or from the two ends as the paper does.",
        choices=("activity", "ends"),
    )
    end_length: float = option(0.25, "For ends, the seconds that are taken from each.", least=0.01, most=3600)
    activity_margin: float = option(
        4.0, "Speech is at least this many dB above the quietest frames, over all bands.", above=0
    )


def _true_runs(mask: Array) -> Array:
    """(runs, 2) The start and the end of each run of True in `mask`."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _frame_levels(frames: Array, has_signal: Array, rate: int) -> Array:
    """(frames,) The level of each frame in dB above the noise floor, averaged over frequency bands.

    Each band is measured against its own floor, so that a rumble does not hide speech. `has_signal` marks the
    frames that are not digital silence.
    """
    size = frames.shape[1]
    spectra = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hanning(size))) ** 2
    band = np.searchsorted(_BAND_EDGES, np.fft.rfftfreq(size, 1 / rate))
    bands = spectra @ (band[:, None] == np.unique(band[(band > 0) & (band < len(_BAND_EDGES))]))
    padded = np.pad(bands, ((_SMOOTHING // 2,) * 2, (0, 0)), mode="edge")
    smooth = sliding_window_view(padded, _SMOOTHING, axis=0).mean(axis=2) + 1e-10
    return 10 * np.log10((smooth / np.percentile(smooth[has_signal], 10, axis=0)).mean(axis=1))


def _most_reliable_runs(runs: Array, total: int) -> list[tuple[int, int]]:
    """Choose the (start, end) `runs` most likely to be noise alone, and trim them away from the speech.

    Those at the ends of the `total` frames come first, then the longest: a short dip may be a weak consonant.
    """
    chosen: list[tuple[int, int]] = []
    for start, end in sorted(runs.tolist(), key=lambda run: (run[0] > 0 and run[1] < total, run[0] - run[1])):
        inner = start > 0 and end < total
        if inner and sum(last - first for first, last in chosen) >= _ENOUGH_NOISE:
            break
        spare = min(_MOST_TRIMMED, max(0, end - start - _NEVER_TRIMMED))
        # Speech dies away more slowly than it starts.
        early = 2 * spare // 3 if inner else spare * (start > 0)
        chosen.append((start + early, end - (spare - early) * (end < total)))
    return sorted(chosen)


@dataclass(frozen=True)
class Background:
    """The stretches of a recording that hold only noise, as samples, and the power of the rest."""

    stretches: list[Array]
    active_power: float  # of the frames that have speech, with their noise


def find_background(waveform: Array, rate: int, options: ActivityOptions) -> Background:
    """Find the noise in a waveform of shape (samples,) at `rate` Hz, or raise `NoNoiseError`."""
    if len(waveform) < _LEAST_NOISE * rate:
        raise NoNoiseError(_NO_STRETCH)
    end_size = round(_DIGITAL_SILENCE * rate)
    if not np.ptp(waveform[:end_size]) or not np.ptp(waveform[-end_size:]):
        raise NoNoiseError("digital silence at an end")
    size = max(2, round(_FRAME * rate))
    frames = waveform[: len(waveform) // size * size].reshape(-1, size).astype(np.float64)
    has_signal = np.ptp(frames, axis=1) > 0
    if has_signal.sum() < _SMOOTHING:
        raise NoNoiseError(_NO_STRETCH)
    level = _frame_levels(frames, has_signal, rate)
    floor, peak = np.percentile(level[has_signal], [10, 97])
    speech = level > floor + max(options.activity_margin, _RANGE_SHARE * (peak - floor))
    near_speech = sliding_window_view(np.pad(speech, (_AFTER, _BEFORE)), _AFTER + _BEFORE + 1).any(axis=1)
    if options.noise_from == "ends":
        length = round(options.end_length * rate)
        ends = np.r_[speech[: 1 + length // size], speech[-1 - length // size :]]
        stretches = [waveform[:length], waveform[-length:]]
        is_usable = len(waveform) >= 2 * length + _LEAST_SPEECH * rate and ends.mean() <= _MOST_ACTIVE
    else:
        runs = _true_runs(has_signal & ~near_speech)
        runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_STRETCH]
        stretches = [
            waveform[start * size : end * size] for start, end in _most_reliable_runs(runs, len(frames))
        ]
        is_usable = sum(map(len, stretches)) >= _LEAST_NOISE * rate
    if not is_usable:
        raise NoNoiseError(_NO_STRETCH)
    return Background(
        stretches, float(np.square(frames[near_speech] if near_speech.any() else frames).mean())
    )
