"""Pictures of a section's results: lines over numeric conditions, and bars for the others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from speechkit.reports.plots.labels import shortened
from speechkit.reports.plots.style import COLOURS, render
from speechkit.reports.tables import Section, distinct, format_number
from speechkit.scoring.results import PublishedRow, ResultRow, as_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP*"
_BAR_HEIGHT = 0.28  # inches
_LOG_SPAN = 30  # conditions that span a larger ratio get a logarithmic axis
_MOST_TICKS = 12
_LONGEST_NAME = 40


@dataclass(frozen=True)
class ResultPlot:
    """One picture of a section's results."""

    kind: str  # "lines" or "bars"
    png: bytes


def _quantity(condition: str) -> tuple[float, str] | None:
    """The number and the unit of a condition such as `-6` or `-6dB`, or None if it is not numeric."""
    if (number := as_number(condition)) is not None:
        return number, ""
    match = re.fullmatch(r"(.*\d) ?([^\W\d]+|%)", condition)
    number = as_number(match[1]) if match else None
    return None if match is None or number is None else (number, match[2])


class _SectionPlotter:
    """Draws the rows of one section, keeping each system's colour from plot to plot."""

    def __init__(self, section: Section) -> None:
        self.section = section
        # A figure from another corpus would look comparable on a shared axis, so only the table shows it.
        self.rows = [*section.results, *filter(section.shares_corpus, section.published)]
        self._systems = distinct(row.system for row in self.rows)
        quantities = {row.condition: quantity for row in self.rows if (quantity := _quantity(row.condition))}
        sources = (row.source for row in self.rows if isinstance(row, PublishedRow))
        names = [section.metric, *self._systems, *sources, *(row.condition for row in self.rows)]
        self._short = shortened(names, _LONGEST_NAME)
        units = distinct(unit for _, unit in quantities.values())
        on_a_scale = len(quantities) > 1 and len(units) == 1
        self.positions = {name: number for name, (number, _) in quantities.items()} if on_a_scale else {}
        self._unit = units[0] if on_a_scale else ""

    def _name(self, row: ResultRow) -> str:
        """The label of a row's series: its system, and its source if it is published."""
        return self._short[row.system] + (
            f" ({self._short[row.source]})" if isinstance(row, PublishedRow) else ""
        )

    def _series(self, rows: Sequence[ResultRow]) -> list[list[ResultRow]]:
        """Group rows by system and source, with each system's published figures after ours."""
        series: dict[tuple[int, str], list[ResultRow]] = {}
        for row in rows:
            source = row.source if isinstance(row, PublishedRow) else ""
            series.setdefault((self._systems.index(row.system), source), []).append(row)
        return [series[key] for key in sorted(series)]

    def _colour(self, row: ResultRow) -> str:
        return COLOURS[self._systems.index(row.system) % len(COLOURS)]

    def _legend(self, axes: "Axes", handles: Sequence[Any], series: Sequence[Sequence[ResultRow]]) -> None:
        """Put a legend beside `axes` that names the series of each handle."""
        legend = axes.legend(
            handles, ["-"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text, rows in zip(legend.get_texts(), series, strict=True):
            text.set_text(self._name(rows[0]))  # set afterwards, since `legend` hides names that start with _

    def lines(self, axes: "Axes", rows: Sequence[ResultRow]) -> float:
        """Draw each series as a line over numeric conditions, and return the height needed, in inches."""
        series, handles = self._series(rows), []
        for members in series:
            members.sort(key=lambda row: self.positions[row.condition])
            first, colour = members[0], self._colour(members[0])
            is_published = isinstance(first, PublishedRow)
            handles += axes.plot(
                [self.positions[row.condition] for row in members],
                [row.value for row in members],
                color=colour,
                marker=_MARKERS[self._systems.index(first.system) % len(_MARKERS)],
                markerfacecolor="white" if is_published else colour,
                linestyle="--" if is_published else "-",
            )
            for row in members:
                if row.low is not None and row.high is not None:
                    x = self.positions[row.condition]
                    axes.plot([x, x], [row.low, row.high], color=colour, marker="_", linewidth=1, alpha=0.7)
        ticks = sorted(set(self.positions.values()))
        positive = [tick for tick in ticks if tick > 0]
        if ticks[0] >= 0 and len(positive) > 2 and positive[-1] > _LOG_SPAN * positive[0]:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
        ticks = ticks[:: -(-len(ticks) // _MOST_TICKS)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.set_xlabel("condition" + (f" ({self._unit})" if self._unit else ""))
        axes.set_ylabel(self._short[self.section.metric])
        axes.grid(color="#e4e4e4")
        self._legend(axes, handles, series)
        return max(4.2, 1.2 + 0.22 * len(series))

    def bars(self, axes: "Axes", rows: Sequence[ResultRow]) -> float:
        """Draw each row as a bar, grouped by condition, and return the height needed, in inches."""
        series, conditions = self._series(rows), distinct(row.condition for row in rows)
        handles = []
        for place, members in enumerate(series):
            colour = self._colour(members[0])
            style: dict[str, Any] = {"color": colour}
            if isinstance(members[0], PublishedRow):
                style = {"color": "white", "edgecolor": colour, "hatch": "////"}
            heights = [conditions.index(row.condition) * (len(series) + 1) + place for row in members]
            handles.append(axes.barh(heights, [row.value for row in members], **style))
            for y, row in zip(heights, members, strict=True):
                if row.low is not None and row.high is not None:
                    axes.plot([row.low, row.high], [y, y], color="#222222", marker="|", linewidth=1)
                end = max(0.0, row.value, row.high or 0.0)
                text = f"{row.value:g}" if isinstance(row, PublishedRow) else format_number(row.value)
                axes.annotate(text, (end, y), (5, 0), textcoords="offset points", va="center", fontsize=9)
        if len(conditions) == 1 and not self.positions:
            axes.set_yticks(range(len(series)), [self._name(members[0]) for members in series])
        else:
            middles = [i * (len(series) + 1) + (len(series) - 1) / 2 for i in range(len(conditions))]
            axes.set_yticks(middles, [self._short[condition] for condition in conditions])
            self._legend(axes, handles, series)
        slots = len(conditions) * (len(series) + 1)
        axes.set_ylim(slots - 1.3, -0.7)
        axes.margins(x=0.12)
        axes.set_xlabel(self._short[self.section.metric])
        axes.grid(axis="x", color="#e4e4e4")
        return 1.4 + _BAR_HEIGHT * slots


def plot_section(section: Section) -> list[ResultPlot]:
    """Draw a section's results: a line plot for numeric conditions, and a bar plot for any others."""
    if not section.results:
        return []
    plotter = _SectionPlotter(section)
    on_scale = [row for row in plotter.rows if row.condition in plotter.positions]
    others = [row for row in plotter.rows if row.condition not in plotter.positions]
    kinds = [("lines", on_scale, plotter.lines), ("bars", others, plotter.bars)]
    return [
        ResultPlot(kind, render(partial(draw, rows=rows), section.title, synthetic=section.labels.synthetic))
        for kind, rows, draw in kinds
        if rows
    ]
