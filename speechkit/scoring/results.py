"""Results and paired tests, as rows of tab-separated files."""

import csv
import dataclasses
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, read_lines
from speechkit.io.text.layout import visible
from speechkit.runtime.errors import InputError


@dataclass(frozen=True)
class RowLabels:
    """The labels that say what a row measured."""

    corpus: str
    experiment: str
    system: str
    condition: str
    metric: str

    @property
    def synthetic(self) -> bool:
        """Whether the corpus is `synthetic`, or partly so, as `fsdd+synthetic-noise` is."""
        return "synthetic" in re.split(r"[\W_]+", self.corpus.lower())


@dataclass(frozen=True)
class ResultRow(RowLabels):
    """One measured figure: a row of results.tsv."""

    value: float
    low: float | None = None  # with `high`, a 95% interval
    high: float | None = None
    count: int | None = None  # for an error rate, the words of the reference


@dataclass(frozen=True)
class PublishedRow(ResultRow):
    """A figure from a paper or another toolkit, with its source."""

    source: str = ""


@dataclass(frozen=True)
class Comparison(RowLabels):
    """A paired test. The difference is the system's value minus the baseline's."""

    baseline: str
    difference: float
    low: float
    high: float
    p_bootstrap: float
    p_t_test: float
    count: int


Row = TypeVar("Row", bound=RowLabels)

# A spreadsheet runs such a cell as a formula, unless an apostrophe comes first. `-6` and `-6dB` are harmless.
_FORMULA = re.compile(r"'*([=@]|[+-](?![\d.]+ ?\w*$).)")
_NO_NUMBER = ("", "-", "na", "n/a", "nan")


def _plain(text: str) -> str:
    """Put a label on one line and without tabs, so that `cut` and `awk` can read the file."""
    return visible(" ".join(text.split()))


def _cell(value: str | float | None) -> str:
    """Format a value as a cell, escaping text that a spreadsheet would run as a formula."""
    if isinstance(value, str):
        text = _plain(value)
        return "'" + text if _FORMULA.match(text) else text
    return "" if value is None else str(value) if isinstance(value, int) else f"{value:.10g}"


def format_rows(kind: type[Row], rows: Iterable[Row]) -> str:
    """Format rows of the class `kind` as the text of a TSV file, with its header."""
    return format_tsv([[field.name for field in dataclasses.fields(kind)], *map(dataclasses.astuple, rows)])


def format_tsv(rows: Iterable[Iterable[str | float | None]]) -> str:
    """Format rows of values as tab-separated lines. None is an empty cell."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def as_number(text: str) -> float | None:
    """The finite number that `text` spells, if any."""
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def _parse(field: dataclasses.Field[Any], text: str, place: str) -> str | float | None:
    """Convert a cell's text to the type of its column. `place` is the file and line, for messages."""
    if field.type is str:
        return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    if field.default is None and text.lower() in _NO_NUMBER:
        return None
    number = as_number(text)
    is_count = field.name == "count"
    if number is None or (is_count and not number.is_integer()):
        example = "773" if is_count else "12.5"
        raise InputError(f"{place}: {field.name} is `{text}`; write a plain number, such as {example}")
    return int(number) if is_count else number


def _cells(line: str, delimiter: str, place: str) -> list[str]:
    """Split a line into its cells, following CSV's rules for quotes."""
    try:
        return [_plain(cell) for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as fault:
        raise InputError(f"{place}: {fault}; check that this is a table of results") from None


def _read_file(kind: type[Row], source: Location) -> Iterator[tuple[str, Row]]:
    """Yield each row of a file, after its place (file and line). Columns are found by their headings."""
    name, fields = input_name(source), dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    lines = [(f"{name}, line {number}", line) for number, line in read_lines(source)] or [(name, "")]
    headers = (
        i for i, (_, line) in enumerate(lines) if {"system", "metric"} <= set(re.split(r"\W+", line.lower()))
    )
    (place, line), *lines = lines[next(headers, 0) :]  # a title may come first
    delimiter = max("\t,;", key=line.count)
    header = [cell.lower() for cell in _cells(line, delimiter, place)]
    if lacking := [column for column in needed if column not in header]:
        raise InputError(
            f"{place}: no column is headed {', '.join(lacking)}; "
            f"the header must name these, with tabs between: {' '.join(field.name for field in fields)}"
        )
    if repeated := [field.name for field in fields if header.count(field.name) > 1]:
        raise InputError(f"{place}: two columns are headed {repeated[0]}; rename one")
    for place, line in lines:
        cells = _cells(line, delimiter, place)
        if not any(cells) or [cell.lower() for cell in cells] == header:  # files joined with `cat`
            continue
        named = dict(zip(header, cells, strict=False))
        if any(cells[len(header) :]) or not named.get("metric") or as_number(named["metric"]) is not None:
            raise InputError(
                f"{place}: the cells do not line up with the header; "
                "put one tab between cells, and fill in the corpus and the metric"
            )
        values: dict[str, Any] = {f.name: _parse(f, named.get(f.name, ""), place) for f in fields}
        low, high = values["low"], values["high"]
        if (low is None) != (high is None) or (low is not None and low > high):
            raise InputError(
                f"{place}: low and high are not an interval; give both, in that order, or neither"
            )
        yield place, kind(**values)


def read_rows(kind: type[Row], source: Location) -> list[Row]:
    """Read the rows of a file, or of a folder's .tsv files in the order of their names.

    A repeated row counts once. Two rows with the same labels and different figures are an error.
    """
    files: list[Location] = [source]
    if str(source) != "-" and Path(source).is_dir():
        files = [*sorted(Path(source).glob("[!.]*.[tT][sS][vV]"))]
    rows: dict[tuple[str, ...], tuple[str, Row]] = {}
    for file in files:
        for place, row in _read_file(kind, file):
            labels = tuple(value for value in dataclasses.astuple(row) if isinstance(value, str))
            first_place, first = rows.setdefault(labels, (place, row))
            if first != row:
                raise InputError(
                    f"{place}: `{' '.join(labels)}` has other figures at {first_place}; "
                    "remove the stale row, or label the two apart"
                )
    return [row for _, row in rows.values()]
