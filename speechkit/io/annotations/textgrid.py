"""Praat's TextGrids. The long and the short text form are read, and the long one is written."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TextIO

from speechkit.io.annotations.ctm import Interval
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_text
from speechkit.runtime.errors import InputError

# As in Praat, only strings, flags and numbers that stand alone count. The rest, such as `xmin =`, is comment.
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|<(exists|absent)>|![^\n]*|([-+.\d]\S*)|[^\s="]+')


class _ValueReader:
    """Reads the strings, flags and numbers of a TextGrid in turn, and refuses one of the wrong type."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name, self._position = text, name, 0
        self._tokens = (match for match in _TOKEN.finditer(text) if match.lastindex)

    def fault(self, wanted: str) -> InputError:
        """The error to raise when the value just read is not what `wanted` describes."""
        line = self._text.count("\n", 0, self._position) + 1
        return InputError(f"{self._name}, line {line}: expected {wanted}; save it from Praat as a text file")

    def _next(self, group: int, wanted: str) -> str:
        """The text of the next value, which must match this `group` of _TOKEN."""
        match = next(self._tokens, None)
        self._position = match.start() if match else len(self._text.rstrip())
        if match is None or match.lastindex != group:
            raise self.fault(wanted)
        return match[group]

    def text(self, wanted: str = "a text in quotes") -> str:
        return self._next(1, wanted).replace('""', '"')

    def exists(self) -> bool:
        """Read the flag `<exists>` or `<absent>`, and return whether it is the first."""
        return self._next(2, "<exists>") == "exists"

    def number(self) -> float:
        """The next value, which must be a finite number. It may have a decimal comma."""
        try:
            number = float(self._next(3, "a number").replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.fault("a number")
        return number

    def count(self) -> range:
        """Read a number of items, and return a range of that length."""
        number = self.number()
        if not 0 <= number < 2**31 or not number.is_integer():
            raise self.fault("a count")
        return range(int(number))


def read_textgrid(source: Location) -> list[tuple[str, list[Interval]]]:
    """Read a TextGrid, and return the name and the labelled intervals of each interval tier."""
    values, tiers = _ValueReader(read_text(source), input_name(source)), []
    if not values.text('"ooTextFile"').startswith("ooTextFile") or values.text() != "TextGrid":
        raise values.fault("the heading of a TextGrid")
    values.number(), values.number()
    for _ in values.count() if values.exists() else ():
        kind = values.text()
        if kind not in ("IntervalTier", "TextTier"):
            raise values.fault('"IntervalTier" or "TextTier"')
        name, intervals = values.text(), []
        values.number(), values.number()
        for _ in values.count():
            start = values.number()
            end = values.number() if kind == "IntervalTier" else start
            if label := values.text().strip():
                intervals.append(Interval(label, start, end))
        if kind == "IntervalTier":
            tiers.append((name, intervals))
    return tiers


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(intervals: Iterable[Interval], duration: float) -> Iterator[Interval]:
    """Yield intervals that cover 0 to `duration` seconds with no gaps, overlaps or empty spans."""
    reached = 0.0
    for interval in sorted(intervals, key=lambda interval: interval.start):
        start, end = max(interval.start, reached), min(interval.end, duration)
        if start < end:
            if reached < start:
                yield Interval("", reached, start)
            is_whole = start == interval.start and end == interval.end
            yield interval if is_whole else Interval(interval.label, start, end)
            reached = end
    if reached < duration:
        yield Interval("", reached, duration)


def write_textgrid(out: TextIO, duration: float, tiers: Mapping[str, Sequence[Interval]]) -> None:
    """Write a TextGrid of `duration` seconds, with an interval tier for each name in `tiers`."""
    out.write(f'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax = {duration}\n')
    out.write(f"tiers? <exists>\nsize = {len(tiers)}\nitem []:\n")
    for number, (name, intervals) in enumerate(tiers.items(), start=1):
        filled = list(_without_gaps(intervals, duration))
        out.write(
            f"    item [{number}]:\n"
            '        class = "IntervalTier"\n'
            f"        name = {_quoted(name)}\n"
            "        xmin = 0\n"
            f"        xmax = {duration}\n"
            f"        intervals: size = {len(filled)}\n"
        )
        out.writelines(
            f"        intervals [{index}]:\n"
            f"            xmin = {interval.start}\n"
            f"            xmax = {interval.end}\n"
            f"            text = {_quoted(interval.label)}\n"
            for index, interval in enumerate(filled, start=1)
        )
