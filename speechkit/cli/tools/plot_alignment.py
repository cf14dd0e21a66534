"""Look into one utterance: its phones' durations, and each frame's score."""

import click

from speechkit.adapt.adaptable import TransformAndDurationOptions
from speechkit.cli.command import encoding_option, option_group, tool
from speechkit.pipeline.archives.plot_alignment import draw_alignments
from speechkit.runtime.errors import OptionError


@tool("plot-alignment --key fash-an251-b --compare pass1.h5 tri.h5 test.h5 forced.h5 error.png")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("alignment_file", metavar="ALIGNMENTS")
@click.argument("png")
@click.option("--key", show_default="the first that is aligned", help="The utterance to draw.")
@click.option(
    "--compare", metavar="ARCHIVE", help="Also draw its path in these alignments, such as a wrong one."
)
@option_group("adaptation", TransformAndDurationOptions)
@encoding_option
def plot_alignment(
    model_file: str,
    features: str,
    alignment_file: str,
    png: str,
    key: str | None,
    compare: str | None,
    adaptation: TransformAndDurationOptions,
) -> None:
    """Print the durations of one utterance's phones in ALIGNMENTS, and draw its frames' scores to PNG.

    A discrete MODEL's scores are also drawn for each codebook (Hirata et al., 1989, table 8, figures 6, 7).
    With --durations, each phone's mean and limits are printed too.
    """
    if not png.lower().endswith(".png"):
        raise OptionError(f"PNG is {png}, but must be a file name that ends in .png; check the arguments")
    alignment_files = [file for file in (alignment_file, compare) if file]
    tables = draw_alignments(model_file, features, alignment_files, png, key=key, adaptation=adaptation)
    click.echo("\n".join(tables), nl=False)
