"""Turning one archive of features into another: the shared loop, and the jobs of deltas and splicing."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from speechkit.features.archives.reading import frames_of, open_features
from speechkit.features.archives.speakers import has_speakers_mark, with_speakers_mark
from speechkit.features.context import DeltaOptions, SpliceOptions, add_deltas, splice
from speechkit.features.history import History, Step
from speechkit.io.archive.access import Archive, create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.atomic import Location
from speechkit.runtime.arrays import Frames
from speechkit.runtime.failures import FailureCounter


def rewrite_entries(
    archive: Archive,
    target: Location,
    step: Step,
    change: Callable[[Entry], Entry],
    failures: FailureCounter,
    jobs: int = 1,
) -> None:
    """Write `change(entry)` to `target` for each entry of `archive`, and add `step` to the history."""
    history = History.from_attributes(archive.header.attributes, archive.name).then(step)
    header = with_speakers_mark(history.header(), has_speakers_mark(archive.header))
    with create_archive(target, with_shard_mark(header, archive.shard)) as write:
        for _, entry in failures.map_utterances(change, archive, total=archive.count, jobs=jobs):
            write(entry)


def _rewrite_frames(
    source: str,
    target: Location,
    step: Step,
    change: Callable[[Frames], Frames],
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Write `change(frames)` to `target` for each entry of the archive `source`, with its attributes."""

    def change_entry(entry: Entry) -> Entry:
        return Entry(entry.key, change(frames_of(entry)), entry.attributes)

    with open_features(source, shard, failures) as archive:
        rewrite_entries(archive, target, step, change_entry, failures)


def add_deltas_to_archive(
    source: str, target: Location, options: DeltaOptions, *, shard: Shard | None, failures: FailureCounter
) -> None:
    """Append deltas to the features in the archive `source`, and write them to `target`."""
    _rewrite_frames(source, target, options.step(), partial(add_deltas, **asdict(options)), shard, failures)


def splice_archive(
    source: str, target: Location, options: SpliceOptions, *, shard: Shard | None, failures: FailureCounter
) -> None:
    """Splice each frame in the archive `source` with its neighbours, and write them to `target`."""
    _rewrite_frames(source, target, options.step(), partial(splice, **asdict(options)), shard, failures)
