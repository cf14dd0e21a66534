"""Join each frame of features with its neighbours."""

from dataclasses import asdict

import click

from speechkit.cli.command import option_group, tallied, tool
from speechkit.cli.sharding import open_features, shard_option
from speechkit.features.context import SpliceOptions, splice
from speechkit.features.rewriting import rewrite_features
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import Tally


@tool("splice-feats --left-context 3 --right-context 3 normalised.h5 spliced.h5")
@click.argument("source")
@click.argument("target")
@option_group("options", SpliceOptions)
@shard_option
@tallied
def splice_feats(source: str, target: str, options: SpliceOptions, shard: Shard | None, tally: Tally) -> None:
    """Put each frame in SOURCE side by side with its neighbours, earliest first, and write to TARGET.

    Beyond either end of an utterance, the end frame repeats.
    """
    settings = asdict(options)
    with open_features(source, shard, tally) as archive:
        rewrite_features(archive, target, options.step(), lambda _, x: splice(x, **settings), tally)
