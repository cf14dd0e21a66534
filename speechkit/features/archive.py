"""Feature matrices as they come out of an archive."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from speechkit.io.archive.access import Archive, Table, open_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, agreed_shard, marked, require_whole_speakers
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter


def frames_of(entry: Entry) -> Frames:
    """The entry as a contiguous float32 matrix. Other programs write archives too, so this checks it."""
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
