"""The `--write-unknown` option of the tools that read transcripts."""

from collections import Counter

import click

from speechkit.io.text import write_text
from speechkit.search.pronouncer import by_count

write_unknown_option = click.option(
    "--write-unknown", metavar="FILE", help="List the words that the lexicon lacks, as `word count` lines."
)


def write_unknown_words(target: str | None, unknown: Counter[str]) -> None:
    if target is not None:
        with write_text(target) as out:
            out.writelines(f"{word} {count}\n" for word, count in by_count(unknown))
