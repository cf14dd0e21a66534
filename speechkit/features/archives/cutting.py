"""The frames of an utterance that lie between two times."""

import math

from speechkit.corpus.datadir import MAX_OVERSHOOT
from speechkit.features.archives.reading import frames_of
from speechkit.features.history import History
from speechkit.io.archive.entries import Entry
from speechkit.runtime.errors import UtteranceError

_CTM_STEP = 0.001  # seconds; a CTM's times are rounded down to this


def cut_features(entry: Entry, key: str, start: float, end: float | None, history: History) -> Entry:
    """Return the frames of `entry` from `start` to `end` in seconds, or to its end, as an entry named `key`.

    Each time goes to the nearest boundary between frames, which inverts `History.clock`.
    """
    frames, shift, delay = frames_of(entry), history.frame_shift, history.boundary_delay
    duration = entry.attributes.get("duration")
    if not isinstance(duration, int | float) or not 0 < duration < math.inf:
        duration = None
    length = duration or len(frames) * shift + delay

    def boundary(time: float) -> int:
        """The frame boundary that is nearest to `time`, in seconds."""
        if time > length - _CTM_STEP:  # a CTM stops at `duration`, which can be the middle of the last frame
            return len(frames)
        return min(max(0, math.floor((time + _CTM_STEP / 2 - delay) / shift + 0.5)), len(frames))

    if start >= length or (end or 0) > length + MAX_OVERSHOOT:
        raise UtteranceError(
            f"it runs to {end or start:g} s, but {entry.key} lasts {length:g} s; mend it in segments"
        )
    first, last = boundary(start), len(frames) if end is None else boundary(end)
    if first >= last:
        raise UtteranceError("it is too short to hold a frame; mend it in segments")
    attributes = dict(entry.attributes)
    if duration is not None:
        attributes["duration"] = round((duration if last == len(frames) else last * shift) - first * shift, 9)
    return Entry(key, frames[first:last], attributes)
