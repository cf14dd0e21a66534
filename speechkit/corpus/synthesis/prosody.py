"""The pitch and loudness of a sentence, one value for each millisecond."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from speechkit.corpus.synthesis.phones import Manner
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import PlannedPhone
from speechkit.runtime.arrays import Array

Melody: TypeAlias = Callable[[Sequence[PlannedPhone], Speaker, np.random.Generator], Array]

_ACCENT_WIDTH = 90  # ms
_FINAL_FALL = 180  # ms
_WANDER_STEP = 120  # ms


def _progress(segments: Sequence[PlannedPhone]) -> Array:
    """(ms,) A ramp from 0 where speech starts to 1 where it ends."""
    return np.interp(np.arange(segments[-1].end), [segments[0].end, segments[-1].start], [0, 1])


def _phrase_ends(segments: Sequence[PlannedPhone]) -> Array:
    """(ms,) A curve that rises from 0 to 1 before each pause, and falls back during it."""
    nearness = np.zeros(segments[-1].end)
    times = np.arange(len(nearness))
    for pause in segments[1:]:
        if pause.word is None:
            knots = [pause.start - _FINAL_FALL, pause.start, pause.start + pause.duration / 2, pause.end]
            nearness = np.maximum(nearness, np.interp(times, knots, [0, 1, 1, 0]) ** 2)
    return nearness


def pitch_contour(segments: Sequence[PlannedPhone], speaker: Speaker, rng: np.random.Generator) -> Array:
    """(ms,) English pitch in Hz: a decline, a rise on each stressed vowel and a fall before each pause."""
    times = np.arange(segments[-1].end)
    shape = -_progress(segments) - 0.7 * _phrase_ends(segments)
    for segment in segments:
        if segment.phone.manner is Manner.VOWEL and segment.stressed:
            peak = round(segment.start + segment.duration * rng.uniform(0.2, 0.8))
            near = slice(max(peak - 4 * _ACCENT_WIDTH, 0), peak + 4 * _ACCENT_WIDTH)
            shape[near] += rng.uniform(0.1, 1.2) * np.exp(-0.5 * ((times[near] - peak) / _ACCENT_WIDTH) ** 2)
    return to_hertz(shape, segments, speaker, rng)


def to_hertz(
    shape: Array, segments: Sequence[PlannedPhone], speaker: Speaker, rng: np.random.Generator
) -> Array:
    """Turn a (ms,) contour into Hz: centred on the speaker's pitch, scaled by their range, with drift."""
    times = np.arange(len(shape))
    shape = shape - np.median(shape[segments[0].end : segments[-1].start])
    knots = np.arange(0, len(times) + _WANDER_STEP, _WANDER_STEP)
    wander = np.interp(times, knots, rng.normal(0, 0.012, len(knots)))
    return speaker.pitch * np.exp(speaker.pitch_range * shape + wander + rng.normal(0, 0.03))


def voice_gain(segments: Sequence[PlannedPhone]) -> Array:
    """(ms,) The amplitude of voicing, which falls through the sentence and before each pause."""
    return 10 ** ((2 - 4 * _progress(segments) - 8 * _phrase_ends(segments)) / 20)
