"""Keeping a plot's labels apart, both on the page and in what they say."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from os.path import commonprefix
from typing import TYPE_CHECKING

import numpy as np

from speechkit.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_SHRINK, _SMALLEST = 0.85, 5.0  # the factor of each step, and the least size in points
_GAP = 1.0  # pixels


def shortened(names: Collection[str], most: int) -> dict[str, str]:
    """A label of about `most` characters or fewer for each of `names`. No two names get the same label."""
    groups, half = defaultdict(list), most // 2
    for name in dict.fromkeys(names):
        groups[name if len(name) <= most else f"{name[:half]}…{name[1 - half :]}"].append(name)
    labels: dict[str, str] = {}
    for label, alike in groups.items():
        first = max(0, len(commonprefix(alike)) - 4)  # noqa: RUF071 (characters, not parts of a path)
        telling = [f"{name[: half // 2]}…{name[first : first + half]}…" for name in alike]
        labels |= zip(
            alike,
            [label] if len(alike) == 1 else telling if len({*telling}) == len(alike) else alike,
            strict=True,
        )
    return labels


def overlaps(texts: Sequence["Text"]) -> Array:
    """(texts, texts) Whether two different texts of a figure that has been laid out touch each other."""
    boxes = np.array([text.get_window_extent().extents for text in texts]).reshape(-1, 4)
    begins_before_end = (boxes[:, None, :2] < boxes[None, :, 2:] + _GAP).all(axis=2)
    return begins_before_end & begins_before_end.T & ~np.eye(len(texts), dtype=bool)


def _thin_out(texts: Sequence["Text"]) -> None:
    """Hide each text that touches an earlier one which stays."""
    touching, stays = overlaps(texts), np.ones(len(texts), bool)
    for number, text in enumerate(texts):
        stays[number] = not (touching[number, :number] & stays[:number]).any()
        text.set_visible(bool(stays[number]))


def _shown(texts: Sequence["Text"]) -> list["Text"]:
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def separate_labels(figure: "Figure") -> None:
    """Turn upright and shrink the labels within each panel that collide. Those that still do are left out."""
    figure.draw_without_rendering()
    for axes in figure.axes:
        ticks = [_shown(axes.get_xticklabels()), _shown(axes.get_yticklabels())] if axes.axison else []
        texts = _shown(axes.texts)
        while crowded := [
            text
            for text, is_crowded in zip(texts, overlaps(texts).sum(axis=1), strict=True)
            if is_crowded and float(text.get_fontsize()) > _SMALLEST
        ]:
            for text in crowded:
                text.set_fontsize(max(_SMALLEST, _SHRINK * float(text.get_fontsize())))
                if text.get_horizontalalignment() == "center":
                    text.set_rotation(90)
        for group in (texts, *ticks):
            _thin_out(group)
