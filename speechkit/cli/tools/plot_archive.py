"""Draw features, an alignment, a lattice, warps or transforms."""

import click

from speechkit.cli.command import option_group, tool
from speechkit.reports.plots.drawing import draw_archive
from speechkit.reports.plots.features import PlotOptions


@tool("""
    plot-archive train.h5 features.png
    plot-archive --key fash-an251-b ali.h5 phones.png
    plot-archive warps.h5 warps.png
    plot-archive --style stack --label transform --frames 100:300 weights.h5 weights.png
""")
@click.option("--key", show_default="the first", help="The utterance or speaker to draw.")
@option_group("options", PlotOptions)
@click.argument("archive")
@click.argument("png")
def plot_archive(archive: str, png: str, key: str | None, options: PlotOptions) -> None:
    """Plot the features, alignment, lattice or transforms in ARCHIVE, and write the picture to PNG.

    It shows one utterance's features, or its words and phones; every speaker's warp; or one speaker's
    transforms. Use --style stack for weights, such as the posterior of each transform in each frame.

    Of a lattice it shows the best path, and under it the likeliest other words, with their posteriors.
    """
    draw_archive(archive, png, options, key=key)
