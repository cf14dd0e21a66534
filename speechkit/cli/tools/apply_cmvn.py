"""Normalise the mean, and optionally the variance, of each speaker's features."""

import click

from speechkit.cli.command import counts_failures, encoding_option, option_group, tool, utt2spk_option
from speechkit.cli.sharding import shard_option
from speechkit.features.archives.normalising import normalise_archive
from speechkit.features.cmvn import (
    CmvnOptions,
)
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("""
    apply-cmvn --utt2spk data/train/utt2spk mfcc.h5 normalised.h5
    apply-cmvn --utt2spk utt2spk --stats-from adaptation.h5 mfcc.h5 normalised.h5
""")
@click.argument("source")
@click.argument("target")
@utt2spk_option
@click.option(
    "--stats-from",
    metavar="ARCHIVE",
    help="Take each speaker's statistics from these features. --utt2spk must cover both archives.",
)
@option_group("options", CmvnOptions)
@shard_option
@encoding_option
@counts_failures
def apply_cmvn(
    source: str,
    target: str,
    utt2spk: str | None,
    stats_from: str | None,
    options: CmvnOptions,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Subtract each speaker's mean from the features in SOURCE, and write them to TARGET.

    Without --stats-from, the statistics come from SOURCE itself. With --utt2spk that takes two passes, so a
    pipe is first spooled to $TMPDIR.
    """
    normalise_archive(
        source, target, options, utt2spk=utt2spk, stats_from=stats_from, shard=shard, failures=failures
    )
