"""Copy an archive between a file, a pipe, and Kaldi's and HTK's formats, or merge shards."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import click

from speechkit.cli.command import counts_failures, encoding_option, switch, tool
from speechkit.cli.sharding import shard_option
from speechkit.corpus.datadir import Segment, read_segments
from speechkit.features.cutting import cut
from speechkit.features.history import History
from speechkit.io.archive.access import Archive, create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.merging import open_merged
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.text.files import input_name, nfc
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.progress import track


class _Piece(NamedTuple):
    key: str
    whole: Entry | None  # None if the archive lacks it


def _pieces(archive: Archive, segments: Mapping[str, Segment]) -> Iterator[_Piece]:
    """In the archive's order, so that a pipe streams."""
    waiting: dict[str, list[str]] = {}
    for key in sorted(segments):
        waiting.setdefault(segments[key].recording, []).append(key)
    for entry in archive:
        yield from (_Piece(key, entry) for key in waiting.pop(nfc(entry.key), ()))
    yield from (_Piece(key, None) for keys in waiting.values() for key in keys)


def _copy_segments(
    source: str, target: str, listing: str, compression: int | None, failures: FailureCounter
) -> None:
    if listing == source == "-":
        raise OptionError("SOURCE and --segments cannot both be standard input; name a file for one")
    if not (segments := read_segments(listing)):
        raise InputError(f"{input_name(listing)} is empty; give it lines of `new-key source-key start end`")
    with (
        open_merged(source, "features") as archive,
        create_archive(target, marked(archive.header, None), compression=compression) as write,
    ):
        history = History.from_attributes(archive.header.attributes)

        def take(piece: _Piece) -> Entry:
            segment = segments[piece.key]
            if fault := segment.fault():
                raise UtteranceError(fault)
            if segment.channel is not None:
                raise UtteranceError("it names a channel, but features have none; remove the fifth column")
            if piece.whole is None:
                raise UtteranceError(f"{archive.name} has no {segment.recording}; mend it in segments")
            return cut(piece.whole, piece.key, segment.start, segment.end, history)

        for _, entry in failures.each(take, _pieces(archive, segments), total=len(segments)):
            write(entry)


@tool("""
    copy-archive train.h5 ark,t:-
    copy-archive --compress train.h5 ark,scp:feats.ark,feats.scp
    copy-archive --segments segments train.h5 words.h5
    copy-archive 'ali.*.h5' ali.h5
""")
@click.argument("source")
@click.argument("target")
@click.option(
    "--segments",
    metavar="FILE",
    help="Copy only these parts of features: lines of `new-key source-key start end`, in seconds. "
    "An end of -1 is the source's.",
)
@switch("--compress", "Compress the matrices of a binary Kaldi table, or HTK files. This loses precision.")
@click.option(
    "--compression-method",
    type=click.IntRange(1, 7),
    default=1,
    help="Kaldi's methods for --compress: 1 is 2 for over 8 rows, and else 3; 2 a byte, scaled by column; "
    "3 two bytes; 4 16-bit integers; 5 a byte; 6 integers from 0 to 255; 7 a byte, from 0 to 1.",
)
@shard_option
@encoding_option
@counts_failures
def copy_archive(
    source: str,
    target: str,
    segments: str | None,
    compress: bool,
    compression_method: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Copy the archive SOURCE, of any kind, to TARGET.

    Either may be a file, - for a pipe, a Kaldi table (ark:, ark,t:, scp:) or htk:DIR. TARGET may be
    ark,scp:FILE.ark,FILE.scp, or ark,scp:FILE.h5,FILE.scp for ESPnet. Kaldi's and HTK's formats keep the
    numbers but not the attributes.

    A pattern in quotes merges all the archives that match it, such as the shards of an array job.
    """
    if compression_method != 1 and not compress:
        raise OptionError("--compression-method serves only --compress; add that, or leave it out")
    compression = compression_method if compress else None
    if segments is not None and shard:
        raise OptionError("--segments does not go with --shard; cut the segments first, and shard those")
    if segments is not None:
        _copy_segments(source, target, segments, compression, failures)
        return
    with (
        open_merged(source, shard=shard) as archive,
        create_archive(target, archive.header, compression=compression) as write,
    ):
        for entry in track(archive, "entries", archive.count):
            write(entry)
            failures.done += 1
