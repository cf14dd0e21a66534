"""Cutting a stream of samples into windows: at pauses where there are any, and elsewhere with an overlap."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.runtime.arrays import Array

_FRAME = 0.02  # seconds
_BAND_EDGES = (100, 300, 600, 1000, 1500, 2200, 3000, 4000, 7000)  # Hz
_SMOOTHING = 5  # frames
_FLOOR_REACH = 50  # frames on each side in which a band's floor is found
_PEAK_REACH = 150  # frames on each side in which a pause has louder sound
_STEADY = 7.0  # dB above its floor, which steady noise does not reach
_FAINT = 10.0  # dB above its floor, which even quiet speech passes
_BELOW_SPEECH = 12.0  # dB
_INAUDIBLE = 50.0  # dB below the speech on both sides
_SHORTEST_PAUSE = 10  # frames, besides those that the smoothing takes
_SHORTEST_GAP = 100  # frames of steady sound, whose middle is left out
_MARGIN = 25  # frames of a gap that stay with the sound beside it
_LOOKAHEAD = 4.0  # seconds
_NOTE_FRAME = 0.064  # seconds, which resolve the harmonics of a voice
_NOTE_BINS = slice(6, 256)  # 100 to 4,000 Hz
_NOTE_LAG = 3  # half frames
_HELD = 0.5  # the likeness of harmonics after that lag: 0.1 in speech, and 0.4 with an echo or over music
_QUIET = 18.0  # dB below a window's peak, under which a speaker is made louder
_SHORTEST_QUIET = 40  # frames
_LIVELY = 15.0  # dB above the floor, which a quarter of the frames of speech pass


@dataclass(frozen=True)
class WindowLengths:
    """How a recording is cut, in seconds."""

    whole: float  # an utterance of up to this length is not cut
    shortest: float  # no pause ends a window that is shorter
    longest: float  # without the overlap
    overlap: float  # on each side of a cut that is not in a pause


class Window(NamedTuple):
    """A stretch of an utterance."""

    start: int  # samples
    samples: Array  # (time,)
    overlaps: bool = False  # whether it begins before the last window's end


class Activity(NamedTuple):
    """The frames of a waveform, as (frames,) arrays."""

    levels: Array  # in dB, within the band of speech
    rises: Array  # the dB by which the liveliest bands are above their floors nearby


def _sliding(values: Array, before: int, after: int) -> Array:
    """(frames, ..., before + 1 + after) The values around each frame. Those beyond an end mirror it."""
    padding = [(before, after)] + [(0, 0)] * (values.ndim - 1)
    return sliding_window_view(np.pad(values, padding, mode="symmetric"), before + 1 + after, axis=0)


def _runs(mask: Array, shortest: int) -> Array:
    """(runs, 2) The start and the end of each run of True that has at least `shortest` frames."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return np.asarray(runs[runs[:, 1] - runs[:, 0] >= shortest])


