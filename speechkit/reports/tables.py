"""Results sorted into experiments and laid out as tables, for both the terminal and the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from speechkit.io.text.layout import columns
from speechkit.scoring.results import Comparison, PublishedRow, ResultRow, RowLabels

T = TypeVar("T")

SYNTHETIC_NOTE = "SYNTHETIC DATA: these figures do not measure accuracy on real recordings"


@dataclass
class Section:
    """The results, published figures and paired tests for one metric in one experiment on one corpus."""

    labels: RowLabels  # the first row, which names the corpus, the experiment and the metric
    results: list[ResultRow] = field(default_factory=list)
    published: list[PublishedRow] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The heading: the corpus and the experiment."""
        return ", ".join(filter(None, [self.labels.corpus, self.labels.experiment]))

    @property
    def metric(self) -> str:
        """The metric's name, as tables and axes show it."""
        return "WER (%)" if self.labels.metric == "wer" else self.labels.metric

    def credit(self, row: PublishedRow) -> str:
        """The source of a published figure, and its corpus if that is not this section's."""
        return row.source if self.shares_corpus(row) else f"{row.source}, on {row.corpus}"

    def shares_corpus(self, row: RowLabels) -> bool:
        """Whether `row` was measured on this section's corpus, ignoring letter case."""
        return row.corpus.casefold() == self.labels.corpus.casefold()


@dataclass(frozen=True)
class Cell:
    """The text of one cell of a table."""

    text: str
    detail: str = ""  # small print, for which a terminal has no room


@dataclass(frozen=True)
class ResultTable:
    """A table of text, ready to be written for the terminal or as HTML."""

    caption: str
    header: list[str]
    rows: list[list[Cell]]
    label_columns: int = 1  # leading columns that hold names, not numbers


def distinct(items: Iterable[T]) -> list[T]:
    """Each item once, in order of appearance."""
    return list(dict.fromkeys(items))


def group_into_sections(
    results: Sequence[ResultRow],
    published: Sequence[PublishedRow] = (),
    comparisons: Sequence[Comparison] = (),
) -> list[Section]:
    """Sort rows into sections, in order of appearance.

    A published figure joins the section of its own corpus, or failing that each one of its experiment and
    metric, since a paper's corpus is seldom ours. With neither, it has a section to itself.
    """
    sections: dict[tuple[str, str, str], Section] = {}

    def section_of(row: RowLabels) -> Section:
        return sections.setdefault((row.corpus, row.experiment, row.metric), Section(row))

    for result in results:
        section_of(result).results.append(result)
    for comparison in comparisons:
        section_of(comparison).comparisons.append(comparison)
    measured = list(sections.values())
    for row in published:
        alike = [
            s for s in measured if (s.labels.experiment, s.labels.metric) == (row.experiment, row.metric)
        ]
        for section in [s for s in alike if s.shares_corpus(row)] or alike or [section_of(row)]:
            section.published.append(row)
    return list(sections.values())


def format_number(value: float, sign: str = "") -> str:
    """`value` to two decimals, or two significant figures if tiny or huge. `sign` is + to force a sign."""
    return f"{value:{sign}.2f}" if value == 0 or 0.1 <= abs(value) < 1e9 else f"{value:{sign}.2g}"


def _interval(row: ResultRow | Comparison, sign: str = "") -> str:
    """A row's confidence interval as `low to high`, or "" if it has none."""
    if row.low is None or row.high is None:
        return ""
    return f"{format_number(row.low, sign)} to {format_number(row.high, sign)}"


def _value_cell(row: ResultRow | None) -> Cell:
    """The cell for a row's value, with its interval as the detail. It is empty if there is no row."""
    if row is None:
        return Cell("")
    # Other people's figures keep the precision that they were given with.
    return Cell(
        f"{row.value:.10g}" if isinstance(row, PublishedRow) else format_number(row.value), _interval(row)
    )


def _count_cell(rows: Iterable[ResultRow]) -> Cell:
    """The cell for the rows' count, or for the range of their counts if they differ."""
    counts = sorted({row.count for row in rows if row.count is not None})
    return Cell(" to ".join(map(str, distinct(counts[:1] + counts[-1:]))))


