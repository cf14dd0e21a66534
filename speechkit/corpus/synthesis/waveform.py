"""From control tracks to sound: a cascade of resonators for the glottis, and a parallel pair for frication.

A digital cascade has the right spectral slope only if its poles fill the band evenly. So the sound is made
at a rate that is in proportion to the speaker's formants, `NOMINAL_RATE * scale`, and resampled afterwards.
"""

import numpy as np

from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.tracks import Tracks
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import vector_kernel

NOMINAL_RATE = 20000  # Hz; room for ten formants of the reference tract
_UPPER_POLES = np.array([9500.0, 8500, 7500, 6500, 5500, 4500])  # Hz
_UPPER_WIDTHS = np.array([1400.0, 1200, 1000, 800, 600, 380])  # Hz
_JITTER, _SHIMMER = 0.008, 0.04  # standard deviations from one period to the next, as fractions
_BREATH_SMOOTHING = 0.3  # a one-pole low-pass filter, with its corner near 1.1 kHz for the reference tract
_CLEAR, _MUFFLED = 3500, 250  # Hz; the corner of the voice's low-pass filter
# These bring a mid vowel, and aspiration through the same tract, to an RMS near 1, as frication has.
_VOICE_GAIN, _BREATH_GAIN = 1.8, 0.9


def render(tracks: Tracks, speaker: Speaker, size: int, rate: float, rng: np.random.Generator) -> Array:
    """Turn control tracks into `size` float32 samples at `rate` Hz. Any past the tracks' end are zero."""
    step = rate / 1000
    corner = _CLEAR * (_MUFFLED / _CLEAR) ** tracks.muffling
    voicing = _VOICE_GAIN * tracks.voicing
    sources = [tracks.pitch / rate, voicing, np.exp(-2 * np.pi * corner / rate), _BREATH_GAIN * tracks.breath]

    zero = _resonators(tracks.zero, tracks.pole_widths[-1], rate)
    moving = _resonators(tracks.poles[::-1], tracks.pole_widths[::-1], rate)
    fixed = _resonators(speaker.scale * _UPPER_POLES, speaker.scale * _UPPER_WIDTHS, rate)
    peaks = _resonators(np.minimum(tracks.peaks, 0.47 * rate), tracks.peak_widths, rate)
    # (1 - z^-2) / (1 - b z^-1 - c z^-2) multiplies the power of white noise by 2 / (1 + c).
    gains = np.sqrt((1 + peaks[1]) / 2 / (1 + tracks.upper_gain**2)) * tracks.frication
    gains[1] *= tracks.upper_gain

    def by_time(rows: Array) -> Array:
        return np.ascontiguousarray(rows.reshape(-1, len(tracks.pitch)).T)

    # Uniform noise is cheaper to draw than Gaussian, and the resonators make the two alike.
    noise = (rng.random((2, size), dtype=np.float32) - 0.5) * 12**0.5
    cycles = 1 + (_JITTER, _SHIMMER) * rng.standard_normal((int(tracks.pitch.sum() / 900) + 2, 2))
    wave = np.zeros(size, np.float32)
    controls = by_time(np.vstack([sources, zero, *moving, gains, *peaks]))
    _fill_wave(controls, fixed, step, speaker.open_quotient, cycles, noise, wave)
    return wave


def _resonators(frequencies: Array, widths: Array, rate: float) -> Array:
    """For frequencies and widths in Hz, stack b and c of y[n] = (1 - b - c) x[n] + b y[n-1] + c y[n-2]."""
    radius = np.exp(-np.pi * widths / rate)
    return np.array([2 * radius * np.cos(2 * np.pi * frequencies / rate), -(radius**2)])


# The columns of `controls`.
_PITCH, _VOICING, _LOW_PASS, _BREATH, _ZERO_B, _ZERO_C = range(6)
_POLE_B, _POLE_C, _PEAK_GAIN, _PEAK_B, _PEAK_C, _COLUMNS = 6, 11, 16, 18, 20, 22
_MOVING, _FIXED = _POLE_C - _POLE_B, len(_UPPER_POLES)


@vector_kernel
def _fill_wave(
    controls: Array, fixed: Array, step: float, open_quotient: float, cycles: Array, noise: Array, wave: Array
) -> None:
    """Fill `wave` by passing the glottal source and the noises through the resonators, sample by sample.

    `controls` has a row for each ms, which is `step` samples. `fixed` is (2, poles), for the upper formants.
    `cycles` is each period's jitter and shimmer, and `noise` is (2, samples), for breath and frication.
    """
    control = np.zeros(_COLUMNS)
    history = np.zeros((_FIXED + _MOVING + 2, 2))
    phase = glottal = breath = zero1 = zero2 = hiss1 = hiss2 = 0.0
    cycle = 0
    for n in range(min(len(wave), int((len(controls) - 1) * step))):
        # Coefficients move at every sample, because steps in them would be heard as clicks.
        frame = min(int(n / step), len(controls) - 2)
        fraction = n / step - frame
        for k in range(_COLUMNS):
            control[k] = controls[frame, k] + fraction * (controls[frame + 1, k] - controls[frame, k])

        advance = control[_PITCH] * cycles[cycle, 0]
        phase += advance
        if phase >= 1:
            phase -= 1
            cycle = (cycle + 1) % len(cycles)
        # The flow is u^2 - u^3 while the glottis is open, and the lips radiate its slope. Taking the slope
        # as a difference across the sample lets the instant of closure fall between samples.
        start, end = min(phase / open_quotient, 1.0), min((phase + advance) / open_quotient, 1.0)
        pulse = (end * end * (1 - end) - start * start * (1 - start)) * open_quotient / advance
        glottal += (1 - control[_LOW_PASS]) * (pulse * control[_VOICING] * cycles[cycle, 1] - glottal)
        # Noise pulses with the flow while the folds vibrate.
        depth = 0.5 * control[_VOICING] / (control[_VOICING] + 0.1)
        flutter = 1.0 if phase < open_quotient else 1 - depth
        breath += _BREATH_SMOOTHING * (noise[0, n] * control[_BREATH] * flutter - breath)

        source = glottal + breath
        b, c = control[_ZERO_B], control[_ZERO_C]
        x = (source - b * zero1 - c * zero2) / (1 - b - c)
        zero1, zero2 = source, zero1
        for k in range(_MOVING + _FIXED):
            if k == 0:
                b, c = control[_POLE_B], control[_POLE_C]  # the nasal pole, next to the zero that cancels it
            elif k <= _FIXED:
                b, c = fixed[0, k - 1], fixed[1, k - 1]
            else:
                b, c = control[_POLE_B + k - _FIXED], control[_POLE_C + k - _FIXED]
            x = (1 - b - c) * x + b * history[k, 0] + c * history[k, 1]
            history[k, 0], history[k, 1] = x, history[k, 0]

        hiss = noise[1, n] * flutter
        for k in range(2):
            row = _MOVING + _FIXED + k
            y = control[_PEAK_GAIN + k] * (hiss - hiss2)
            y += control[_PEAK_B + k] * history[row, 0] + control[_PEAK_C + k] * history[row, 1]
            history[row, 0], history[row, 1] = y, history[row, 0]
            x += y if k == 0 else -y  # opposite signs leave no notch between the peaks
        hiss1, hiss2 = hiss, hiss1
        wave[n] = x
