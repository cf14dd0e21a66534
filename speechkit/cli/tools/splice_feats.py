"""Join each frame of features with its neighbours."""

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.features.archives.rewriting import splice_archive
from speechkit.features.context import SpliceOptions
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
    splice_archive(source, target, options, shard=shard, failures=failures)