def _without_empty_columns(table: ResultTable) -> ResultTable:
    """`table` without the columns of numbers that have no text in any row."""
    filled = [
        i
        for i in range(len(table.header))
        if i < table.label_columns or any(row[i].text for row in table.rows)
    ]
    rows = [[row[i] for i in filled] for row in table.rows]
    return ResultTable(table.caption, [table.header[i] for i in filled], rows, table.label_columns)


def _by_system(section: Section, condition: str, count_name: str) -> ResultTable:
    """The table for a single condition: a row for each system, and a column for each published source."""
    measured = {row.system: row for row in section.results}
    published = {(row.system, section.credit(row)): row for row in section.published}
    credits = distinct(credit for _, credit in published)
    rows = []
    for system in distinct([*measured, *(system for system, _ in published)]):
        row = measured.get(system)
        figure = _value_cell(row)
        cells = [Cell(system), Cell(figure.text), Cell(figure.detail), _count_cell([row] if row else [])]
        rows.append(cells + [_value_cell(published.get((system, credit))) for credit in credits])
    caption = "" if condition in ("", "all") else f"condition: {condition}"
    return ResultTable(caption, ["system", section.metric, "95% interval", count_name, *credits], rows)


def _by_condition(section: Section, conditions: Sequence[str], count_name: str) -> ResultTable:
    """A row for each condition and a column for each system, with any published figure next to ours."""
    by_key = {(row.system, "", row.condition): row for row in section.results}
    by_key |= {(row.system, section.credit(row), row.condition): row for row in section.published}
    systems = distinct(system for system, _, _ in by_key)
    series = sorted(distinct(key[:2] for key in by_key), key=lambda key: systems.index(key[0]))
    rows = [
        [
            Cell(condition),
            *(_value_cell(by_key.get((*key, condition))) for key in series),
            _count_cell(row for row in section.results if row.condition == condition),
        ]
        for condition in conditions
    ]
    names = [f"{system} ({credit})" if credit else system for system, credit in series]
    return ResultTable(section.metric, ["condition", *names, count_name], rows)


def _paired_tests(section: Section) -> ResultTable:
    """The table of a section's significance tests, with a row for each comparison."""
    header = ["system", "against", "condition", "difference", "95% interval", "p, bootstrap", "p, t-test"]
    rows = [
        [
            *map(Cell, [row.system, row.baseline, row.condition]),
            *map(Cell, [format_number(row.difference, "+"), _interval(row, "+")]),
            *map(Cell, [f"{row.p_bootstrap:.2g}", f"{row.p_t_test:.2g}"]),
        ]
        for row in section.comparisons
    ]
    return ResultTable(f"paired tests of {section.metric}", header, rows, label_columns=3)


def section_tables(section: Section) -> list[ResultTable]:
    """Lay a section out as tables: its figures, and then its paired tests if it has any."""
    conditions = distinct(row.condition for row in [*section.results, *section.published])
    count_name = "words" if section.labels.metric == "wer" else "count"
    laid_out = []
    if len(conditions) == 1:
        laid_out.append(_by_system(section, conditions[0], count_name))
    elif conditions:
        laid_out.append(_by_condition(section, conditions, count_name))
    if section.comparisons:
        laid_out.append(_paired_tests(section))
    return [_without_empty_columns(table) for table in laid_out]


def format_sections(sections: Iterable[Section]) -> str:
    """The tables of all `sections` as plain text in aligned columns, for the terminal."""
    blocks = []
    for section in sections:
        heading = f"== {section.title} ==\n" + (f"{SYNTHETIC_NOTE}\n" if section.labels.synthetic else "")
        for table in section_tables(section):
            grid = columns(
                [table.header, *([cell.text for cell in row] for row in table.rows)], left=table.label_columns
            )
            blocks.append(heading + (f"{table.caption}\n" if table.caption else "") + grid)
            heading = ""
    return "\n".join(blocks)
