"""Pictures of alignments, warps and transforms."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from speechkit.io.annotations.ctm import FrameSpan
from speechkit.io.text.layout import visible
from speechkit.reports.plots.labels import shortened
from speechkit.reports.plots.style import COLOURS, render
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_SECONDS = 3.0
_MOST_ROWS = 20
_ROW_INCHES = 7.0
_LETTER_INCHES = 0.075
_MOST_NAMES = 60
_LONGEST_NAME = 30
_MOST_ACROSS = 3


def plot_tiers(
    words: Sequence[FrameSpan], phones: Sequence[FrameSpan], span: range, frame_shift: float, title: str
) -> bytes:
    """A PNG of words above phones for the frames in `span`, wrapped into rows of a few seconds."""
    rows = math.ceil(len(span) * frame_shift / _ROW_SECONDS)
    if rows > _MOST_ROWS:
        raise UtteranceError(
            f"it has {len(span)} frames, and a picture shows {_MOST_ROWS * _ROW_SECONDS:g} s; "
            "choose a part with --frames"
        )
    width = len(span) if rows == 1 else math.ceil(_ROW_SECONDS / frame_shift)
    starts = span[::width]

    def draw(axes: "Axes") -> float:
        origin = 0 if rows > 1 else span.start
        for row, first in enumerate(starts):
            for segments, top, colour in ((words, row, COLOURS[1]), (phones, row + 0.42, COLOURS[4])):
                for label, start, end in segments:
                    if (start := max(start, first)) >= (end := min(end, first + width, span.stop)):
                        continue
                    left, length = (origin + start - first) * frame_shift, (end - start) * frame_shift
                    axes.barh(top, length, 0.42, left, align="edge", color=colour, edgecolor="white")
                    upright = len(label) * _LETTER_INCHES > (end - start) / width * _ROW_INCHES
                    style = {"rotation": 90, "fontsize": 6} if upright else {"fontsize": 8}
                    place = left + length / 2, top + 0.21
                    axes.text(*place, visible(label), style, ha="center", va="center", clip_on=True)
        axes.set(xlim=(origin * frame_shift, (origin + width) * frame_shift), ylim=(len(starts) - 0.1, -0.05))
        if rows == 1:
            axes.set_yticks([0.21, 0.63], ["words", "phones"])
        else:
            axes.set_yticks(np.arange(len(starts)) + 0.42, [f"{first * frame_shift:g} s" for first in starts])
        axes.set_xlabel("seconds" if rows == 1 else "seconds from the start of the row")
        return 0.9 + 1.1 * len(starts)

    return render(draw, title)


def plot_warps(warps: Mapping[str, float], title: str) -> bytes:
    """A PNG with a dot for each speaker's warp ν, sorted with the least at the top."""
    names = sorted(warps, key=warps.__getitem__)
    factors, rows = [warps[name] for name in names], np.arange(1, len(names) + 1)

    def draw(axes: "Axes") -> float:
        axes.axvline(1, color="#777777", linewidth=1)
        axes.plot(factors, rows, "o", color=COLOURS[0], markersize=6 if len(names) <= _MOST_NAMES else 2)
        axes.set(xlabel="warp ν", ylim=(len(names) + 0.7, 0.3))
        axes.grid(color="#e5e5e5")
        if len(names) > _MOST_NAMES:
            axes.set_ylabel("speakers, in order of ν")
            return 4.5
        short = shortened(names, _LONGEST_NAME)
        axes.set_yticks(rows, [visible(short[name]) for name in names])
        return 1.2 + 0.2 * len(names)

    return render(draw, title)


def plot_matrices(transforms: Array, title: str) -> bytes:
    """A PNG of (classes, dim, dim + 1) affine transforms [A b], with one heat map for each class.

    The range of the colours is that of A, since b can be far larger.
    """
    count, dim, _ = transforms.shape
    across = count if count <= _MOST_ACROSS else math.ceil(math.sqrt(count))
    down, pitch = math.ceil(count / across), 1.2 * (dim + 1)
    colour_limit = float(np.abs(transforms[:, :, :-1]).max()) or 1.0

    def draw(axes: "Axes") -> float:
        for number, matrix in enumerate(transforms):
            top, left = (pitch * place - 0.5 for place in divmod(number, across))
            extent = (left, left + dim + 1, top + dim, top)
            image = axes.imshow(
                matrix, "RdBu_r", vmin=-colour_limit, vmax=colour_limit, extent=extent, interpolation="none"
            )
            axes.vlines(left + dim, top, top + dim, color="#777777", linewidth=0.5)
            if count > 1:
                axes.text(left, top, f"class {number}", va="bottom", fontsize=9 if across < 6 else 5)
        clipped = np.abs(transforms).max() > colour_limit
        axes.figure.colorbar(image, ax=axes, pad=0.02, label="[A b]", extend="both" if clipped else "neither")
        if count == 1:
            axes.locator_params(integer=True)
            axes.set(xlabel="input dimension, then the offset b", ylabel="output dimension")
        else:
            axes.set(
                xlim=(-0.5, pitch * (across - 1) + dim + 0.5), ylim=(pitch * (down - 1) + dim, -pitch / 8)
            )
            axes.set_axis_off()
        return 0.4 + 6.6 * down / across

    return render(draw, title)
