"""The `--write-unknown` option of the tools that read transcripts."""

import click

write_unknown_option = click.option(
    "--write-unknown", metavar="FILE", help="List the words that the lexicon lacks, as `word count` lines."
)
