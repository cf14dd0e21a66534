"""A picture of one lattice: its best path along the time axis, and under that the likeliest other words."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from speechkit.io.archive.access import Table
from speechkit.io.text.layout import visible
from speechkit.reports.plots.features import PlotOptions
from speechkit.reports.plots.style import COLOURS, render
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.search.lattice.archive import LatticeHeader
from speechkit.search.lattice.exchange import ROUGH_TIMES
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.paths import best_path
from speechkit.search.lattice.posteriors import arc_posteriors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_SECONDS = 3.0
_MOST_ROWS = 20
_LANES = 7  # in a row, with the best path's
_ROW_INCHES, _LANE_INCHES, _LETTER_INCHES = 7.0, 0.34, 0.07
_LONGEST_WORD = 24


@dataclass
class Hypothesis:
    """The arcs of one word that cover much the same frames, at the times of the first to be taken."""

    word: str
    start: int
    end: int
    posterior: float
    is_best: bool


def merged_hypotheses(lattice: Lattice, posteriors: Array, path: Array) -> list[Hypothesis]:
    """The words of `path`, and then the lattice's others from the likeliest down.

    An arc joins a hypothesis of its word if it covers that one's middle, which no two arcs of a path do.
    """
    arcs, on_path = lattice.arcs, np.isin(np.arange(len(posteriors)), path)
    starts, ends = (lattice.times[arcs[end]].tolist() for end in ("source", "target"))
    by_word: dict[int, list[Hypothesis]] = {}
    for arc in np.lexsort([-posteriors, ~on_path]).tolist():
        if (word := int(arcs["word"][arc])) == NO_WORD:
            continue
        start, end, known = starts[arc], ends[arc], by_word.setdefault(word, [])
        same = (
            h for h in known if 2 * start <= h.start + h.end < 2 * end or (start, end) == (h.start, h.end)
        )
        if not on_path[arc] and (hypothesis := next(same, None)):
            hypothesis.posterior = min(hypothesis.posterior + posteriors[arc], 1.0)
        else:
            known.append(Hypothesis(lattice.words[word - 1], start, end, posteriors[arc], on_path[arc]))
    hypotheses = [hypothesis for known in by_word.values() for hypothesis in known]
    return sorted(hypotheses, key=lambda hypothesis: (not hypothesis.is_best, -hypothesis.posterior))


def _label(hypothesis: Hypothesis) -> str:
    word = hypothesis.word
    return visible(word if len(word) <= _LONGEST_WORD else word[: _LONGEST_WORD - 1] + "…")


def _in_lanes(hypotheses: list[Hypothesis], frames: range, width: int) -> list[list[Hypothesis]]:
    """Place the hypotheses that touch `frames` in lanes where none collide, in a row of `width` frames.

    The first lane has the best path. What finds no room is left out.
    """
    lanes: list[list[Hypothesis]] = [[] for _ in range(_LANES)]
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_LANES)]
    for hypothesis in hypotheses:
        if hypothesis.start >= frames.stop or max(hypothesis.end, hypothesis.start + 1) <= frames.start:
            continue
        start, end = max(hypothesis.start, frames.start), min(hypothesis.end, frames.stop)
        reach = max(end - start, max(len(_label(hypothesis)), 4) * _LETTER_INCHES / _ROW_INCHES * width) / 2
        left, right = (start + end) / 2 - reach, (start + end) / 2 + reach
        free = (n for n in range(1, _LANES) if all(right <= a or b <= left for a, b in taken[n]))
        if (lane := 0 if hypothesis.is_best else next(free, None)) is not None:
            lanes[lane].append(hypothesis)
            taken[lane].append((left, right))
    return [lanes[0], *filter(None, lanes[1:])]


def _draw_hypothesis(axes: "Axes", hypothesis: Hypothesis, left: float, right: float, height: float) -> None:
    """Draw an arc from `left` to `right` seconds, with its word above and its posterior below."""
    colour, posterior = COLOURS[5 if hypothesis.is_best else 0], hypothesis.posterior
    axes.plot(
        [left, right],
        [height, height],
        color=colour,
        linewidth=0.5 + 3.5 * posterior,
        solid_capstyle="butt",
        marker="o",
        markersize=3.5,
        markerfacecolor="white",
        clip_on=False,
    )
    place, ink = ((left + right) / 2, height), "black" if posterior >= 0.01 else "#666666"
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "color": ink}
    style["annotation_clip"] = False
    room = (right - left) / np.ptp(axes.get_xlim()) * _ROW_INCHES / _LETTER_INCHES / len(_label(hypothesis))
    size = 7.5 * min(max(room, 0.6), 1) if hypothesis.is_best else 7.5
    axes.annotate(_label(hypothesis), place, (0, 3), fontsize=size, **style)
    number = f"{posterior:.2f}" if posterior >= 0.005 else "<0.01"
    axes.annotate(number, place, (0, -3), va="top", fontsize=5.5, **style)


def plot_lattice(table: Table, key: str, options: PlotOptions) -> bytes:
    """A PNG of the lattice of `key`, at the weights of its archive, wrapped into rows of a few seconds."""
    header = LatticeHeader.of(table.header, table.name)
    lattice, shift = header.lattice(table[key]), header.frame_shift
    if not lattice.times[-1]:
        raise UtteranceError("its lattice has no times; import it with its transition-ids")
    span = options.span(int(lattice.times[-1]))
    if (row_count := math.ceil(len(span) * shift / _ROW_SECONDS)) > _MOST_ROWS:
        raise UtteranceError(
            f"it has {len(span)} frames, and a picture shows {_MOST_ROWS * _ROW_SECONDS:g} s; "
            "choose a part with --frames"
        )
    width = len(span) if row_count == 1 else math.ceil(_ROW_SECONDS / shift)
    costs = lattice.costs(header.lm_weight, header.word_ins_penalty)
    hypotheses = merged_hypotheses(lattice, arc_posteriors(lattice, costs), best_path(lattice, costs))
    parts = [span[first : first + width] for first in range(0, len(span), width)]
    rows = [_in_lanes(hypotheses, frames, width) for frames in parts]
    shown = len({id(hypothesis) for lanes in rows for lane in lanes for hypothesis in lane})

    def draw(axes: "Axes") -> float:
        origin, height, tops = 0 if len(rows) > 1 else span.start, 0.0, []
        axes.set_xlim(origin * shift, (origin + width) * shift)
        for frames, lanes in zip(parts, rows, strict=True):
            tops.append(height)
            axes.axhspan(height - 0.55, height + 0.45, color="#f3f3f3", linewidth=0)
            for lane in lanes:
                for hypothesis in lane:
                    ends = np.clip([hypothesis.start, hypothesis.end], frames.start, frames.stop)
                    left, right = (origin + ends - frames.start) * shift
                    _draw_hypothesis(axes, hypothesis, left, right, height)
                height += 1
            height += 0.4
        axes.set_ylim(height - 0.7, -0.7)
        axes.set_yticks(tops, [f"{part.start * shift:g} s" if len(rows) > 1 else "best" for part in parts])
        axes.spines["left"].set_visible(False)
        unit = "rough seconds" if table.header.attributes.get(ROUGH_TIMES) else "seconds"
        axes.set_xlabel(
            f"{unit}{' from the start of the row' * (len(rows) > 1)}\n"
            f"{len(lattice.arcs):,} arcs make {len(hypotheses):,} word hypotheses, "
            f"of which {shown:,} are shown with their posteriors",
            fontsize=9,
        )
        return 1.1 + _LANE_INCHES * height

    return render(draw, options.heading(key))
