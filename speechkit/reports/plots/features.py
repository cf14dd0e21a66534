"""Pictures of one utterance's frames."""

import re
from dataclasses import dataclass, replace
from math import isqrt
from typing import TYPE_CHECKING, Self

import numpy as np

from speechkit.io.text.layout import visible
from speechkit.reports.plots.style import COLOURS, render
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import OptionError, UtteranceError
from speechkit.runtime.options import Options, option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT = 3.4  # inches
_SQUARE_HEIGHT = 7.0  # at which a matrix and its colour bar fill the width
_MOST_AREAS = 20
_ROUNDING = 1e-6  # a weight may fall this far below zero

STYLES = {  # by the kind of archive
    "features": ("image", "stack", "distances"),
    "alignment": ("tiers",),
    "lattice": ("arcs",),
    "transform": ("matrices", "warps"),
}


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    """How plot-archive draws an archive, and which frames of it."""

    style: str | None = option(
        None,
        "For features: image (a heat map), stack (stacked areas, one for each column) or distances (a "
        "structure's distance matrix). For alignments: tiers. For lattices: arcs. For transforms: "
        "matrices or warps.  [default: by the archive]",
        choices=[style for styles in STYLES.values() for style in styles],
    )
    frames: str = option(
        ":", "START:END: draw frames from START, counted from 0, up to but not including END."
    )
    title: str | None = option(None, "Heading of the picture.  [default: the key]")
    label: str = option("dimension", "What the features' columns are called on the axis or in the legend.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bounds() != (0, None) and self.style in ("distances", "matrices", "warps"):
            raise OptionError(f"{self.style} have no frames to choose from; leave --frames out")
        if self.label != PlotOptions.label and self.style not in (None, "image", "stack"):
            raise OptionError(f"{self.style} have no columns to name; leave --label out")

    def for_archive(self, name: str, kind: str, default_style: str) -> Self:
        """These options with a style filled in, or an OptionError if theirs does not suit this `kind`."""
        if self.style not in (None, *STYLES[kind]):
            raise OptionError(
                f"{name} cannot be drawn as {self.style}; use --style {' or '.join(STYLES[kind])}"
            )
        return replace(self, style=self.style or default_style)

    def heading(self, default: str) -> str:
        """The title of the picture: --title if it was given, or else `default`."""
        return visible(default if self.title is None else self.title)

    def span(self, length: int) -> range:
        """The frames that --frames picks from `length` frames. Its END may lie beyond the last."""
        if not (span := range(length)[slice(*self.bounds())]):
            raise UtteranceError(f"it has only {length} frames; start --frames below that")
        return span

    def bounds(self) -> tuple[int, int | None]:
        """The START and END of --frames, where END is None if it was left out."""
        if match := re.fullmatch(r"(\d{0,12}):(\d{0,12})", self.frames):
            start, end = int(match[1] or 0), int(match[2]) if match[2] else None
            if end is None or start < end:
                return start, end
        raise OptionError(
            f"--frames is {self.frames}, but must be START:END in rising order, such as 100:300"
        )


def _draw_image(axes: "Axes", frames: Frames, start: int, label: str) -> None:
    """Draw (time, dim) `frames` as a heat map whose time axis begins at the frame `start`."""
    extent = (start - 0.5, start + len(frames) - 0.5, -0.5, frames.shape[1] - 0.5)
    image = axes.imshow(frames.T, origin="lower", aspect="auto", interpolation="nearest", extent=extent)
    axes.figure.colorbar(image, ax=axes, pad=0.02)
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    axes.set_ylabel(label)


def _draw_stack(axes: "Axes", frames: Frames, start: int, label: str) -> None:
    """Draw (time, dim) weights as stacked areas, on a time axis that begins at the frame `start`."""
    from matplotlib import colormaps

    count = frames.shape[1]
    colours = COLOURS if count <= len(COLOURS) else [colormaps["tab20"](number) for number in range(count)]
    edges = start - 0.5 + np.arange(len(frames) + 1)
    areas = axes.stackplot(
        edges, np.vstack([frames, frames[-1:]]).T, colors=colours, step="post", linewidth=0
    )
    names = [str(number) for number in range(count)]
    axes.legend(
        areas[::-1],
        names[::-1],
        title=label,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + (count > 10),
    )
    axes.margins(0)
    axes.set_ylabel("weight")


def _plot_distances(edges: Frames, title: str) -> bytes:
    """A PNG of a structure's distance matrix, from the (edges, streams) of its upper triangle."""
    states = (1 + isqrt(1 + 8 * len(edges))) // 2
    if states * (states - 1) // 2 != len(edges) or edges.min() < 0:
        raise UtteranceError(
            "its rows are not distances between states; give the output of compute-structure"
        )
    matrix = np.zeros((states, states))
    matrix[np.triu_indices(states, 1)] = edges.mean(axis=1)

    def draw(axes: "Axes") -> float:
        image = axes.imshow(matrix + matrix.T, interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, pad=0.02, label="√distance, mean of the streams")
        axes.locator_params(integer=True)
        axes.set(xlabel="state", ylabel="state")
        return _SQUARE_HEIGHT

    return render(draw, title)


def plot_frames(frames: Frames, key: str, options: PlotOptions) -> bytes:
    """A PNG of the (time, dim) `frames` of the utterance `key`, in the style that `options` names."""
    title = options.heading(key)
    if options.style == "distances":
        return _plot_distances(frames, title)
    span = options.span(len(frames))
    start, shown = span.start, frames[span.start : span.stop]
    if options.style == "stack" and shown.min() < -_ROUNDING:
        raise UtteranceError("it has negative values, which cannot be stacked; use --style image")
    if options.style == "stack" and shown.shape[1] > _MOST_AREAS:
        raise UtteranceError(
            f"it has {shown.shape[1]} columns, and a stack shows {_MOST_AREAS}; use --style image"
        )

    def draw(axes: "Axes") -> float:
        (_draw_stack if options.style == "stack" else _draw_image)(axes, shown, start, visible(options.label))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set_xlabel("frame")
        return _HEIGHT

    return render(draw, title)
