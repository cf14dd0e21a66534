"""The `--write-unknown` option of the tools that read transcripts."""

from collections import Counter
from contextlib import ExitStack

import click

from speechkit.graph.pronouncer import by_count
from speechkit.io.text.files import write_text

write_unknown_option = click.option(
    "--write-unknown", metavar="FILE", help="List the words that the lexicon lacks, as `word count` lines."
)


def write_unknown_words(stack: ExitStack, target: str | None, unknown: Counter[str]) -> None:
    """The file appears when `stack` closes, with the tool's other outputs."""
    if target is not None:
        out = stack.enter_context(write_text(target))
        out.writelines(f"{word} {count}\n" for word, count in by_count(unknown))
