"""Copying an archive whole, or the segments of its features that a listing names."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from speechkit.corpus.datadir import Segment, read_segments
from speechkit.features.archives.cutting import cut_features
from speechkit.features.history import History
from speechkit.io.archive.access import Archive, create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.merging import open_merged
from speechkit.io.archive.shards import with_shard_mark
from speechkit.io.text.files import input_name, nfc
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.progress import track


def copy_entries(archive: Archive, target: str, compression: int | None, failures: FailureCounter) -> None:
    """Copy an open archive to `target`. `compression` is Kaldi's number for a compression method."""
    with create_archive(target, archive.header, compression=compression) as write:
        for entry in track(archive, "entries", archive.count):
            write(entry)
            failures.done += 1
        if failures.failed:
            failures.check()


class _SegmentSource(NamedTuple):
    """A segment's key, and the entry that it is cut from."""

    key: str
    entry: Entry | None  # None if the archive lacks it


def _segment_sources(archive: Archive, segments: Mapping[str, Segment]) -> Iterator[_SegmentSource]:
    """Yield each segment with its entry, in the archive's order so that a pipe streams."""
    waiting: dict[str, list[str]] = {}
    for key in sorted(segments):
        waiting.setdefault(segments[key].recording, []).append(key)
    for entry in archive:
        yield from (_SegmentSource(key, entry) for key in waiting.pop(nfc(entry.key), ()))
    yield from (_SegmentSource(key, None) for keys in waiting.values() for key in keys)


def copy_segments(
    source: str, target: str, listing: str, compression: int | None, failures: FailureCounter
) -> None:
    """Cut each segment of the file `listing` from the features of `source`, and write it to `target`."""
    if listing == source == "-":
        raise OptionError("SOURCE and --segments cannot both be standard input; name a file for one")
    if not (segments := read_segments(listing)):
        raise InputError(f"{input_name(listing)} is empty; give it lines of `new-key source-key start end`")
    with (
        open_merged(source, "features") as archive,
        create_archive(target, with_shard_mark(archive.header, None), compression=compression) as write,
    ):
        history = History.from_attributes(archive.header.attributes, archive.name)

        def cut_segment(item: _SegmentSource) -> Entry:
            segment = segments[item.key]
            if fault := segment.fault():
                raise UtteranceError(fault)
            if segment.channel is not None:
                raise UtteranceError("it names a channel, but features have none; remove the fifth column")
            if item.entry is None:
                raise UtteranceError(f"{archive.name} has no {segment.recording}; mend it in segments")
            return cut_features(item.entry, item.key, segment.start, segment.end, history)

        for _, entry in failures.map_utterances(
            cut_segment, _segment_sources(archive, segments), total=len(segments)
        ):
            write(entry)
