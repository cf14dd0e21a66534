"""Append time derivatives to features."""

from dataclasses import asdict

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features import context
from speechkit.features.archive import open_features
from speechkit.features.rewriting import rewrite_features
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("add-deltas normalised.h5 train.h5")
@click.argument("source")
@click.argument("target")
@option_group("options", context.DeltaOptions)
@shard_option
@counts_failures
def add_deltas(
    source: str, target: str, options: context.DeltaOptions, shard: Shard | None, failures: FailureCounter
) -> None:
    """Append deltas to the features in SOURCE, and write them to TARGET.

    The delta at frame t is sum(n x[t+n]) / sum(n^2), for n from -W to W, where W is --delta-window.
    Beyond either end of an utterance, the end frame repeats.
    """
    settings = asdict(options)
    with open_features(source, shard, failures) as archive:
        rewrite_features(
            archive, target, options.step(), lambda _, x: context.add_deltas(x, **settings), failures
        )
