"""Say what an archive holds, and how it was made."""

import click

from speechkit.cli.command import boolean_option, encoding_option, tool
from speechkit.reports.archive_info import archive_info_lines


@tool("archive-info train.h5")
@click.argument("source", metavar="ARCHIVE")
@boolean_option("--keys", "List each entry instead: its key, shape and attributes, separated by tabs.")
@encoding_option
def archive_info(source: str, keys: bool) -> None:
    """Read all of ARCHIVE, of any kind, and print a summary of it."""
    for line in archive_info_lines(source, keys=keys):
        click.echo(line)
