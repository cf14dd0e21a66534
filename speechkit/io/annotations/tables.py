"""Transcripts as tables: Audacity's labels, Whisper's TSV, and spreadsheets of times, speakers and text."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from speechkit.io.annotations.label_lines import are_times, without_pauses
from speechkit.io.annotations.rows import Row, Source, TimedText, parse_time, scaled
from speechkit.io.text.files import excerpt
from speechkit.runtime.errors import InputError

_Records: TypeAlias = list[tuple[int, list[str]]]  # the cells of each row, with its line's number

_TITLES = {  # of each column, the likelier first
    "start": r"start|begin|onset|tmin|xmin|from|time ?stamp|time ?code|time|in",
    "end": r"end|stop|offset|tmax|xmax|finish|to|out",
    "duration": r"duration|dur|length",
    "speaker": r"speaker|spk|participant|talker|who|tier|character|name|channel",
    "text": r"text|transcript|transcription|utterance|sentence|content|dialogue|speech|words?|annotation"
    r"|label|value|caption|line|name",
}
_HEAD = 6  # rows among which the titles may be
_AUDACITY_TIME = re.compile(r"-?\d+[.,]\d{6}")
_GROUPED = re.compile(r"\d{1,3}(?:[.,\s]\d{3}){0,3}")
_SWALLOWED_ROW = re.compile(r"\n[^\n]*\d[\t,;|]\d[\d:.,]*[\t,;|]|\n\d[\d:.,]*\t")


class _Columns(NamedTuple):
    """Which column holds what."""

    start: int
    text: int
    end: int | None = None
    duration: int | None = None
    speaker: int | None = None


def _records(lines: Sequence[str], delimiter: str) -> _Records:
    """The rows that are not empty. Quotes are a spreadsheet's only if all of them can be."""
    is_spaced = any(f'{delimiter} "' in line for line in lines)
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, strict=True, skipinitialspace=is_spaced
    )
    try:
        records = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        records = []
    if not records or any(_SWALLOWED_ROW.search(cell) for _, cells in records for cell in cells):
        records = [(number, line.split(delimiter)) for number, line in enumerate(lines, start=1)]
    # Audacity puts a label's frequencies in a row of their own, after a backslash.
    return [(n, cells) for n, cells in records if "".join(cells).strip() and cells[0].strip() != "\\"]


def _titled(cells: Sequence[str]) -> _Columns | None:
    """The columns that a row of titles names, or None if it is no such row."""
    titles = [
        " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell))).lower()
        for cell in cells
    ]
    places: dict[str, int] = {}
    for ending in (r"(?: (?:time|s|sec|secs|seconds|ms|msec))*", r"(?: \w+){0,4}"):
        for role in ("end", "start", "duration", "text", "speaker"):
            for word in _TITLES[role].split("|"):
                for place, title in enumerate(titles):
                    if place not in places.values() and re.fullmatch(word + ending, title):
                        places.setdefault(role, place)
    return _Columns(**places) if {"start", "text"} <= places.keys() else None


def _guessed(records: _Records) -> _Columns | None:
    """The columns of a table without titles, by what they hold, or None if none holds times."""
    width = max(len(cells) for _, cells in records)
    if width * len(records) > 4 * sum(len(cells) for _, cells in records) + 1000:
        return None
    columns = [[cells[n].strip() if n < len(cells) else "" for _, cells in records] for n in range(width)]
    times: dict[int, list[float]] = {}
    for place, column in enumerate(columns):
        values = list(map(parse_time, column))
        if 3 * values.count(None) <= len(values):  # a cell that is no time is named later
            times[place] = [math.nan if value is None else value for value in values]
    counts = [list(range(base, base + len(records))) for base in (0, 1)]
    numbering = None
    if len(times) > 2 and all(map(str.isdecimal, columns[first := min(times)])):
        if times[first] in counts:
            del times[numbering := first]
        elif len(set(times[first])) < len(records):  # the speakers' numbers
            del times[first]
    if not times:
        return None
    start, *later = times
    ends = [
        n for n in later if times[n] != times[start] and not any(map(float.__gt__, times[start], times[n]))
    ]
    end = next(iter(ends or later), None)
    others = [n for n in range(width) if n not in times and n != numbering and any(columns[n])] or later[1:][
        -1:
    ]
    if not others or (end is None and not all(re.search(r":|[.,]\d\d", cell) for cell in columns[start])):
        return None
    full = [n for n in others if all(columns[n])] or others
    text = max(reversed(full), key=lambda n: (len(" ".join(columns[n]).split()), len(set(columns[n]))))
    if sum(len(" ".join(columns[n]).split()) for n in others if n > text) > 2 * len(records):
        text = max(others, key=lambda n: len(" ".join(columns[n]).split()))
    names = [n for n in full if n < text and max(len(cell.split()) for cell in columns[n]) <= 3]
    names = [n for n in names if len(set(columns[n])) < max(len(records), _HEAD)]  # not the rows' ids
    speaker = max(names, key=lambda n: len(set(columns[n])), default=None)
    is_duration = end is not None and not ends and times[end] != times[start]
    return _Columns(start, text, None if is_duration else end, end if is_duration else None, speaker)


