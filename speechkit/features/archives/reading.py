"""Opening an archive of features, or a shard of one, and checking the matrices that come out."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from speechkit.features.archives.speakers import note_forgotten_speakers
from speechkit.io.archive.access import Archive, Table, open_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, require_whole_speakers, resolve_shard, with_shard_mark
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter


def frames_of(entry: Entry) -> Frames:
    """Return an entry's array as contiguous float32 (frames, dim), or raise if it is not usable features.

    Other programs write archives too, so the shape and the values are checked.
    """
    array = entry.array
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise UtteranceError(
            f"it is {array.dtype} of shape {array.shape}; store a matrix of frames by dimensions"
        )
    if array.size == 0:
        raise UtteranceError("it has no frames; remove it, or check its audio")
    frames = np.ascontiguousarray(array, dtype=np.float32)
    if not np.isfinite(frames).all():
        raise UtteranceError("its features hold NaN or infinity; compute them again")
    return frames


def select_shard(whole: Archive, shard: Shard | None, failures: FailureCounter) -> Archive:
    """Return the part of an archive that is in `shard`, and tell `failures` that a shard may be empty."""
    archive = whole.for_shard(shard)
    failures.may_be_empty = archive.shard is not None
    return archive


@contextmanager
def open_features(source: str, shard: Shard | None, failures: FailureCounter) -> Iterator[Archive]:
    """Open the feature archive `source` as a stream of the utterances in `shard`, or of all.

    Mark outputs with the archive's own `shard`, which may come from the tool before this one in a pipe.
    """
    with open_archive(source, "features") as whole:
        yield select_shard(whole, shard, failures)


@contextmanager
def open_speaker_features(
    source: str, speakers: Speakers, shard: Shard | None, failures: FailureCounter
) -> Iterator[Table]:
    """Open the feature archive `source` for random access to the utterances of the speakers in `shard`.

    An utterance with no speaker is sharded by its own key.
    """
    with open_table(source, "features") as table:
        require_whole_speakers(table.header, table.name, speakers)
        if speakers.table is None:
            note_forgotten_speakers(table.header, table.name)
            shard = resolve_shard(shard, table.header, table.name)
        table.header = with_shard_mark(table.header, shard)
        if shard:
            utt2spk = speakers.table or {}
            table.restrict_keys(lambda key: shard.holds(utt2spk.get(key, key)))
            failures.may_be_empty = True
        yield table
