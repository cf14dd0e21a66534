"""Join each frame of features with its neighbours."""

from dataclasses import asdict

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archive import open_features
from speechkit.features.context import SpliceOptions, splice
from speechkit.features.rewriting import rewrite_features
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("splice-feats --left-context 3 --right-context 3 normalised.h5 spliced.h5")
@click.argument("source")
@click.argument("target")
@option_group("options", SpliceOptions)
@shard_option
@counts_failures
def splice_feats(
    source: str, target: str, options: SpliceOptions, shard: Shard | None, failures: FailureCounter
) -> None:
    """Put each frame in SOURCE side by side with its neighbours, earliest first, and write to TARGET.

    Beyond either end of an utterance, the end frame repeats.
    """
    settings = asdict(options)
    with open_features(source, shard, failures) as archive:
        rewrite_features(archive, target, options.step(), lambda _, x: splice(x, **settings), failures)
