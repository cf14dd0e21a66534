"""What every transcript with times is read into, and how its times are spelt."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

CLOCK = r"\d{1,3}(?::\d\d?){1,3}(?:[.,]\d{1,9})?"
NUMBER = r"-?(?:\d{1,15}(?:[.,]\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d\d?)?"
HTK_UNIT = 1e-7  # seconds

_TIME = re.compile(rf"({CLOCK})|({NUMBER})(?: ?(ms|s|sec))?")
_USUAL_WORD = 0.35  # seconds
_BRIEFEST_WORD = 0.02  # seconds, on average; the label may be a phone
_TIMIT_RATE = 16000  # Hz, which its labels still count in when the audio has been resampled
_FASTEST = 12  # words a second
_VIDEO_RATE = 30  # frames a second, for the last field of hh:mm:ss:ff


class Row(NamedTuple):
    """A stretch of a transcript. Times are in seconds, and `end` equals `start` if the file gives none."""

    text: str
    start: float = 0.0
    end: float = 0.0
    speaker: str = ""


class TimedText(NamedTuple):
    """The rows of a transcript. If `is_exact`, somebody placed their times against the waveform."""

    rows: Sequence[Row]
    is_exact: bool = False
    is_doubtful: bool = False  # whether the times might instead be numbers that were said


@dataclass(frozen=True)
class Source:
    """A transcript's file, and what tells whether numbers in it can be times of its recording."""

    name: str  # for messages
    stem: str
    suffix: str  # in lower case
    measure: Callable[[], tuple[float, int]]  # the recording's seconds, which may be infinite, and its Hz

    def reaches(self, seconds: float) -> bool:
        """Whether the recording lasts until about that time."""
        return seconds <= 1.1 * self.measure()[0] + 1

    def unit(self, rows: Sequence[Row]) -> tuple[float, bool]:
        """The seconds that one stands for in the times of `rows`, and whether they then fit the recording."""
        words = max(1, sum(len(row.text.split()) for row in rows))
        last = max(max(row.start, row.end) for row in rows)
        span = sum(abs(row.end - row.start) for row in rows) or last - min(row.start for row in rows)
        units = 1.0, 1e-3, 1 / self.measure()[1], 1 / _TIMIT_RATE, HTK_UNIT
        fitting = [u for u in units if self.reaches(u * last) and u * span >= _BRIEFEST_WORD * words]
        pace = max(span, 1e-9) / words / _USUAL_WORD
        return min(fitting or units, key=lambda unit: abs(math.log(unit * pace))), bool(fitting)


def parse_time(text: str) -> float | None:
    """The value of `1:02.5`, `62,5` or `62.5 s`, or None. It is in seconds, unless it is a bare number."""
    if not (match := _TIME.fullmatch(unicodedata.normalize("NFKC", text).strip())):
        return None
    if match[2]:
        return float(match[2].replace(",", ".")) / (1000 if match[3] == "ms" else 1)
    fields = match[1].replace(",", ".").split(":")
    frames = float(fields.pop()) / _VIDEO_RATE if len(fields) == 4 else 0.0
    return frames + sum(float(field) * 60.0**place for place, field in enumerate(reversed(fields)))


def can_be_said(rows: Sequence[Row]) -> bool:
    """Whether there is time for the words of `rows` between the first start and the last."""
    return sum(len(row.text.split()) for row in rows[:-1]) <= _FASTEST * (rows[-1].start - rows[0].start)


def scaled(rows: Sequence[Row], unit: float) -> list[Row]:
    """The rows with their times multiplied by `unit`."""
    return [row._replace(start=row.start * unit, end=row.end * unit) for row in rows]
