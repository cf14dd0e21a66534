"""The `--shard` option."""

from collections.abc import Callable

import click

from speechkit.cli.command import Callback
from speechkit.io.archive.shards import Shard


def _shard_option(unit: str) -> Callable[[Callback], Callback]:
    """A decorator that adds `--shard`, whose help says that it divides `unit`."""
    return click.option(
        "--shard",
        metavar="K/N",
        type=Shard.parse,
        help=f"Do only the Kth of N parts of the {unit}, with K from 1. copy-archive merges the parts.",
    )


shard_option = _shard_option("utterances")
speaker_shard_option = _shard_option("speakers")
