"""Alignments, and their archive. They name phones and HMM states, never pdfs, so they outlive their model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.graph.context import PDF, PHONE, POSITION, STATE
from speechkit.graph.hmm_graph import Graph
from speechkit.io.annotations.ctm import FrameSpan
from speechkit.io.archive.access import Table, open_table
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.atomic import Location
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE, PhoneSet, Position
from speechkit.models.tree import LEFT, RIGHT
from speechkit.runtime.arrays import Array, offsets_of
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.forward_backward import Occupancy
from speechkit.search.viterbi import Path

STARTS = 3  # the last column, after the phone, position and state


@dataclass(frozen=True)
class Alignment:
    """The HMM state of each frame of one utterance, and its words."""

    frames: Array  # (time, 4) phone, position, state, and 1 on the first frame of each phone
    words: Sequence[str] = ()

    @classmethod
    def from_states(cls, states: Array, lengths: Array, words: Sequence[str] = ()) -> Self:
        """An alignment that visits `states` (visits, 3: phone, position, state) for `lengths` frames each."""
        frames = np.zeros((lengths.sum(), 4), np.int32)
        frames[:, :STARTS] = np.repeat(states, lengths, axis=0)
        frames[offsets_of(lengths)[:-1], STARTS] = states[:, STATE] == 0
        return cls(frames, words)

    @classmethod
    def from_path(cls, path: Path, graph: Graph) -> Self:
        """The alignment of a path that search found in `graph`."""
        return cls.from_states(graph.states[graph.node_state[path.nodes], :PDF], path.lengths, path.words)

    def entry(self, key: str) -> Entry:
        """The alignment as an entry of an archive."""
        return Entry(key, self.frames, {"words": " ".join(self.words)})

    def contexts(self) -> Array:
        """(time, 3) The left phone, right phone and position of each frame."""
        starts = self.frames[:, STARTS]
        phones = np.concatenate([[SILENCE], self.frames[starts == 1, PHONE], [SILENCE]])
        index = np.cumsum(starts)
        return np.column_stack([phones[index - 1], phones[index + 1], self.frames[:, POSITION]])

    def states(self, phones: PhoneSet) -> Array:
        """(time,) Each frame's state, numbered as `PhoneSet.first_state` does."""
        return phones.first_state[self.frames[:, PHONE]] + self.frames[:, STATE]

    def occupancy(self, hmms: Hmms) -> Occupancy:
        """Each frame's pdf in `hmms`, with a weight of 1."""
        as_neighbours = self.frames.copy()
        as_neighbours[:, PHONE] = hmms.as_neighbour(self.frames[:, PHONE], self.frames[:, POSITION])
        pdfs = hmms.tree.pdfs(self.states(hmms.phones), replace(self, frames=as_neighbours).contexts())
        arrivals = (self.frames[:, STARTS] == 1) | (np.diff(self.frames[:, STATE], prepend=0) != 0)
        return Occupancy(
            np.arange(len(pdfs), dtype=np.int32), pdfs, np.ones(len(pdfs)), arrivals.astype(float)
        )

    def _phone_spans(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield the phone, position, first frame and end frame of each phone in turn."""
        starts = np.flatnonzero(self.frames[:, STARTS]).tolist()
        for start, end in zip(starts, [*starts[1:], len(self.frames)], strict=True):
            yield self.frames[start, PHONE], self.frames[start, POSITION], start, end

    def phone_segments(self, phones: PhoneSet, *, pauses: bool = True) -> list[FrameSpan]:
        """The name and frames of each phone. Without `pauses`, silence between words is left out."""
        return [
            FrameSpan(phones.names[phone], start, end)
            for phone, position, start, end in self._phone_spans()
            if pauses or position != Position.NONE
        ]

    def word_segments(self) -> list[FrameSpan]:
        """The spelling and frames of each word."""
        spans: list[list[int]] = []
        for _, position, start, end in self._phone_spans():
            if position in (Position.BEGIN, Position.SINGLE):
                spans.append([start, end])
            elif position != Position.NONE:
                spans[-1][1] = end
        # A path that stops short of the graph's end may have begun a word that it has not yet named.
        return [FrameSpan(word, *span) for word, span in zip(self.words, spans, strict=False)]

    def all_word_segments(self) -> list[FrameSpan]:
        """`word_segments`, and with no frames any word that a partial path has named but not begun."""
        segments, end = self.word_segments(), len(self.frames)
        return segments + [FrameSpan(word, end, end) for word in self.words[len(segments) :]]


@dataclass(frozen=True, kw_only=True)
class JoinedAlignment(Alignment):
    """The alignments of utterances end to end. Each still has silence as the context beyond its ends."""

    offsets: Array  # (utterances + 1,) in frames

    def contexts(self) -> Array:
        """(time, 3) The left phone, right phone and position of each frame, within its utterance."""
        contexts, phone = super().contexts(), np.cumsum(self.frames[:, STARTS])
        for column, ends in ((LEFT, self.offsets[:-1]), (RIGHT, self.offsets[1:] - 1)):
            contexts[np.isin(phone, phone[ends], kind="table"), column] = SILENCE
        return contexts


def alignment_header(phones: PhoneSet, frame_shift: float) -> Header:
    """The header of an archive of alignments to these phones, at `frame_shift` seconds a frame."""
    return Header("alignment", {"frame_shift": frame_shift}, phones.arrays())


def phone_numbers(stored: PhoneSet, archive_name: str, phones: PhoneSet, model_name: str) -> Array:
    """(stored phones,) The number that each phone of an archive has in a model's `phones`, or −1."""
    numbers = np.empty(len(stored), np.int32)
    for number, name in enumerate(stored.names):
        index = number if number < 2 else phones.index(name)
        if index is not None and phones.state_counts[index] != stored.state_counts[number]:
            raise InputError(
                f"{archive_name} does not match {model_name}: {name} has {stored.state_counts[number]} "
                f"states, not {phones.state_counts[index]}; align with a model of the same topology"
            )
        numbers[number] = -1 if index is None else index
    return numbers


class Alignments:
    """An archive of alignments, read by key."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.name = table.name
        self.phones = PhoneSet.load(Bundle(table.name, table.header.attributes, table.header.shared))
        self._renumbered = np.arange(len(self.phones), dtype=np.int32)

    def renumber_for(self, phones: PhoneSet, model_name: str) -> None:
        """From now on, give phones the numbers that they have in another set."""
        self._renumbered = phone_numbers(self.phones, self.name, phones, model_name)
        self._model_name = model_name

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def sorted_keys(self) -> list[str]:
        return self._table.sorted_keys()

    @property
    def frame_shift(self) -> float:
        """The seconds from one frame to the next."""
        shift = self._table.header.attributes.get("frame_shift")
        if not isinstance(shift, float) or not shift > 0:
            raise Bundle(self.name, {}, {}).damaged("frame_shift")
        return shift

    def of(self, key: str, length: int | None = None) -> Alignment:
        """The alignment of an utterance, which must have `length` frames if that is given."""
        if key not in self._table:
            raise UtteranceError(f"{self.name} has no alignment for it; align or decode it first")
        entry = self._table[key]
        if not self._is_sound(entry.array):
            raise UtteranceError(f"its alignment in {self.name} is damaged; make it again")
        if length not in (None, len(entry.array)):
            raise UtteranceError(
                f"it has {length} frames, but {len(entry.array)} in {self.name}; align these same features"
            )
        frames = entry.array.astype(np.int32)
        frames[:, PHONE] = self._renumbered[frames[:, PHONE]]
        if (lacking := frames[:, PHONE] < 0).any():
            raise InputError(
                f"{self.name} does not match {self._model_name}, which lacks the phone "
                f"{self.phones.names[entry.array[lacking.argmax(), PHONE]]}; align with the same lexicon"
            )
        return Alignment(frames, str(entry.attributes.get("words", "")).split())

    def _is_sound(self, frames: Array) -> bool:
        """Whether a stored array is an alignment to the archive's phones."""
        return bool(
            frames.dtype.kind in "iu"
            and frames.shape[1:] == (4,)
            and len(frames)
            and frames.min() >= 0
            and frames[0, STARTS] == 1
            and frames[:, PHONE].max() < len(self.phones)
            and frames[:, POSITION].max() < POSITIONS
            and frames[:, STARTS].max() < 2
            and (frames[:, STATE] < self.phones.state_counts[frames[:, PHONE]]).all()
        )


@contextmanager
def open_alignments(source: Location) -> Iterator[Alignments]:
    """Open the archive of alignments in `source`, to read by key."""
    with open_table(source, "alignment") as table:
        yield Alignments(table)
