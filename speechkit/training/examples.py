"""The training set in memory: frames, transcripts and first alignments, in fixed chunks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from speechkit.arrays import Array, Frames, offsets_of, ranges
from speechkit.features.archive import Space, frames_of
from speechkit.features.history import History
from speechkit.io.archive import Archive
from speechkit.io.entries import Entry
from speechkit.models.phones import POSITIONS
from speechkit.parallel import chunked
from speechkit.search.aligner import too_short
from speechkit.search.alignment import Alignment, Alignments
from speechkit.search.pronouncer import UNKNOWN_WORD, Pronouncer
from speechkit.search.silence import SILENCE_LABEL
from speechkit.search.transcripts import Transcripts
from speechkit.tally import Tally

_LEAST_CHUNK = 2_000  # frames
_MOST_CHUNK = 40_000
_CHUNKS = 16


@dataclass(frozen=True)
class Example:
    key: str
    frames: Frames
    words: Sequence[str]
    alignment: Alignment


@dataclass(frozen=True)
class Chunk:
    """The unit of parallel work."""

    examples: list[Example]  # whose frames are views of the chunk's
    frames: Frames

    @cached_property
    def offsets(self) -> Array:
        return offsets_of(np.array([len(example.frames) for example in self.examples]))


def even_alignment(words: Sequence[str], length: int, pronouncer: Pronouncer, silence: bool) -> Alignment:
    """Equal time for each state of the words' first pronunciations, with silence at each end if it fits."""
    phones = pronouncer.phones
    ways = [pronouncer.ways(word) or UNKNOWN_WORD for word in words]
    usual = [label for way in ways for label in way[0].labels]
    shortest = [label for way in ways for label in min(way, key=lambda one: len(one.labels)).labels]
    padded = [[SILENCE_LABEL, *usual, SILENCE_LABEL]] if silence else []
    for labels in [*padded, usual, shortest] if words else [[SILENCE_LABEL]]:
        phone, position = np.divmod(np.array(labels) - 1, POSITIONS)
        counts = phones.state_counts[phone]
        if counts.sum() <= length:
            states = np.column_stack(
                [np.repeat(phone, counts), np.repeat(position, counts), ranges(0, counts)]
            )
            return Alignment.from_states(
                states, np.diff(np.arange(len(states) + 1) * length // len(states)), words
            )
    raise too_short(length, counts.sum())


def load_examples(
    features: Archive,
    transcripts: Transcripts,
    pronouncer: Pronouncer,
    alignments: Alignments | None,
    tally: Tally,
    *,
    silence: bool,
) -> list[Chunk]:
    """Without `alignments`, each utterance starts from an even one."""
    history = History.from_attributes(features.header.attributes)
    read = None

    def load(entry: Entry) -> Example:
        nonlocal read
        if read is None:
            first = Space(history, frames_of(entry).shape[1], f"its own first utterance, {entry.key}")
            read = first.reader(features.name, features.header)
        frames, words = read(entry), transcripts.of(entry.key)
        if alignments is None:
            return Example(entry.key, frames, words, even_alignment(words, len(frames), pronouncer, silence))
        return Example(entry.key, frames, words, alignments.of(entry.key, len(frames)))

    loaded = dict(tally.each(load, features, total=features.count, label="reading"))
    size = min(max(sum(len(one.frames) for one in loaded.values()) // _CHUNKS, _LEAST_CHUNK), _MOST_CHUNK)
    in_order = (loaded.pop(key) for key in sorted(loaded))
    return [joined(examples) for examples in chunked(in_order, lambda one: len(one.frames), size)]


def joined(examples: list[Example]) -> Chunk:
    frames = np.concatenate([example.frames for example in examples])
    views = np.split(frames, np.cumsum([len(example.frames) for example in examples])[:-1])
    return Chunk([replace(one, frames=view) for one, view in zip(examples, views, strict=True)], frames)
