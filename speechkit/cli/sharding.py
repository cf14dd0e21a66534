"""`--shard`, and the inputs of a tool that has it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import click

from speechkit.cli.command import Callback
from speechkit.corpus.datadir import AudioIndex
from speechkit.io.archive.access import Archive, Table, open_archive, open_table
from speechkit.io.archive.shards import Shard, agreed_shard, marked, require_whole_speakers
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.failures import FailureCounter


def _shard_option(unit: str) -> Callable[[Callback], Callback]:
    return click.option(
        "--shard",
        metavar="K/N",
        type=Shard.parse,
        help=f"Do only the Kth of N parts of the {unit}, with K from 1. copy-archive merges the parts.",
    )


shard_option = _shard_option("utterances")
speaker_shard_option = _shard_option("speakers")


@contextmanager
def open_features(source: str, shard: Shard | None, failures: FailureCounter) -> Iterator[Archive]:
    """Outputs must be marked with the archive's `shard`, which may come from the tool before."""
    with open_archive(source, "features") as whole:
        archive = whole.within(shard)
        failures.may_be_empty = archive.shard is not None
        yield archive


@contextmanager
def open_speech(
    source: str, speakers: Speakers, shard: Shard | None, failures: FailureCounter
) -> Iterator[Table]:
    """The features of the shard's speakers. An utterance with no speaker goes by its own key."""
    with open_table(source, "features") as table:
        require_whole_speakers(table.header, table.name, speakers)
        if speakers.table is None:
            shard = agreed_shard(shard, table.header, table.name)
        table.header = marked(table.header, shard)
        if shard:
            owners = speakers.table or {}
            table.narrow(lambda key: shard.holds(owners.get(key, key)))
            failures.may_be_empty = True
        yield table


def audio_within(index: AudioIndex, shard: Shard | None, failures: FailureCounter) -> AudioIndex:
    if shard is None:
        return index
    failures.may_be_empty = True
    return replace(index, segments={key: part for key, part in index.segments.items() if shard.holds(key)})
