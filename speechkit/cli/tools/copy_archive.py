"""Copy an archive between a file, a pipe and Kaldi's text form."""

import click

from speechkit.cli.command import tool
from speechkit.cli.console import say
from speechkit.io.archive import create_archive, open_archive
from speechkit.progress import track


@tool("copy-archive train.h5 ark,t:-")
@click.argument("source")
@click.argument("target")
def copy_archive(source: str, target: str) -> None:
    """Copy the archive SOURCE, of any kind, to TARGET.

    Either may be a file, or - for a pipe. TARGET may also be ark,t:FILE or ark,t:- for a Kaldi text table,
    which keeps the numbers but not the attributes.
    """
    done = 0
    with open_archive(source) as archive, create_archive(target, archive.header) as write:
        for entry in track(archive, "entries", archive.count):
            write(entry)
            done += 1
    say(f"done {done}, failed 0")
