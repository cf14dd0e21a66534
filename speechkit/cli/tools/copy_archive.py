"""Copy an archive between a file, a pipe, and Kaldi's and HTK's formats, or merge shards."""

import click

from speechkit.cli.command import boolean_option, counts_failures, encoding_option, option_group, tool
from speechkit.cli.sharding import shard_option
from speechkit.io.archive.shards import Shard
from speechkit.pipeline.archives.copy_archive import ExchangeOptions, copy_any
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter


@tool("""
    copy-archive train.h5 ark,t:-
    copy-archive --compress train.h5 ark,scp:feats.ark,feats.scp
    copy-archive --segments segments train.h5 words.h5
    copy-archive 'ali.*.h5' ali.h5
    copy-archive --word-symbol-table words.txt 'ark:lat.*.gz' lat.h5
    copy-archive --write-word-symbol-table words.txt lat.h5 ark:lat.1.gz
""")
@click.argument("source")
@click.argument("target")
@click.option(
    "--segments",
    metavar="FILE",
    help="Copy only these parts of features: lines of `new-key source-key start end`, in seconds. "
    "An end of -1 means the end of the source.",
)
@boolean_option(
    "--compress", "Compress the matrices of a binary Kaldi table, or HTK files. This loses precision."
)
@click.option(
    "--compression-method",
    type=click.IntRange(1, 7),
    default=1,
    help="Kaldi's method for --compress. 1: method 2 if there are over 8 rows, and else 3. "
    "2: one byte a value, scaled by column. 3: two bytes a value. 4: 16-bit integers. 5: one byte a value. "
    "6: integers from 0 to 255. 7: one byte a value, from 0 to 1.",
)
@option_group("exchange", ExchangeOptions)
@shard_option
@encoding_option
@counts_failures
def copy_archive(
    source: str,
    target: str,
    segments: str | None,
    compress: bool,
    compression_method: int,
    exchange: ExchangeOptions,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Copy the archive SOURCE, of any kind, to TARGET.

    Either may be a file, - for a pipe, a Kaldi table (ark:, ark,t:, scp:) or htk:DIR. TARGET may be
    ark,scp:FILE.ark,FILE.scp, or ark,scp:FILE.h5,FILE.scp for ESPnet. Kaldi's and HTK's formats keep the
    numbers but not the attributes.

    Lattices are read and written in Kaldi's formats, with a table of words, and htk:DIR writes them as SLF.
    HMM states do not carry over.

    A pattern in quotes merges all the archives that match it, such as the shards of an array job.
    """
    if compression_method != 1 and not compress:
        raise OptionError("--compression-method serves only --compress; add that, or leave it out")
    compression = compression_method if compress else None
    copy_any(source, target, exchange, failures, segments=segments, compression=compression, shard=shard)
