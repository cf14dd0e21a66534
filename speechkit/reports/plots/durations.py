"""Pictures of durations: figures 3 to 7 of Hirata, Kawabata and Hanazawa (1989)."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from speechkit.adapt.durations.rate import RatePair
from speechkit.io.annotations.ctm import FrameSpan
from speechkit.io.text.layout import visible
from speechkit.reports.plots.style import COLOURS, render
from speechkit.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 99.5  # percent of the phones that the axes reach to


def plot_rate_pairs(stretches: Sequence[RatePair]) -> bytes:
    """A PNG of phone durations at a faster rate against a slower one, with the fitted line (figures 3 to 5).

    The upper panel has the pair of rates that differ most. The lower ones have the slope and the break point
    of every pair, from slower to faster, against its ratio.
    """
    faster = sorted(
        (stretch for stretch in stretches if stretch.ratio <= 1), key=lambda stretch: stretch.ratio
    )
    shown = faster[0]

    def draw(axes: "Axes") -> float:
        grid = axes.figure.add_gridspec(2, 2, height_ratios=(2, 1))
        axes.set_subplotspec(grid[0, :])
        ends = np.array([0, shown.line.break_point, np.percentile(shown.before, _SHOWN)])
        axes.plot(1000 * shown.before, 1000 * shown.after, ".", color="#999999", alpha=0.2, label="phones")
        axes.plot(1000 * shown.lengths, 1000 * shown.medians, color=COLOURS[0], label="median")
        axes.plot(1000 * ends, 1000 * shown.line(ends), "o-", color=COLOURS[1], label="broken line")
        axes.set(
            xlim=(0, 1000 * ends[-1]), ylim=(0, 1000 * ends[-1]), xlabel="slower (ms)", ylabel="faster (ms)"
        )
        axes.legend(frameon=False)
        fitted = np.array(
            [(stretch.ratio, stretch.line.slope, 1000 * stretch.line.break_point) for stretch in faster]
        )
        for column, label in enumerate(("slope a", "break point B (ms)")):
            panel = axes.figure.add_subplot(grid[1, column], xlabel="ratio", ylabel=label)
            panel.plot(fitted[:, 0], fitted[:, 1 + column], "o-", color=COLOURS[1])
        return 7.5

    return render(draw, f"Phone durations at a ratio of {shown.ratio:.2f}")


@dataclass(frozen=True)
class ScoredPath:
    """One alignment of an utterance: its words, its phones, and the score of each frame in its state."""

    words: str
    phones: Sequence[FrameSpan]
    scores: Mapping[str, Array]  # (frames,) log-likelihoods by name: the total, and any parts the model has


def plot_paths(key: str, paths: Sequence[ScoredPath], frame_shift: float) -> bytes:
    """A PNG of the phones and the frame log-likelihoods of alignments of one utterance (figures 6 and 7)."""

    def draw(axes: "Axes") -> float:
        names, step = list(paths[0].scores), 1000 * frame_shift
        grid = axes.figure.add_gridspec(
            1 + len(names), 1, height_ratios=(0.3 * len(paths), *[1] * len(names))
        )
        axes.set_subplotspec(grid[0])
        axes.set(ylim=(len(paths), 0), yticks=[])
        panels = [
            axes.figure.add_subplot(grid[1 + n], sharex=axes, ylabel=name) for n, name in enumerate(names)
        ]
        for row, (path, colour) in enumerate(zip(paths, COLOURS, strict=False)):
            for label, start, end in path.phones:
                axes.vlines(start * step, row, row + 1, color=colour, linewidth=0.8)
                axes.text(
                    (start + end) * step / 2,
                    row + 0.5,
                    visible(label),
                    ha="center",
                    va="center",
                    color=colour,
                )
            for panel, values in zip(panels, path.scores.values(), strict=True):
                times = (np.arange(len(values)) + 0.5) * step
                # Paths mostly agree, and a solid line would hide the one under it.
                panel.plot(times, values, "--" if row else "-", color=colour, linewidth=1)
        for upper in (axes, *panels[:-1]):
            upper.tick_params(labelbottom=False)
        panels[-1].set_xlabel("ms")
        labels = [
            textwrap.shorten(visible(path.words), 80, placeholder="…") or "(no words)" for path in paths
        ]
        axes.figure.legend(panels[0].get_lines(), labels, loc="outside lower left", frameon=False)
        return 2.0 + 1.5 * len(names)

    return render(draw, visible(f"{key}: the log-likelihood of each frame"))