def measure_activity(samples: Array, rate: int) -> Activity:
    """The activity of (time,) samples at `rate` Hz, which last at least a frame.

    Each band is measured against its own floor, so that neither a hum nor a loud neighbour hides speech.
    """
    size = round(_FRAME * rate)
    frames = samples[: len(samples) // size * size].reshape(-1, size).astype(np.float64)
    spectra = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hanning(size))) ** 2
    band = np.searchsorted(_BAND_EDGES, np.fft.rfftfreq(size, 1 / rate))
    powers = spectra @ (band[:, None] == np.arange(1, len(_BAND_EDGES))) / size
    smooth = _sliding(powers, _SMOOTHING // 2, _SMOOTHING // 2).mean(axis=-1) + 1  # 1 is the rounding's noise
    rises = 10 * np.log10(smooth / _sliding(smooth, _FLOOR_REACH, _FLOOR_REACH).min(axis=-1))
    return Activity(10 * np.log10(smooth.sum(axis=1)), np.sort(rises, axis=1)[:, -2:].mean(axis=1))


def _pauses(activity: Activity) -> Array:
    """(runs, 2) The stretches that are well below the sound on both sides, and hold no quieter speech."""
    levels = activity.levels
    before, after = (_sliding(levels, *reach).max(axis=-1) for reach in ((_PEAK_REACH, 0), (0, _PEAK_REACH)))
    is_low = levels < np.minimum(before, after) - _BELOW_SPEECH
    is_faint = (activity.rises < _FAINT) | (levels < np.minimum(before, after) - _INAUDIBLE)
    return _runs(is_low & is_faint, _SHORTEST_PAUSE)


class _Cut(NamedTuple):
    """Where a window ends and the next one begins, in frames. If `end` is the greater, they overlap."""

    end: int
    next_start: int


def _next_cut(activity: Activity, lengths: WindowLengths, *, ended: bool) -> _Cut:
    """The cut that ends the first window of these frames. `ended` says that the utterance has no more."""
    total = len(activity.levels)
    shortest, longest, overlap = (
        round(n / _FRAME) for n in (lengths.shortest, lengths.longest, lengths.overlap)
    )
    gaps, pauses = _runs(activity.rises < _STEADY, _SHORTEST_GAP), _pauses(activity)
    cuts = [(start + end) // 2 for start, end in pauses]
    cuts = [middle for middle in cuts if shortest <= middle <= min(longest, total - _MARGIN)]
    if len(gaps) and (start := gaps[0, 0]) <= min(cuts, default=longest):
        end = gaps[0, 1]
        return _Cut(start and start + _MARGIN, total if ended and end == total else end - _MARGIN)
    if cuts:
        return _Cut(cuts[0], cuts[0])
    if ended and total <= longest + 2 * overlap + _MARGIN:
        return _Cut(total, total)
    quietest = longest // 2 + int(activity.levels[longest // 2 : longest].argmin())
    return _Cut(quietest + overlap, quietest - overlap)


def cut_windows(blocks: Iterable[Array], rate: int, lengths: WindowLengths) -> Iterator[Window]:
    """Yield the windows of an utterance whose (time,) samples at `rate` Hz come in `blocks`.

    They leave out the middle of any long stretch of silence, hum or steady noise, and do not depend on the
    size of the blocks.
    """
    size, source = round(_FRAME * rate), iter(blocks)
    held, start, overlaps = np.zeros(0, np.float32), 0, False
    span = size * round((lengths.longest + lengths.overlap + _LOOKAHEAD) / _FRAME)
    while True:
        wanted = span if start else max(span, round(lengths.whole * rate))
        while len(held) <= wanted and (block := next(source, None)) is not None:
            held = np.concatenate([held, block])
        if len(held) < size:
            return
        if not start and len(held) <= lengths.whole * rate:
            is_brief = len(held) < _SHORTEST_GAP * size  # a trimmed word may be nearly steady
            if np.ptp(held) and (is_brief or measure_activity(held, rate).rises.max() >= _STEADY):
                yield Window(0, held)
            return
        activity, ended = measure_activity(held[:span], rate), len(held) <= span
        cut = _next_cut(activity, lengths, ended=ended)
        if cut.end:
            is_last = ended and cut.end == len(activity.levels)
            yield Window(start, held if is_last else held[: cut.end * size], overlaps)
        overlaps, passed = cut.next_start < cut.end, int(cut.next_start) * size
        held, start = held[passed:], start + passed


def levelled(samples: Array, rate: int) -> Array:
    """The (time,) samples, with any stretch of speech that is far quieter than the rest made as loud.

    A network scales each window as a whole, and would lose a quiet speaker beside a loud one.
    """
    levels, rises = measure_activity(samples, rate)
    peak, gains = levels.max(), np.zeros(len(levels))
    for start, end in _runs(levels < peak - _QUIET, _SHORTEST_QUIET):
        if np.percentile(rises[start:end], 75) > _LIVELY:
            gains[start:end] = peak - _QUIET / 3 - np.percentile(levels[start:end], 90)
    if not gains.any():
        return samples
    gains = np.minimum(gains, peak - _sliding(levels, _SMOOTHING, _SMOOTHING).max(axis=-1))
    gains = _sliding(gains, _SMOOTHING // 2, _SMOOTHING // 2).mean(axis=-1)
    middles = (np.arange(len(gains)) + 0.5) * round(_FRAME * rate)
    factors = np.interp(np.arange(len(samples)), middles, 10 ** (gains / 20))
    return np.asarray((samples - samples.mean()) * factors, np.float32)


def holds_notes(samples: Array, rate: int) -> bool:
    """Whether the harmonics of (time,) samples stay in place for a tenth of a second, as in music.

    Those that never move, as of a hum, do not count. It takes a second of sound to tell.
    """
    if len(samples) < rate:
        return False
    size = round(_NOTE_FRAME * rate)
    spectra = np.abs(np.fft.rfft(sliding_window_view(samples, size)[:: size // 2] * np.hanning(size))) + 1
    logs, loudness = np.log(spectra[:, _NOTE_BINS]), spectra[:, _NOTE_BINS].mean(axis=1)
    fine = logs - _sliding(logs.T, 7, 7).mean(axis=-1).T
    fine -= np.median(fine, axis=0)
    fine /= np.linalg.norm(fine, axis=1, keepdims=True) + 1e-9
    likeness = (fine[_NOTE_LAG:] * fine[:-_NOTE_LAG]).sum(axis=1)
    return bool(np.average(likeness, weights=np.minimum(loudness[_NOTE_LAG:], loudness[:-_NOTE_LAG])) > _HELD)
