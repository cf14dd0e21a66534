"""Append time derivatives to features."""

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archives.rewriting import add_deltas_to_archive
from speechkit.features.context import DeltaOptions
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("add-deltas normalised.h5 train.h5")
@click.argument("source")
@click.argument("target")
@option_group("options", DeltaOptions)
@shard_option
@counts_failures
def add_deltas(
    source: str, target: str, options: DeltaOptions, shard: Shard | None, failures: FailureCounter
) -> None:
    """Append deltas to the features in SOURCE, and write them to TARGET.

    The delta at frame t is sum(n x[t+n]) / sum(n^2), for n from -W to W, where W is --delta-window.
    Beyond either end of an utterance, the end frame repeats.
    """
    add_deltas_to_archive(source, target, options, shard=shard, failures=failures)
