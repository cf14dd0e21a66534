"""Praat's TextGrids. The long, short, chronological and binary forms are read, and the long one written."""

import logging
import math
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from typing import Any, NamedTuple, TextIO

from speechkit.io.annotations.ctm import Interval
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, nfc, open_input, read_text
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

# As in Praat, only strings, flags and numbers that stand alone count. The rest, such as `xmin =`, is comment.
_TOKEN = re.compile(r'(")|<(exists|absent)>|![^\n]*|([-+.\d]\S*)|[^\s="]+')
_TEXT, _FLAG, _NUMBER = 1, 2, 3  # the groups of _TOKEN
_STRING = re.compile(r'"((?:[^"]|"")*+)"')
# What may follow a string on its line: nothing, a comment, or the next values.
_AFTER_STRING = re.compile(
    r"""[^\S\n]*+(?:\n|\Z|!(?![^\n]*"[^\S\n]*\n))
    |[^\S\n]++(?:"[^"\n]*+"(?!\S)|[-+.\d]\S*+\s++[-+.\d"]|\w++\s*+[=\[]|[^"\n]*+(?:\n|\Z))""",
    re.VERBOSE,
)
_NEXT_ITEM = re.compile(
    r"""\n[^\S\n]*+(?:(?:intervals|points|item)\ ?\[\d|(?:xmin|number|time)\ ?=|"(?:Interval|Text)Tier"
    |-?\d[\d.,e-]*+\s++-?\d[\d.,e-]*+\s++["\d]|!\ [^\n]*:\n)""",
    re.VERBOSE,
)
_KINDS = ("IntervalTier", "TextTier")
_CHRONOLOGICAL = "Praat chronological TextGrid text file"
_HEADING = re.compile(rf'\s*(?:File type\s*=\s*)?"(?:ooTextFile|{_CHRONOLOGICAL})')
_BINARY = b"ooBinaryFile\x08TextGrid"
_WIDE = 0xFFFF  # in place of a binary string's length: it is in UTF-16


class Tier(NamedTuple):
    """A tier's name and its labelled intervals. Each of a tier of points ends where it starts."""

    name: str
    intervals: list[Interval]
    has_points: bool = False

    def add(self, label: str, start: float, end: float) -> None:
        """Add an interval, unless its label is blank."""
        if label := label.strip():
            self.intervals.append(Interval(label, start, end))


def _string_at(text: str, start: int) -> tuple[str | None, int]:
    """The string whose quote is at `start`, or None if it is cut short, and the position after it.

    Scripts often fail to double the quotes within a label. Such a label runs up to the next item.
    """
    match = _STRING.match(text, start)
    if match and _AFTER_STRING.match(text, match.end()):
        swallowed = _NEXT_ITEM.search(text, start, match.end())
        if not swallowed or not (text[start : swallowed.start()].rstrip()[-1] == '"' or "=" in match[1]):
            return match[1].replace('""', '"'), match.end()
    following = _NEXT_ITEM.search(text, start)
    end = following.start() if following else len(text)
    body = text[start + 1 : end].rstrip()
    return body.removesuffix('"') if following or body.endswith('"') else None, end


