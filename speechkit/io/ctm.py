"""CTM: one line of `utterance channel start duration label` for each word or phone, in seconds."""

from collections.abc import Iterable
from typing import NamedTuple, TextIO


class Segment(NamedTuple):
    label: str
    start: int  # frames
    end: int


def write_ctm(
    out: TextIO,
    key: str,
    segments: Iterable[Segment],
    frame_shift: float,
    delay: float = 0.0,
    duration: float | None = None,
) -> None:
    """Times are whole milliseconds, so that neighbours meet exactly.

    Each but the very first is `delay` later than its frame's start, and none is later than `duration`.
    """

    def milliseconds(frame: int) -> int:
        time = int(1000 * (frame * frame_shift + delay) + 1e-6) if frame else 0
        return time if duration is None else min(time, int(1000 * duration))

    for label, start, end in segments:
        first, last = milliseconds(start), milliseconds(end)
        out.write(f"{key} 1 {first / 1000:.3f} {(last - first) / 1000:.3f} {label}\n")
