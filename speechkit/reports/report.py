"""A report as one HTML page that needs no other file, and its plots as PNG files."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from speechkit import __version__
from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, open_input
from speechkit.io.text.layout import visible
from speechkit.reports.page import embedded, page_top
from speechkit.reports.plots import plots
from speechkit.reports.tables import SYNTHETIC_NOTE, ResultTable, Section, distinct, tables
from speechkit.runtime.errors import InputError

_PNG_START = b"\x89PNG\r\n\x1a\n"
_PNG_END = b"IEND\xaeB`\x82"


@dataclass(frozen=True)
class Picture:
    name: str
    png: bytes


@dataclass(frozen=True)
class Report:
    page: str
    images: dict[str, bytes]  # by file name


def _table(table: ResultTable) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        opening = [f'<{tag} class="label">'] * table.labels + [f"<{tag}>"] * (len(cells) - table.labels)
        return (
            "<tr>"
            + "".join(f"{start}{cell}</{tag}>" for start, cell in zip(opening, cells, strict=True))
            + "</tr>"
        )

    body = [
        row(
            "td", [escape(c.text) + (f"<small>{escape(c.detail)}</small>" if c.detail else "") for c in cells]
        )
        for cells in table.rows
    ]
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    head = row("th", [escape(name) for name in table.header])
    return "\n".join([f'<div class="scroll"><table>{caption}<thead>{head}</thead>', *body, "</table></div>"])


def _notes(section: Section) -> list[str]:
    notes = []
    if section.published:
        credits = "; ".join(distinct(map(section.credit, section.published)))
        notes.append(f"Published figures, not measured in this run: {credits}.")
    if not all(map(section.shares_corpus, section.published)):
        notes.append("Figures from another corpus are not directly comparable, and are not plotted.")
    if section.comparisons:
        notes.append("A difference is the system's figure minus the other's. The p-values are two-sided.")
    return notes


def _image_name(stem: str, section: Section, kind: str, taken: Container[str]) -> str:
    about = section.about
    labels = (
        re.sub(r"\W+", "-", label.lower()).strip("-")[:16]
        for label in (about.corpus, about.experiment, about.metric)
    )
    base = "-".join(filter(None, [stem, *labels, kind]))
    name, copies = f"{base}.png", 1
    while name in taken:
        copies += 1
        name = f"{base}-{copies}.png"
    return name


def read_picture(source: Location) -> Picture:
    with open_input(source) as stream:
        png = stream.read()
    if not png.startswith(_PNG_START):
        raise InputError(
            f"{input_name(source)} is not a PNG image; convert it, or make one with plot-archive"
        )
    if _PNG_END not in png:
        raise InputError(f"{input_name(source)} is truncated; copy or make it again")
    return Picture(Path(source).stem, png)


def build_report(
    sections: Sequence[Section], *, title: str, stem: str = "report", pictures: Sequence[Picture] = ()
) -> Report:
    """Make the page, with `pictures` after the results. The names of its plots start with `stem`."""
    images: dict[str, bytes] = {}
    parts = [page_top(title)]
    for section in sections:
        parts.append(f"<section>\n<h2>{escape(section.title)}</h2>")
        if section.about.synthetic:
            parts.append(f'<p class="synthetic">{SYNTHETIC_NOTE}.</p>')
        parts += map(_table, tables(section))
        if notes := _notes(section):
            parts.append(f'<p class="note">{escape(" ".join(notes))}</p>')
        for plot in plots(section):
            images[_image_name(stem, section, plot.kind, images)] = plot.png
            description = f"Plot of {section.metric} for {section.title}; the table above has its figures"
            parts.append(embedded(plot.png, description))
        parts.append("</section>")
    if pictures:
        shown = (embedded(picture.png, visible(picture.name)) for picture in pictures)
        parts += ["<section>\n<h2>Figures</h2>", *shown, "</section>"]
    parts.append(
        "<footer>Whiskers in the plots, and the ranges under figures, are 95% intervals. "
        f"Made by speechkit {__version__}.</footer>\n</body>\n</html>\n"
    )
    return Report("\n".join(parts), images)
