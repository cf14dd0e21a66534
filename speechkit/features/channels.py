"""What the channels of a recording hold, measured as its blocks pass: one sound, several, or nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from speechkit.runtime.arrays import Array

STEP = 0.064  # seconds in a frame, which bounds the delay whose notches can be seen

_EVERY_SPECTRUM = 256  # frames at the start; later, one in _THINNING has its spectrum taken
_THINNING = 16
_BAND = 100, 7000  # Hz
_SILENT = 50.0  # dB below the loudest channel
_STEADY = 6.0  # dB; a channel whose level varies less holds no speech
_NOISE = 12.0  # dB; nor does one that varies less than this, and far less than another
_SMOOTH = 5.0  # dB by which a level moves in two frames, at most, if it is that of wind or traffic
_LIVELY = 10.0  # the same, at least, if it is surely that of speech
_CLEARER = 10.0  # dB
_CLEAN = 25.0  # dB from a channel's pauses to its peaks, beyond which its noise hardly matters
_LOUD = 15.0  # dB below a channel's peak
_SWING = 12.0  # dB by which the balance of two channels moves, at least, if they hold different sounds
_LEAD = 6.0  # dB by which a channel leads in a frame that is its own
_ALIKE = 0.7  # the correlation of two channels' amplitudes, at least, if they hold one sound
_LEAST_LAG = 0.15  # frames; a briefer delay shows as notches
_MOST_LAG = 16  # frames
_NOTCH = 0.25  # of the power that the channels would have if they were in phase
_MOST_NOTCHES = 0.03  # of the band


class Verdict(NamedTuple):
    """What the channels hold. With no `best` and no `distinct` ones, mixing them is harmless."""

    best: int | None = None  # the channel to take in place of the mix
    reason: str = ""  # for that
    distinct: tuple[int, ...] = ()  # the channels that hold sounds of their own, such as two speakers


@dataclass(frozen=True)
class ChannelSurvey:
    """The levels of a recording's channels, and how far they cancel when mixed."""

    levels: Array  # (frames, channels) in dB
    step: float  # seconds in a frame
    notches: float  # the share of the frequencies of speech that mixing weakens by over 6 dB

    def _peaks_and_floors(self) -> tuple[Array, Array]:
        """(channels,) The level of each channel's loudest sounds, and that of its pauses."""
        peaks = np.sort(self.levels, axis=0)[-1 - min(len(self.levels) // 100, 15)]
        heard = self.levels[self.levels.max(axis=1) > 0]  # padding with zeros says nothing of the noise
        return peaks, np.percentile(heard if len(heard) else self.levels, 10, axis=0)

    def _loud(self) -> Array:
        """(frames, channels) True where a channel is near its peak, and clear of its noise."""
        peaks, floors = self._peaks_and_floors()
        return np.asarray(self.levels > np.maximum(peaks - _LOUD, floors + _STEADY / 2))

    def _are_smooth(self) -> Array:
        """(channels,) True where the level only drifts, while another channel's moves as with syllables."""
        moves = np.abs(self.levels[2:] - self.levels[:-2])
        usual = np.array(
            [
                np.percentile(own[loud], 90) if loud.any() else 0.0
                for own, loud in zip(moves.T, self._loud()[2:].T, strict=True)
            ]
        )
        return np.asarray((usual < _SMOOTH) & (usual.max() > _LIVELY))

    def _likeness(self, first: int, second: int) -> tuple[float, float]:
        """The highest correlation of two channels' amplitudes, and the frames by which the second is late."""
        ours, theirs = (10 ** (self.levels[:, channel].astype(float) / 20) for channel in (first, second))
        ours, theirs, most = ours - ours.mean(), theirs - theirs.mean(), min(_MOST_LAG, len(ours) // 8)
        sums = np.correlate(np.pad(theirs, most), ours, "valid")
        top = int(sums.argmax())
        lag = float(top - most)
        if 0 < top < len(sums) - 1:  # the vertex of a parabola gives the fraction of a frame
            before, peak, after = sums[top - 1 : top + 2]
            lag += (after - before) / (2 * (2 * peak - before - after) + 1e-9)
        return float(sums[top] / (np.sqrt((ours @ ours) * (theirs @ theirs)) + 1e-9)), lag

    def _swing(self, first: int, second: int, lag: int) -> float:
        """The dB by which the balance of two channels moves while either is loud."""
        # Over three frames, so that a delay of part of one does not count.
        ours, theirs = (
            10
            * np.log10(np.convolve(10 ** (np.roll(self.levels[:, channel], -late) / 10), np.ones(3), "same"))
            for channel, late in ((first, 0), (second, lag))
        )
        loud = self._loud()
        balance = (ours - theirs)[loud[:, first] | np.roll(loud[:, second], -lag)]
        return float(np.ptp(np.percentile(balance, [2, 98]))) if len(balance) else 0.0

    def verdict(self) -> Verdict:
        """Whether to mix the channels, to take one, or to look for each speaker's own."""
        if len(self.levels) < 4:
            return Verdict()
        peaks, floors = self._peaks_and_floors()
        is_silent = (peaks < peaks.max() - _SILENT) | (peaks <= 0)
        ranges = np.where(is_silent, -1, peaks - floors)
        is_smooth = self._are_smooth()
        best = int(np.argmax(np.where(is_smooth, -0.5, np.round(ranges))))
        distinct, reason = [best], ""
        for other in (channel for channel in range(len(peaks)) if channel != best and not is_silent[channel]):
            likeness, lag = self._likeness(best, other)
            is_noisier = ranges[other] < min(ranges[best] - _CLEARER, _CLEAN)
            is_steady = ranges[other] < min(_NOISE, (ranges[best] - _STEADY) / 2)
            if (is_steady or is_smooth[other]) and likeness <= _ALIKE:
                reason = "another channel holds only noise"
            elif is_noisier and likeness > _ALIKE:
                reason = "another channel is much noisier"
            elif self._swing(best, other, round(lag)) > _SWING or (
                likeness < _ALIKE / 2 and ranges[other] > _STEADY
            ):
                distinct.append(other)
            elif self.notches > _MOST_NOTCHES or (abs(lag) > _LEAST_LAG and likeness > _ALIKE):
                reason = "the channels are in opposite phase or one is late, so that mixing harms them"
        if len(distinct) > 1:
            return Verdict(distinct=tuple(sorted(distinct)))
        if not reason and np.count_nonzero(~is_silent) == 1:
            reason = "no other channel has any sound"
        return Verdict(best, reason) if reason else Verdict()

    def leaders(self, channels: tuple[int, ...]) -> Array:
        """(frames,) Which of `channels` is loud and well above the others, each by its own peak, or -1."""
        among = list(channels)
        relative = np.where(self._loud(), self.levels - self._peaks_and_floors()[0], -np.inf)[:, among]
        leader, frames = relative.argmax(axis=1), np.arange(len(relative))
        others = (self.levels - self._peaks_and_floors()[0])[:, among]
        others[frames, leader] = -np.inf
        return np.where(relative[frames, leader] > others.max(axis=1) + _LEAD, np.array(among)[leader], -1)


class ChannelMeter:
    """Surveys one recording as it passes. An hour of stereo takes half a megabyte."""

    def __init__(self) -> None:
        self._rate, self._size = 0, 0  # Hz, and samples in a frame
        self._rest: Array | None = None  # (channels, samples) of an unfinished frame
        self._levels: list[Array] = []
        self._frames = 0
        self._powers: Array = np.zeros(())  # (channels + 1, bins), with the mix last

    def watch(self, blocks: Iterable[Array], rate: int) -> Iterator[Array]:
        """Yield the (time, channels) blocks unchanged, and measure them if they have several channels."""
        self._rate, self._size = rate, max(2, round(STEP * rate))
        for block in blocks:
            if block.shape[1] > 1:
                self._push(block)
            yield block

    def _push(self, block: Array) -> None:
        held = 0 if self._rest is None else self._rest.shape[1]
        samples = np.empty((block.shape[1], held + len(block)), np.float32)
        samples[:, :held], samples[:, held:] = self._rest if held else 0, block.T
        count = samples.shape[1] // self._size
        self._rest = samples[:, count * self._size :].copy()
        frames = samples[:, : count * self._size].reshape(len(samples), count, self._size)
        frames -= frames.mean(axis=2, keepdims=True)
        powers = np.einsum("cfs,cfs->fc", frames, frames) / self._size
        self._levels.append(10 * np.log10(np.maximum(powers, 1)))
        numbers = self._frames + np.arange(count)
        self._frames += count
        spectra = np.fft.rfft(
            frames[:, (numbers < _EVERY_SPECTRUM) | (numbers % _THINNING == 0)] * np.hanning(self._size)
        )
        spectra = np.concatenate([spectra, spectra.sum(axis=0, keepdims=True)])
        self._powers = self._powers + (spectra.real**2 + spectra.imag**2).sum(axis=1)

    def survey(self) -> ChannelSurvey | None:
        """What has been measured, or None for audio of one channel or of under a frame."""
        if not self._frames:
            return None
        hertz = np.fft.rfftfreq(self._size, 1 / self._rate)
        powers = self._powers[:, (hertz >= _BAND[0]) & (hertz <= min(_BAND[1], 0.45 * self._rate))]
        is_notch = powers[-1] < _NOTCH * np.sqrt(powers[:-1]).sum(axis=0) ** 2
        notches = is_notch.sum() / max(1, len(is_notch))
        return ChannelSurvey(np.concatenate(self._levels), self._size / self._rate, float(notches))
