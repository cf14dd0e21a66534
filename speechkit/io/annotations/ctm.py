"""CTM: one line of `utterance channel start duration label` for each word or phone, in seconds."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TextIO


class FrameSpan(NamedTuple):
    """A word or a phone, from the frame `start` up to but not including the frame `end`."""

    label: str
    start: int  # frames
    end: int


@dataclass(frozen=True)
class Interval:
    """A word or a phone. Times are in seconds, and the confidence runs from 0 to 1."""

    label: str
    start: float
    end: float
    confidence: float | None = None


@dataclass(frozen=True)
class FrameClock:
    """Turns frame numbers into times in seconds.

    Times are whole milliseconds, so that neighbours meet exactly. Each but that of frame 0 is `delay` later
    than its frame's start, and none is later than `duration`.
    """

    frame_shift: float
    delay: float = 0.0
    duration: float | None = None

    def __call__(self, frame: float) -> float:
        time = int(1000 * (frame * self.frame_shift + self.delay) + 1e-6) if frame else 0
        return (time if self.duration is None else min(time, int(1000 * self.duration))) / 1000

    def intervals(self, segments: Iterable[FrameSpan]) -> list[Interval]:
        """The spans of frames as intervals in seconds."""
        return [Interval(label, self(start), self(end)) for label, start, end in segments]


def enclosing(parts: Iterable[Interval], wholes: Sequence[Interval]) -> list[int]:
    """For each of `parts`, the number of the last of `wholes` that starts by its middle, or else 0."""
    starts = [whole.start for whole in wholes[1:]]
    return [bisect_right(starts, (part.start + part.end) / 2) for part in parts]


def write_ctm(out: TextIO, key: str, intervals: Iterable[Interval]) -> None:
    """Write a CTM line for each interval of the utterance `key`, with any confidence as a sixth column."""
    for interval in intervals:
        confidence = "" if interval.confidence is None else f" {interval.confidence:.3f}"
        label = interval.label.replace(" ", "_")
        out.write(f"{key} 1 {interval.start:.3f} {interval.end - interval.start:.3f} {label}{confidence}\n")
