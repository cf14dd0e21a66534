"""Train word models on structures, with shared edges or their own."""

from typing import Any

import click

from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
)
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.structure.files import train_word_models
from speechkit.structure.training import EdgeOptions


@tool("train-structure data/train/text structures.h5 words.h5")
@click.argument("text")
@click.argument("structures")
@click.argument("model_file", metavar="MODEL")
@option_group("options", EdgeOptions)
@seed_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_structure(**arguments: Any) -> None:
    """Train MODEL on the utterances that TEXT lists, whose STRUCTURES are from compute-structure.

    Each different transcript is one word, and needs no lexicon. k-means ties the words' mean edges, and each
    cluster gets a density (§3.1).
    """
    model = train_word_models(**arguments)
    say(f"{len(model.words)} words of {model.ties.shape[1]} edges, with {len(model.densities)} densities")