class _ValueReader:
    """Reads the strings, flags and numbers of a TextGrid in turn, and refuses one of the wrong type."""

    def __init__(self, text: str, name: str) -> None:
        self._text, self._name, self._position = text, name, 0
        self._tokens = self._scan()
        self._ahead = next(self._tokens)

    def _scan(self) -> Iterator[tuple[int | None, str, int]]:
        """Yield each value's group of _TOKEN, text and position, and then the end, of no group, for ever."""
        position = 0
        while match := _TOKEN.search(self._text, position):
            position = match.end()
            if match.lastindex == _TEXT:
                string, position = _string_at(self._text, match.start())
                yield 0 if string is None else _TEXT, string or "", match.start()
            elif match.lastindex:
                yield match.lastindex, match[match.lastindex], match.start()
        while True:
            yield None, "", len(self._text.rstrip())

    @property
    def next_kind(self) -> int | None:
        """The group of _TOKEN of the next value, or None at the end."""
        return self._ahead[0]

    def fault(self, wanted: str) -> InputError:
        """The error to raise when the value just read is not what `wanted` describes."""
        line = self._text.count("\n", 0, self._position) + 1
        remedy = "save it from Praat as a text file"
        if self._position >= len(self._text.rstrip()):
            remedy = "the file seems to be cut short, so copy it again"
        return InputError(f"{self._name}, line {line}: expected {wanted}; {remedy}")

    def _next(self, group: int, wanted: str) -> str:
        """The text of the next value, which must match this `group` of _TOKEN."""
        (kind, value, self._position), self._ahead = self._ahead, next(self._tokens)
        if kind != group:
            raise self.fault(wanted)
        return value

    def text(self, wanted: str = "a text in quotes") -> str:
        return self._next(_TEXT, wanted)

    def exists(self) -> bool:
        """Read the flag `<exists>` or `<absent>`, and return whether it is the first."""
        return self._next(_FLAG, "<exists>") == "exists"

    def number(self) -> float:
        """The next value, which must be a finite number. It may have a decimal comma."""
        try:
            number = float(self._next(_NUMBER, "a number").replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.fault("a number")
        return number

    def count(self) -> int:
        """The next value, which must be a number of items."""
        number = self.number()
        if not 0 <= number < 2**31 or not number.is_integer():
            raise self.fault("a count")
        return int(number)

    def tier(self) -> Tier:
        """Read the class, the name and the span of a tier, and return it empty."""
        if (kind := self.text()) not in _KINDS:
            raise self.fault('"IntervalTier" or "TextTier"')
        name = self.text()
        self.number(), self.number()
        return Tier(name, [], kind == "TextTier")

    def item(self, tier: Tier) -> None:
        """Read an interval or a point into `tier`."""
        start = self.number()
        end = start if tier.has_points else self.number()
        tier.add(self.text(), start, end)


def is_textgrid(text: str) -> bool:
    """Whether `text` starts as one of Praat's text files does."""
    return bool(_HEADING.match(text))


def _parse_chronological(values: _ValueReader) -> list[Tier]:
    """The tiers of a chronological file, whose heading has been read."""
    values.number(), values.number(), values.count()
    tiers = []
    while values.next_kind == _TEXT:
        tiers.append(values.tier())
    while values.next_kind is not None:
        if not 1 <= (number := values.count()) <= len(tiers):
            raise values.fault("the number of a tier")
        values.item(tiers[number - 1])
    return tiers


def parse_textgrid(text: str, name: str, *, may_be_short: bool = False) -> list[Tier]:
    """The tiers in the `text` of the TextGrid called `name`. All that it holds is read, whatever it counts.

    A file that ends before its counts are reached is refused or, if it `may_be_short`, gets a warning.
    """
    values, tiers = _ValueReader(text, name), list[Tier]()
    if (heading := values.text('"ooTextFile"')) == _CHRONOLOGICAL:
        return _parse_chronological(values)
    if not heading.startswith("ooTextFile") or values.text() != "TextGrid":
        raise values.fault("the heading of a TextGrid")
    values.number(), values.number()
    tier_count, lacking = values.count() if values.exists() else 0, 0
    while values.next_kind is not None:
        if lacking > 0:
            log.warning("%s: the tier '%s' has less than it counts; check it", name, tiers[-1].name)
        tiers.append(values.tier())
        lacking = values.count()
        while values.next_kind == _NUMBER:
            values.item(tiers[-1])
            lacking -= 1
    if lacking > 0 or len(tiers) < tier_count:
        what = "intervals" if lacking > 0 else "tiers"
        if not may_be_short:
            values.number() if lacking > 0 else values.text(f"{tier_count} tiers")
        log.warning("%s has fewer %s than it counts; check that it was not cut short", name, what)
    return tiers


def read_binary_textgrid(source: Location) -> list[Tier] | None:
    """The tiers of a TextGrid in Praat's binary form, or None if the file is not one."""
    with open_input(source) as stream:
        if str(source) == "-" or stream.read(len(_BINARY)) != _BINARY:
            return None
        data = BytesIO(stream.read())

    def take(form: str) -> Any:
        return struct.unpack(f">{form}", data.read(struct.calcsize(f">{form}")))[0]

    def string() -> str:
        if (length := take("H")) != _WIDE:
            return str(take(f"{length}s").decode("latin-1"))
        units = b""
        for _ in range(take("H")):  # characters, some of which take two units
            units += (unit := take("2s")) + (take("2s") if 0xD8 <= unit[0] < 0xDC else b"")
        return nfc(units.decode("utf-16-be"))

    def time() -> float:
        if not math.isfinite(seconds := take("d")):
            raise ValueError
        return float(seconds)

    tiers = []
    try:
        time(), time()
        for _ in range(take("i") if take("?") else 0):
            has_points = bool(_KINDS.index(take(f"{take('B')}s").decode()))
            tiers.append(Tier(string(), [], has_points))
            time(), time()
            for _ in range(take("i")):
                start = time()
                end = start if has_points else time()
                tiers[-1].add(string(), start, end)
        if data.read(1):
            raise ValueError
    except (struct.error, ValueError):
        raise InputError(
            f"{input_name(source)} is a damaged binary TextGrid; save it from Praat as a text file"
        ) from None
    return tiers


def read_textgrid(source: Location) -> list[tuple[str, list[Interval]]]:
    """Read a TextGrid, and return the name and the labelled intervals of each interval tier."""
    if (tiers := read_binary_textgrid(source)) is None:
        tiers = parse_textgrid(read_text(source), input_name(source))
    return [(tier.name, tier.intervals) for tier in tiers if not tier.has_points]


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
