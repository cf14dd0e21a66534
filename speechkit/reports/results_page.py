"""A report as one HTML page that needs no other file, and its plots as PNG files."""

import re
from collections.abc import Container, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

from speechkit import __version__
from speechkit.io.atomic import Location, staged_file
from speechkit.io.text.files import input_name, open_input, write_text
from speechkit.io.text.layout import visible
from speechkit.reports.page import embedded_image, page_start
from speechkit.reports.plots.results import plot_section
from speechkit.reports.tables import (
    SYNTHETIC_NOTE,
    ResultTable,
    Section,
    distinct,
    group_into_sections,
    section_tables,
)
from speechkit.runtime.errors import InputError, OptionError
from speechkit.scoring.results import Comparison, PublishedRow, ResultRow, format_rows, read_rows

_PNG_START = b"\x89PNG\r\n\x1a\n"
_PNG_END = b"IEND\xaeB`\x82"


@dataclass(frozen=True)
class _Picture:
    """A PNG image that the user supplied, and its file's name without the suffix."""

    name: str
    png: bytes


def _html_table(table: ResultTable) -> str:
    """`table` as an HTML table that scrolls sideways if it is too wide."""

    def row(tag: str, cells: Sequence[str]) -> str:
        opening = [f'<{tag} class="label">'] * table.label_columns + [f"<{tag}>"] * (
            len(cells) - table.label_columns
        )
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
    """The sentences that go under a section's tables, on its published figures and paired tests."""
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
    """A file name for a section's plot of this `kind`, which starts with `stem` and is not in `taken`."""
    labels = (
        re.sub(r"\W+", "-", label.lower()).strip("-")[:16]
        for label in (section.labels.corpus, section.labels.experiment, section.labels.metric)
    )
    base = "-".join(filter(None, [stem, *labels, kind]))
    name, copies = f"{base}.png", 1
    while name in taken:
        copies += 1
        name = f"{base}-{copies}.png"
    return name


def _read_picture(source: Location) -> _Picture:
    """Read a PNG file, and raise an InputError if it is of another format or is truncated."""
    with open_input(source) as stream:
        png = stream.read()
    if not png.startswith(_PNG_START):
        raise InputError(
            f"{input_name(source)} is not a PNG image; convert it, or make one with plot-archive"
        )
    if _PNG_END not in png:
        raise InputError(f"{input_name(source)} is truncated; copy or make it again")
    return _Picture(Path(source).stem, png)


def _build_page(
    sections: Sequence[Section], *, title: str, stem: str, pictures: Sequence[_Picture]
) -> tuple[str, dict[str, bytes]]:
    """The HTML of the page, with `pictures` after the results, and its plots as PNG bytes by file name.

    Those names start with `stem`.
    """
    images: dict[str, bytes] = {}
    parts = [page_start(title)]
    for section in sections:
        parts.append(f"<section>\n<h2>{escape(section.title)}</h2>")
        if section.labels.synthetic:
            parts.append(f'<p class="synthetic">{SYNTHETIC_NOTE}.</p>')
        parts += map(_html_table, section_tables(section))
        if notes := _notes(section):
            parts.append(f'<p class="note">{escape(" ".join(notes))}</p>')
        for plot in plot_section(section):
            images[_image_name(stem, section, plot.kind, images)] = plot.png
            description = f"Plot of {section.metric} for {section.title}; the table above has its figures"
            parts.append(embedded_image(plot.png, description))
        parts.append("</section>")
    if pictures:
        shown = (embedded_image(picture.png, visible(picture.name)) for picture in pictures)
        parts += ["<section>\n<h2>Figures</h2>", *shown, "</section>"]
    parts.append(
        "<footer>Whiskers in the plots, and the ranges under figures, are 95% intervals. "
        f"Made by speechkit {__version__}.</footer>\n</body>\n</html>\n"
    )
    return "\n".join(parts), images


def write_report(
    results: Location,
    report: Location,
    *,
    title: str = "Results",
    published: Location | None = None,
    comparisons: Location | None = None,
    images: Sequence[Location] = (),
    write_results: Location | None = None,
) -> list[Section]:
    """Write the TSV file or folder `results` as the HTML page `report`, and return the page's sections.

    `published` and `comparisons` hold published figures and paired tests to show with them, and `images` are
    PNG files to show after them. Each plot is also written beside the page, and all the rows of `results`
    to `write_results`.
    """
    page = Path(report)
    if page.suffix.lower() not in (".html", ".htm"):
        raise OptionError(
            f"REPORT is {report}, but must be a file name that ends in .html; check the arguments"
        )
    if (
        write_results not in (None, "-")
        and Path(str(write_results)).resolve().parent == Path(results).resolve()
    ):
        raise OptionError(f"the next run would read {write_results} as a result; write it outside {results}")
    rows = read_rows(ResultRow, results)
    if not rows:
        raise InputError(
            f"{input_name(results)} holds no results; write some with compute-wer --write-results"
        )
    published_rows = []
    if published is not None:
        published_rows = [
            replace(row, source=row.source or "published") for row in read_rows(PublishedRow, published)
        ]
    sections = group_into_sections(
        rows, published_rows, read_rows(Comparison, comparisons) if comparisons is not None else []
    )
    pictures = [_read_picture(path) for path in images]

    with ExitStack() as outputs:
        out = outputs.enter_context(write_text(page))
        if write_results is not None:
            outputs.enter_context(write_text(write_results)).write(format_rows(ResultRow, rows))
        html, plots = _build_page(sections, title=title, stem=page.stem, pictures=pictures)
        out.write(html)
        for name, png in plots.items():
            outputs.enter_context(staged_file(page.with_name(name))).write_bytes(png)
    return sections
