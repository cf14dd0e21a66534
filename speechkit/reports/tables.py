"""Results sorted into experiments and laid out as tables, for both the terminal and the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from speechkit.io.text.layout import columns
from speechkit.scoring.results import Comparison, Labelled, Published, ResultRow

T = TypeVar("T")

SYNTHETIC_NOTE = "SYNTHETIC DATA: these figures do not measure accuracy on real recordings"


@dataclass
class Section:
    """Everything about one metric in one experiment on one corpus."""

    about: Labelled  # the first row, which gives those three
    results: list[ResultRow] = field(default_factory=list)
    published: list[Published] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.about.corpus, self.about.experiment]))

    @property
    def metric(self) -> str:
        return "WER (%)" if self.about.metric == "wer" else self.about.metric

    def credit(self, row: Published) -> str:
        """Whose figure it is, and on what corpus if not this one."""
        return row.source if self.shares_corpus(row) else f"{row.source}, on {row.corpus}"

    def shares_corpus(self, row: Labelled) -> bool:
        return row.corpus.casefold() == self.about.corpus.casefold()


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""  # small print, for which a terminal has no room


@dataclass(frozen=True)
class ResultTable:
    caption: str
    header: list[str]
    rows: list[list[Cell]]
    labels: int = 1  # leading columns that hold names, not numbers


def distinct(items: Iterable[T]) -> list[T]:
    """Each item once, in order of appearance."""
    return list(dict.fromkeys(items))


def gather(
    results: Sequence[ResultRow], published: Sequence[Published] = (), comparisons: Sequence[Comparison] = ()
) -> list[Section]:
    """Sort rows into sections, in order of appearance.

    A published figure joins the section of its own corpus, or failing that each one of its experiment and
    metric, since a paper's corpus is seldom ours. With neither, it has a section to itself.
    """
    sections: dict[tuple[str, str, str], Section] = {}

    def home(row: Labelled) -> Section:
        return sections.setdefault((row.corpus, row.experiment, row.metric), Section(row))

    for result in results:
        home(result).results.append(result)
    for comparison in comparisons:
        home(comparison).comparisons.append(comparison)
    ours = list(sections.values())
    for row in published:
        alike = [s for s in ours if (s.about.experiment, s.about.metric) == (row.experiment, row.metric)]
        for section in [s for s in alike if s.shares_corpus(row)] or alike or [home(row)]:
            section.published.append(row)
    return list(sections.values())


def format_number(value: float, sign: str = "") -> str:
    return f"{value:{sign}.2f}" if value == 0 or 0.1 <= abs(value) < 1e9 else f"{value:{sign}.2g}"


def _interval(row: ResultRow | Comparison, sign: str = "") -> str:
    if row.low is None or row.high is None:
        return ""
    return f"{format_number(row.low, sign)} to {format_number(row.high, sign)}"


def _figure(row: ResultRow | None) -> Cell:
    if row is None:
        return Cell("")
    # Other people's figures keep the precision that they were given with.
    return Cell(
        f"{row.value:.10g}" if isinstance(row, Published) else format_number(row.value), _interval(row)
    )


def _count(rows: Iterable[ResultRow]) -> Cell:
    counts = sorted({row.count for row in rows if row.count is not None})
    return Cell(" to ".join(map(str, distinct(counts[:1] + counts[-1:]))))


def _without_empty_columns(table: ResultTable) -> ResultTable:
    kept = [i for i in range(len(table.header)) if i < table.labels or any(row[i].text for row in table.rows)]
    rows = [[row[i] for i in kept] for row in table.rows]
    return ResultTable(table.caption, [table.header[i] for i in kept], rows, table.labels)


def _by_system(section: Section, condition: str, count_name: str) -> ResultTable:
    """A row for each system, with a column for each source of published figures."""
    ours = {row.system: row for row in section.results}
    theirs = {(row.system, section.credit(row)): row for row in section.published}
    credits = distinct(credit for _, credit in theirs)
    rows = []
    for system in distinct([*ours, *(system for system, _ in theirs)]):
        row = ours.get(system)
        figure = _figure(row)
        cells = [Cell(system), Cell(figure.text), Cell(figure.detail), _count([row] if row else [])]
        rows.append(cells + [_figure(theirs.get((system, credit))) for credit in credits])
    caption = "" if condition in ("", "all") else f"condition: {condition}"
    return ResultTable(caption, ["system", section.metric, "95% interval", count_name, *credits], rows)


def _by_condition(section: Section, conditions: Sequence[str], count_name: str) -> ResultTable:
    """A row for each condition and a column for each system, with any published figure next to ours."""
    found = {(row.system, "", row.condition): row for row in section.results}
    found |= {(row.system, section.credit(row), row.condition): row for row in section.published}
    systems = distinct(system for system, _, _ in found)
    series = sorted(distinct(key[:2] for key in found), key=lambda key: systems.index(key[0]))
    rows = [
        [
            Cell(condition),
            *(_figure(found.get((*key, condition))) for key in series),
            _count(row for row in section.results if row.condition == condition),
        ]
        for condition in conditions
    ]
    names = [f"{system} ({credit})" if credit else system for system, credit in series]
    return ResultTable(section.metric, ["condition", *names, count_name], rows)


def _paired_tests(section: Section) -> ResultTable:
    header = ["system", "against", "condition", "difference", "95% interval", "p, bootstrap", "p, t-test"]
    rows = [
        [
            *map(Cell, [row.system, row.baseline, row.condition]),
            *map(Cell, [format_number(row.difference, "+"), _interval(row, "+")]),
            *map(Cell, [f"{row.p_bootstrap:.2g}", f"{row.p_t_test:.2g}"]),
        ]
        for row in section.comparisons
    ]
    return ResultTable(f"paired tests of {section.metric}", header, rows, labels=3)


def tables(section: Section) -> list[ResultTable]:
    conditions = distinct(row.condition for row in [*section.results, *section.published])
    count_name = "words" if section.about.metric == "wer" else "count"
    made = []
    if len(conditions) == 1:
        made.append(_by_system(section, conditions[0], count_name))
    elif conditions:
        made.append(_by_condition(section, conditions, count_name))
    if section.comparisons:
        made.append(_paired_tests(section))
    return [_without_empty_columns(table) for table in made]


def as_text(sections: Iterable[Section]) -> str:
    blocks = []
    for section in sections:
        heading = f"== {section.title} ==\n" + (f"{SYNTHETIC_NOTE}\n" if section.about.synthetic else "")
        for table in tables(section):
            grid = columns(
                [table.header, *([cell.text for cell in row] for row in table.rows)], left=table.labels
            )
            blocks.append(heading + (f"{table.caption}\n" if table.caption else "") + grid)
            heading = ""
    return "\n".join(blocks)
