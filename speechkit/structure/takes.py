"""Gathering the structures of each word's utterances."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence

from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.structure.model import with_edges

log = logging.getLogger(__name__)


def read_takes(
    transcripts: Mapping[str, Sequence[str]],
    name: str,
    archive: Archive,
    read: Callable[[Entry], Frames],
    failures: FailureCounter,
    store: Store,
) -> dict[str, list[StoredArray]]:
    """The (edges, streams) of every take of each different transcript. Those choose the utterances."""

    def listed() -> Iterator[Entry]:
        lacking = set(transcripts)
        for entry in archive:
            if entry.key in transcripts:
                lacking.discard(entry.key)
                yield entry
        if len(lacking) == len(transcripts):
            raise InputError(
                f"{archive.name} has none of the utterances in {name} ({first_few(sorted(transcripts), 2)}); "
                "give both for the same speech"
            )
        for key in sorted(lacking):
            failures.skip(
                key, f"{archive.name} has no structure for it; compute one, or take it out of {name}"
            )

    def read_labelled(entry: Entry) -> Frames:
        if not transcripts[entry.key]:
            raise UtteranceError(f"{name} gives it no word; add one")
        return read(entry)

    kept, edges = {}, 0
    for key, structure in failures.each(read_labelled, listed(), label="reading"):
        edges = edges or len(structure)
        kept[key] = store.keep(with_edges(structure, edges, key, f"the structures in {archive.name} differ"))
    takes: dict[str, list[StoredArray]] = {}
    for key in sorted(kept):
        takes.setdefault(" ".join(transcripts[key]), []).append(kept[key])
    if lost := sorted({" ".join(words) for words in transcripts.values() if words} - takes.keys()):
        log.warning("no utterance of %s could be used, so nothing is learnt of it", first_few(lost))
    return takes
