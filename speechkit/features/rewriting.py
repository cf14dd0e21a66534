"""The loop of every tool that turns one archive of features into another."""

from collections.abc import Callable

from speechkit.features.archive import frames_of
from speechkit.features.history import History, Step
from speechkit.io.archive.access import Archive, create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import marked
from speechkit.io.atomic import Location
from speechkit.runtime.arrays import Frames
from speechkit.runtime.failures import FailureCounter


def rewrite_features(
    archive: Archive,
    target: Location,
    step: Step,
    change: Callable[[str, Frames], Frames],
    failures: FailureCounter,
) -> None:
    """Write `change(key, frames)` for each entry, with its attributes, and add `step` to the history."""

    def changed(entry: Entry) -> Entry:
        return Entry(entry.key, change(entry.key, frames_of(entry)), entry.attributes)

    rewrite_entries(archive, target, step, changed, failures)


def rewrite_entries(
    archive: Archive,
    target: Location,
    step: Step,
    change: Callable[[Entry], Entry],
    failures: FailureCounter,
    jobs: int = 1,
) -> None:
    """Write `change(entry)` for each entry, and add `step` to the history."""
    history = History.from_attributes(archive.header.attributes).then(step)
    failures.may_be_empty = archive.shard is not None
    with create_archive(target, marked(history.header(), archive.shard)) as write:
        for _, entry in failures.each(change, archive, total=archive.count, jobs=jobs):
            write(entry)
