"""Reading the examples of each word: the structures of its utterances."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence

from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.structure.model import require_edge_count

log = logging.getLogger(__name__)


def read_word_examples(
    transcripts: Mapping[str, Sequence[str]],
    name: str,
    archive: Archive,
    read: Callable[[Entry], Frames],
    failures: FailureCounter,
    store: Store,
) -> dict[str, list[StoredArray]]:
    """By word, the structures (edges, streams) of its utterances in `archive`, which are kept in `store`.

    Only the utterances in `transcripts` are read, and each different transcript is one word. `name` is that
    of their file.
    """

    def transcribed_entries() -> Iterator[Entry]:
        """Yield the entries that have a transcript. Then count each transcript with no entry as failed."""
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

    stored, edges = {}, 0
    for key, structure in failures.map_utterances(read_labelled, transcribed_entries(), label="reading"):
        edges = edges or len(structure)
        stored[key] = store.keep(
            require_edge_count(structure, edges, key, f"the structures in {archive.name} differ")
        )
    examples: dict[str, list[StoredArray]] = {}
    for key in sorted(stored):
        examples.setdefault(" ".join(transcripts[key]), []).append(stored[key])
    if unlearnt := sorted({" ".join(words) for words in transcripts.values() if words} - examples.keys()):
        log.warning("no utterance of %s could be used, so nothing is learnt of it", first_few(unlearnt))
    return examples
