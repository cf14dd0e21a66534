"""A picture of boundary errors: how they spread, and which kinds of boundary come early or late."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from speechkit.reports.plots.style import COLOURS, render
from speechkit.scoring.boundary_errors import BoundaryError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENTILES = (5, 25, 50, 75, 95)
_ROW = 0.24  # inches


def _rows(errors: Mapping[str, Sequence[BoundaryError]]) -> list[tuple[str, str, list[float]]]:
    """The label, the colour and the errors in ms of each row: a whole tier, and then its kinds."""
    rows = []
    for colour, (tier, boundaries) in zip(COLOURS, errors.items(), strict=False):
        by_kind = defaultdict(list)
        for boundary in boundaries:
            if not np.isnan(boundary.aligned):
                by_kind[f"all {tier}".upper()].append(boundary.error_ms)
                by_kind[boundary.kind].append(boundary.error_ms)
        for kind, values in sorted(by_kind.items(), key=lambda item: -len(item[1])):
            rows.append((f"{kind} ({len(values):,})", colour, values))
    return rows


def plot_boundary_errors(errors: Mapping[str, Sequence[BoundaryError]], title: str) -> bytes:
    """A PNG of the median, the quartiles and the middle 90% of the signed errors, by tier and kind."""
    rows = _rows(errors)

    def draw(axes: "Axes") -> float:
        axes.axvspan(-20, 20, color="#eeeeee", zorder=0)
        axes.axvline(0, color="#777777", linewidth=0.8, zorder=1)
        for place, (_, colour, values) in enumerate(rows):
            least, lower, median, upper, most = np.percentile(values, _PERCENTILES)
            axes.hlines(place, least, most, color=colour, linewidth=1.2)
            axes.hlines(place, lower, upper, color=colour, linewidth=7)
            axes.plot(median, place, "|", color="black", markersize=9)
        axes.set_yticks(range(len(rows)), [label for label, _, _ in rows], fontsize=9)
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.set_xlabel(
            "aligned minus marked time, ms\nmedian, middle 50% and middle 90%; grey is within 20 ms"
        )
        return 1.6 + _ROW * len(rows)

    return render(draw, title)
