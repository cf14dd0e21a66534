"""Draw one utterance of a features archive."""

import click

from speechkit.cli.command import option_group, tool
from speechkit.errors import InputError, OptionError, UtteranceError, first_few
from speechkit.features.archive import frames_of
from speechkit.io.archive import open_table
from speechkit.io.atomic import staged_file
from speechkit.io.text import nfc
from speechkit.scoring.feature_plots import PlotOptions, plot_frames


@tool("""
    plot-archive train.h5 features.png
    plot-archive --style stack --label transform --frames 100:300 weights.h5 weights.png
""")
@click.option("--key", show_default="the first", help="The utterance to draw.")
@option_group("options", PlotOptions)
@click.argument("archive")
@click.argument("png")
def plot_archive(archive: str, png: str, key: str | None, options: PlotOptions) -> None:
    """Draw one utterance of the features ARCHIVE, and write the picture to PNG.

    A stack suits weights, such as the share of each transform in each frame.
    """
    if not png.lower().endswith(".png"):
        raise OptionError(f"PNG is {png}, but must be a file name that ends in .png; check the arguments")
    with open_table(archive, "features") as table:
        if not len(table):
            raise InputError(f"{table.name} holds no utterances; check the step that made it")
        if key is not None and nfc(key) not in table:
            known = first_few((entry.key for entry in table), 3)
            raise InputError(f"{table.name} has no utterance {key}; give --key one such as {known}")
        entry = next(iter(table)) if key is None else table[nfc(key)]
    try:
        picture = plot_frames(frames_of(entry), entry.key, options)
    except UtteranceError as fault:
        raise InputError(f"cannot draw {entry.key} of {table.name}: {fault}") from None
    with staged_file(png) as path:
        path.write_bytes(picture)
