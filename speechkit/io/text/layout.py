"""Text in columns, for a terminal."""

import unicodedata
from collections.abc import Sequence


def visible(text: str) -> str:
    """Spell out control characters, which would act on a terminal and show nowhere else."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def columns(rows: Sequence[Sequence[str]], *, left: int | None = None) -> str:
    """Line up rows of equal length. Cells after the first `left` of a row are set to the right."""
    rows = [[visible(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        space = " " * (widths[place] - _width(cell))
        return cell + space if left is None or place < left else space + cell

    return "".join("  ".join(padded(*cell) for cell in enumerate(row)).rstrip() + "\n" for row in rows)
