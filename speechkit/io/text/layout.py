"""Text in columns, for a terminal."""

import unicodedata
from collections.abc import Sequence


def visible(text: str) -> str:
    """The text with its control characters spelt out, since they would act on a terminal and not show."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def _width(text: str) -> int:
    """The number of terminal columns that the text takes. A wide character takes two, and an accent none."""
    if text.isascii():
        return len(text)
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def columns(rows: Sequence[Sequence[str]], *, left: int | None = None) -> str:
    """Rows with equal numbers of cells, as lines of text in aligned columns.

    Cells after the first `left` of a row are aligned to the right.
    """
    rows = [[visible(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        space = " " * (widths[place] - _width(cell))
        return cell + space if left is None or place < left else space + cell

    return "".join("  ".join(padded(*cell) for cell in enumerate(row)).rstrip() + "\n" for row in rows)
