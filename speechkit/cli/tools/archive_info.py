"""Say what an archive holds, and how it was made."""

import click

from speechkit.cli.command import encoding_option, switch, tool
from speechkit.io.archive.access import open_archive
from speechkit.reports.archive_summary import describe


@tool("archive-info train.h5")
@click.argument("source", metavar="ARCHIVE")
@switch("--keys", "List each entry instead: its key, shape and attributes, separated by tabs.")
@encoding_option
def archive_info(source: str, keys: bool) -> None:
    """Read all of ARCHIVE, of any kind, and print a summary of it."""
    with open_archive(source) as archive:
        if not keys:
            click.echo("\n".join(f"{name:<12}{value}" for name, value in describe(archive)))
            return
        for entry in archive:
            attributes = [f"{name}={value}" for name, value in sorted(entry.attributes.items())]
            click.echo("\t".join([entry.key, "x".join(map(str, entry.array.shape)), *attributes]))