def _rows(records: _Records, columns: _Columns, width: int, delimiter: str, name: str) -> list[Row]:
    """The rows of a table that is `width` cells wide. A row with no start or speaker has the last one's."""

    def cell(cells: Sequence[str], place: int | None) -> str:
        return cells[place].strip() if place is not None and place < len(cells) else ""

    def time(number: int, text: str) -> float | None:
        if (value := parse_time(text)) is None and text:
            raise InputError(
                f"{name}, line {number}: cannot read the time '{excerpt(text)}'; write it as 62.5 or 1:02.5"
            )
        return value

    rows, last, spellings = [], Row(""), dict[str, str]()
    for number, cells in records:
        is_last = columns.text >= width - 1  # so further cells come of delimiters in the text
        text = (
            delimiter.join(cells[columns.text :]).strip(delimiter) if is_last else cell(cells, columns.text)
        )
        if not is_last and "".join(cells[width:]).strip():
            raise InputError(f"{name}, line {number}: more cells than columns; put its text in quotes")
        if len(cells) == 1 and parse_time(cells[0]) is None:  # the text's next line, or a note
            text, cells = cells[0], []
        if not text.strip():
            continue
        start, end, duration = (
            time(number, cell(cells, place)) for place in (columns.start, columns.end, columns.duration)
        )
        start, end = (last.start, end or last.end) if start is None else (start, end)
        speaker = cell(cells, columns.speaker) or last.speaker
        speaker = spellings.setdefault(speaker.casefold().rstrip(".:"), speaker)
        rows.append(last := Row(text, start, start + (duration or 0) if end is None else end, speaker))
    return rows


def _ungrouped(records: _Records, columns: _Columns) -> _Records:
    """The records, with no marks in times such as 2,250 if their order shows that those are thousands."""
    places = [place for place in (columns.start, columns.end) if place is not None]
    typed = [cells[place].strip() for _, cells in records for place in places if place < len(cells)]
    if not all(map(_GROUPED.fullmatch, typed)):
        return records
    plain = {time: re.sub(r"\D", "", time) for time in typed}

    def disorder(times: Sequence[str]) -> float:
        values = list(map(parse_time, times))
        return sum(math.inf if a is None or b is None else a > b for a, b in pairwise(values))

    if disorder([plain[time] for time in typed]) >= disorder(typed):
        return records
    return [
        (number, [plain[cell.strip()] if n in places else cell for n, cell in enumerate(cells)])
        for number, cells in records
    ]


def _read(lines: Sequence[str], delimiter: str, source: Source) -> TimedText | None:
    """The table whose cells `delimiter` parts, or None if there is none."""
    records = _records(lines, delimiter)
    has_time = [any(parse_time(cell) is not None for cell in cells) for _, cells in records[: _HEAD + 1]]
    if True not in has_time:
        return None
    is_certain, columns, width = delimiter == "\t" or source.suffix in (".csv", ".tsv"), None, 0
    for place, (_, cells) in enumerate(records[:_HEAD]):
        if not has_time[place] and True in has_time[place:] and (columns := _titled(cells)):
            records, is_certain, width = records[place + 1 :], True, len(cells)
            break
    if columns is None:
        if all(_AUDACITY_TIME.fullmatch(cell) for _, cells in records for cell in cells if cell):
            return TimedText([])  # labels that have no text
        if not is_certain and has_time.index(True) > 1:
            return None
        titles = [cells for _, cells in records[: has_time.index(True)]]  # in another language, if any
        records = records[len(titles) :]
        if (columns := _guessed(records)) is None:
            return None
        title = titles[-1][columns.text] if titles and columns.text < len(titles[-1]) else ""
        if re.fullmatch(_TITLES["speaker"], title.strip().lower()):
            raise InputError(f"{source.name} has speakers but no words; add a column with the title text")
        width = min(len(cells) for _, cells in records if len(cells) > columns.text)
        if not is_certain:
            width = columns.text + 1
        if source.suffix not in (".csv", ".tsv") and not titles:
            if columns.end is None and columns.speaker is None:
                return None  # these are time stamps, if anything
            is_certain &= not all(
                cells[columns.start].isdecimal() for _, cells in records if cells[columns.start :]
            )
    records = _ungrouped(records, columns)
    try:
        rows = _rows(records, columns, width, delimiter, source.name)
    except InputError:
        if is_certain:
            raise
        return None
    if not rows:
        return TimedText([]) if is_certain else None
    starts = [cells[columns.start].strip() for _, cells in records if len(cells) > max(columns.start, 1)]
    if not is_certain and (columns.end is None or not are_times(rows, source)):
        return None
    marks = set("".join(starts))
    if marks.isdisjoint(":s") and (marks.isdisjoint(".,") or not source.reaches(rows[-1].end / 100)):
        rows = scaled(rows, source.unit(rows)[0])
    if all(" " not in row.text for row in rows):
        rows = without_pauses(rows)
    return TimedText(rows, 2 * sum(bool(_AUDACITY_TIME.fullmatch(one)) for one in starts) > len(starts))


def read_table(lines: Sequence[str], source: Source) -> TimedText | None:
    """The rows of a table of times and text, or None if `lines` are not one."""
    head = "\n".join([line for line in lines if line.strip()][: _HEAD + 1])
    tables = (_read(lines, delimiter, source) for delimiter in "\t;|," if delimiter in head)
    return next((table for table in tables if table is not None), None)
