"""Coarticulation: from a row of gestures to smooth control tracks, one value for each millisecond.

A formant is the mean of the targets around it, weighted by their nearness in time and by their dominance.
So it leaves a consonant from a point between the locus and the vowel, and a short vowel is undershot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from speechkit.corpus.synthesis.gestures import OFF, Gesture
from speechkit.corpus.synthesis.phones import NEUTRAL, Turbulence
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.runtime.arrays import Array

_INERTIA = (12, 24, 24)  # ms, for F1, F2 and F3: a constriction opens faster than the tongue's body moves
_LEAST_GAPS = (200, 300, 500)  # Hz from F1 to F2, F2 to F3 and F3 to F4
_DAMPING = (1, 4)  # the power of its frequency by which the bandwidth of a high F2 or F3 grows
_F4 = 3500  # Hz
_BURST_DECAY = 9  # ms
_NASAL_POLE, _NASAL_ZERO = 270, 450  # Hz; the zero cancels the pole until the velum opens
_QUIET = Turbulence(OFF, 3000, 2000, 6000, 1, 0)


class Tracks(NamedTuple):
    """The synthesiser's controls, with one value for each millisecond on the last axis.

    Frequencies are in Hz, and the strengths of sources are amplitudes.
    """

    pitch: Array
    voicing: Array
    muffling: Array
    breath: Array  # noise at the glottis
    frication: Array  # noise at a constriction
    poles: Array  # (5, time): F1 to F4, and the nasal pole
    pole_widths: Array  # (5, time)
    zero: Array
    peaks: Array  # (2, time): the resonances of the frication
    peak_widths: Array  # (2, time)
    upper_gain: Array


def _smooth(track: Array, spread: float) -> Array:
    """Smooth a track with a Gaussian whose standard deviation is `spread` ms."""
    return scipy.ndimage.gaussian_filter1d(track, spread, mode="nearest", truncate=3.5)


def _blend(targets: Array, weights: Array, spread: float) -> Array:
    """Smooth `targets` as `_smooth` does, as a mean that is also weighted by `weights`."""
    return _smooth(weights * targets, spread) / _smooth(weights, spread)


def make_tracks(gestures: Sequence[Gesture], pitch: Array, voice_gain: Array, speaker: Speaker) -> Tracks:
    """Turn gestures, with the pitch in Hz and the voicing gain of each ms, into control tracks."""
    durations = np.array([gesture.duration for gesture in gestures])

    def per_ms(values: ArrayLike) -> Array:
        return np.repeat(np.array(values, float).T, durations, axis=-1)

    def amplitude(decibels: ArrayLike) -> Array:
        return per_ms(10 ** (np.array(decibels) / 20))

    elapsed = np.arange(durations.sum()) - per_ms(np.cumsum(durations) - durations)
    first, last = per_ms([g.formants for g in gestures]), per_ms([g.glide for g in gestures])
    targets = first + (last - first) * np.clip((elapsed / per_ms(durations) - 0.25) / 0.55, 0, 1)
    dominance = per_ms([g.dominance for g in gestures])
    formants = [_blend(*parts) for parts in zip(targets, dominance, _INERTIA, strict=True)]
    formants.append(_F4 + 0.25 * (formants[2] - NEUTRAL[2]))
    for lower, gap in enumerate(_LEAST_GAPS):
        formants[lower + 1] = np.maximum(formants[lower + 1], formants[lower] + gap)
    flat = np.ones(len(elapsed))
    widths = [*_smooth(per_ms([g.bandwidths for g in gestures]), 4), 220 * flat, 100 * flat]
    # Losses grow with frequency, and keep IY from ringing.
    for index, usual in enumerate(NEUTRAL[1:], start=1):
        widths[index] *= np.maximum(formants[index] / usual, 1) ** _DAMPING[index - 1]
    nasality = _smooth(per_ms([g.nasality for g in gestures]), 5)

    noises = [g.turbulence or _QUIET for g in gestures]
    level, bursting = amplitude([noise.level for noise in noises]), per_ms([g.burst for g in gestures])
    frication = _smooth(level * (1 - bursting), 6) + level * bursting * np.exp(-elapsed / _BURST_DECAY)
    shapes = per_ms([(n.peak, n.width, n.upper_peak, n.upper_gain, n.tracking) for n in noises])
    peak, width, upper_peak, upper_gain, tracking = _blend(shapes, level, 6)
    peak *= (formants[1] / NEUTRAL[1]) ** tracking

    voicing = _smooth(amplitude([g.voicing for g in gestures]), 4) * voice_gain
    muffling = _smooth(per_ms([g.muffling for g in gestures]), 4)
    aspiration = _smooth(amplitude([g.aspiration for g in gestures]), 3)
    return Tracks(
        pitch=pitch,
        voicing=voicing,
        muffling=muffling,
        breath=aspiration + voicing * (1 - muffling) ** 2 * 10 ** (speaker.breathiness / 20),
        frication=frication,
        poles=speaker.scale * np.array([*formants, _NASAL_POLE * flat]),
        pole_widths=speaker.scale * np.array(widths),
        zero=speaker.scale * (_NASAL_POLE + nasality * (_NASAL_ZERO - _NASAL_POLE)),
        peaks=speaker.scale * np.array([peak, upper_peak]),
        peak_widths=speaker.scale * np.array([width, 2200 * flat]),
        upper_gain=upper_gain,
    )
