"""Add words to a structure model, from one or more utterances of each."""

from typing import Any

import click

from speechkit.cli.command import boolean_option, counts_failures, encoding_option, tool
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.structure import files


@tool("enroll-words words.h5 data/new/text new.h5 more_words.h5")
@click.argument("model_file", metavar="MODEL")
@click.argument("text")
@click.argument("structures")
@click.argument("target", metavar="OUT")
@boolean_option("--replace", "Forget what MODEL knows of a word that is enrolled again.")
@memory_option
@encoding_option
@counts_failures
def enroll_words(**arguments: Any) -> None:
    """Write to OUT the words of MODEL and those of TEXT, whose utterances are in STRUCTURES.

    Each edge of a new word takes the shared density under which its utterances are likeliest (§3.2). Nothing
    is trained again, so the known words keep their scores.
    """
    model, enrolled = files.enroll_words(**arguments)
    say(f"enrolled {enrolled} words, which makes {len(model.words)}")
