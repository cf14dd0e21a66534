"""Join each speaker's utterances into strings, such as connected digits."""

from pathlib import Path

import click

from speechkit.cli.command import counts_failures, encoding_option, option_group, seed_option, tool
from speechkit.cli.console import say
from speechkit.corpus.augmentation.joining import JoinOptions, join_data_dir
from speechkit.runtime.failures import FailureCounter


@tool("join-data --max-length 7 --pad 0.3 data/train data/train_strings")
@click.argument("data")
@click.argument("target", metavar="OUT")
@option_group("options", JoinOptions)
@seed_option
@encoding_option
@counts_failures
def join_data(data: str, target: str, options: JoinOptions, seed: int, failures: FailureCounter) -> None:
    """Shuffle each speaker's utterances in the data directory DATA, and write them to OUT in strings.

    Each utterance is used once. Pauses hold faint noise, since models fit digital silence badly. OUT
    also gets utt2parts, the utterances of each string.
    """
    say(f"{target}: {join_data_dir(Path(data), Path(target), options, seed, failures)} strings")
