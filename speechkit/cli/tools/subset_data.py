"""Take some of the speakers or utterances of a data directory."""

from pathlib import Path

import click

from speechkit.cli.command import encoding_option, option_group, seed_option, tool
from speechkit.cli.console import say
from speechkit.corpus.subsetting import SubsetOptions, subset_data_dir


@tool("""
    subset-data --fold 1/5 data/train data/held_out
    subset-data --exclude-fold 1/5 data/train data/rest
    subset-data --gender f --per-speaker 3 data/train data/few_women
""")
@click.argument("data")
@click.argument("target", metavar="OUT")
@option_group("options", SubsetOptions)
@seed_option
@encoding_option
def subset_data(data: str, target: str, options: SubsetOptions, seed: int) -> None:
    """Write the part of the data directory DATA that meets every condition to the data directory OUT.

    Lists, gender and folds apply first, then --num-speakers, --per-speaker and --num-utterances.
    Folds are balanced in gender, and depend only on the speakers of DATA. With one seed, a smaller random
    choice lies inside a larger one. Every table is cut to match, and the audio stays where it is.
    """
    speakers = subset_data_dir(Path(data), Path(target), options, seed=seed)
    say(f"{target}: {len(speakers)} utterances, {len(set(speakers.values()))} speakers")
    say(f"done {len(speakers)}, failed 0")
