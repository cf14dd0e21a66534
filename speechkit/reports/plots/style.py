"""The colours, fonts and size that every plot shares."""

import io
import logging
import textwrap
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from speechkit.reports.plots.labels import separate_labels
from speechkit.reports.tables import SYNTHETIC_NOTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger(__name__)

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777", "#c9bd1e")
_EAST_ASIAN_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "IPAGothic", "Arial Unicode MS")
_WIDTH = 8.0  # inches
_MOST_HEIGHT = 60.0


def render(draw: Callable[["Axes"], float], title: str, *, synthetic: bool = False) -> bytes:
    """Call `draw` on new axes in the shared style, and return the figure as PNG bytes.

    `draw` returns the height that it needs, in inches. `synthetic` adds a warning that the data is synthetic.
    """
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.font_manager import get_font_names

    settings = {
        "text.parse_math": False,  # a $ in a label is a dollar sign
        "font.family": ["DejaVu Sans", *(name for name in _EAST_ASIAN_FONTS if name in get_font_names())],
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
    }
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure(layout="constrained")
        axes = figure.subplots()
        figure.set_size_inches(_WIDTH, min(draw(axes), _MOST_HEIGHT))
        axes.set_title(textwrap.fill(title, 50, max_lines=2), loc="left")
        if synthetic:
            figure.suptitle(SYNTHETIC_NOTE, color="#b03000", fontsize=10, fontweight="bold")
        separate_labels(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    if any("Glyph" in str(warning.message) for warning in caught):
        log.warning(
            "a plot of %s shows boxes for letters that its font lacks; for Japanese, install Noto Sans CJK",
            title,
        )
    return image.getvalue()
