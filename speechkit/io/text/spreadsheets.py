"""Tables of `key value` as a spreadsheet saves them: with commas or semicolons, quotes, and a header row."""

import csv
import re
from collections.abc import Sequence

Row = tuple[int, str]  # a line's number and its text

_HEADER = re.compile(
    r'"?(?:utt(?:erance)?|file|rec(?:ording)?|audio|key|id)[ _-]?(?:id|name)?"?[\t,;]'
    r'"?(?:text|transcript(?:ion)?|sentence|words|ref(?:erence)?|hyp(?:othesis)?|speaker|spk|path)'
    r'(?:[ _-]?id)?"?(?:[\t,;](?:"")?)*',
    re.IGNORECASE,
)
_MOST_TITLES = 5  # lines above a header


def _records(rows: Sequence[Row], delimiter: str) -> list[Row] | None:
    """`rows` as lines of `key value`, if each is two cells with this delimiter, by CSV's rules for quotes."""
    reader, records, first = (
        csv.reader((f"{line}\n" for _, line in rows), delimiter=delimiter, strict=True),
        [],
        0,
    )
    try:
        for cells in reader:
            number, first = rows[first][0], reader.line_num
            if not any(cells):
                continue
            is_bare = len(cells) == 1 and delimiter != "\t"  # a tab at the end of a line has been stripped
            if is_bare or any(cells[2:]) or len(cells[0].split()) != 1:
                return None
            records.append((number, " ".join(cells[:2]).replace("\n", " ").strip()))
    except csv.Error:
        return None
    return records


def plain_rows(rows: Sequence[Row]) -> tuple[Sequence[Row], bool]:
    """The lines of a table in Kaldi's form, and whether their columns had commas or semicolons between them.

    Lines that are in Kaldi's form already come back as they are.
    """
    if rows and re.fullmatch(r"sep=.?", rows[0][1]):
        rows = rows[1:]
    header = next((n for n, (_, line) in enumerate(rows[: _MOST_TITLES + 1]) if _HEADER.fullmatch(line)), -1)
    if not (rows := rows[header + 1 :]):
        return rows, False
    opening = rows[0][1].split(maxsplit=1)[0]
    for delimiter in filter(opening.__contains__, ",;"):
        records = _records(rows, delimiter)
        if records and len({line.split()[0] for _, line in records}) == len(records):
            return records, True
    if "\t" in rows[0][1] and any('\t"' in line or line[0] == '"' for _, line in rows):
        return _records(rows, "\t") or rows, False
    return rows, False


def extra_columns(values: Sequence[str]) -> int:
    """How many columns follow the second, if tabs part all of these `values` alike and spaces their words."""
    tabs = {value.count("\t") for value in values}
    return tabs.pop() if len(tabs) == 1 and any(" " in value for value in values) else 0
