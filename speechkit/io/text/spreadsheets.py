"""Tables of `key value` as a spreadsheet saves them: with commas or semicolons, quotes, and a header row."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

from speechkit.io.text.ids import IdClues

Row = tuple[int, str]  # a line's number and its text

_HEADER = re.compile(
    r'"?(?:utt(?:erance)?|file|rec(?:ording)?|audio|wav|key|id|name)[ _-]?(?:id|(?:file)?name)?"?[\t,;]'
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
            if delimiter == "\t" and "\n" in "".join(cells) and "\t" in "".join(cells):
                return None  # a quotation that runs over several utterances
            while delimiter != "\t" and cells[2:] and cells[2].startswith(" "):  # a sentence's own comma
                cells[1:3] = [delimiter.join(cells[1:3])]
            is_bare = len(cells) == 1 and delimiter != "\t"  # a tab at the end of a line has been stripped
            if is_bare or any(cells[2:]) or len(cells[0].split()) != 1:
                return None
            records.append((number, " ".join(cells[:2]).replace("\n", " ").strip()))
    except csv.Error:
        return None
    return records


def _is_within_ids(rows: Sequence[Row], delimiter: str, clues: IdClues) -> bool:
    """Whether the lines are Kaldi's, with a `delimiter` inside each id."""
    fields = [line.split(maxsplit=1) for _, line in rows]
    if any(key.startswith('"') for key, *_ in fields) or not any(rest for _, *rest in fields):
        return False
    if all(re.match(r"\S+(\t|$)", line) for _, line in rows) or any(clues.knows(key) for key, *_ in fields):
        return True
    return all(clues.is_one_id(key, key.partition(delimiter)[0]) for key, *_ in fields)


def _has_cell_quotes(rows: Sequence[Row]) -> bool:
    """Whether the quotes in lines with tabs are a spreadsheet's: around all values, or where needed."""
    if any(line[0] == '"' for _, line in rows):
        return True
    quoted = [line for _, line in rows if '\t"' in line]
    return len(quoted) == len(rows) or (
        bool(quoted) and not any(re.search(r'\t"[^",;]*"$', line) for line in quoted)
    )


def plain_rows(rows: Sequence[Row], clues: IdClues) -> tuple[Sequence[Row], bool]:
    """The lines of a table in Kaldi's form, and whether their columns had commas or semicolons between them.

    Lines that are in Kaldi's form already come back as they are.
    """
    if rows and re.fullmatch(r"sep=.?", rows[0][1]):
        rows = rows[1:]
    header = next((n for n, (_, line) in enumerate(rows[: _MOST_TITLES + 1]) if _HEADER.fullmatch(line)), -1)
    titles = rows[header][1] if header >= 0 else ""
    if not (rows := rows[header + 1 :]):
        return rows, False
    opening = rows[0][1].split(maxsplit=1)[0]
    for delimiter in filter(opening.__contains__, ",;"):
        if not (records := _records(rows, delimiter)):
            continue
        lines = {line for _, line in records}
        has_unique_ids = len({line.split()[0] for line in lines}) == len(lines)
        if delimiter in titles or (has_unique_ids and not _is_within_ids(rows, delimiter, clues)):
            return records, True
    if "\t" in rows[0][1] and _has_cell_quotes(rows):
        return _records(rows, "\t") or rows, False
    return rows, False


def unread_columns(rows: Sequence[Row], clues: IdClues) -> int:
    """How many columns lines have that commas or semicolons cut alike into more than two, or else 0."""
    for delimiter in filter(rows[0][1].split(maxsplit=1)[0].__contains__, ",;") if rows else ():
        with suppress(csv.Error):
            widths = {len(cells) for cells in csv.reader((line for _, line in rows), delimiter=delimiter)}
            if len(widths) == 1 and max(widths) > 2 and not _is_within_ids(rows, delimiter, clues):
                return max(widths)
    return 0


def extra_columns(values: Sequence[str]) -> int:
    """How many columns follow the second, if tabs part all of these `values` alike and spaces their words."""
    tabs = {value.count("\t") for value in values}
    return tabs.pop() if len(tabs) == 1 and any(" " in value for value in values) else 0
