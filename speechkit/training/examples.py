"""Reading the training set: frames, speakers, transcripts and first alignments."""

import hashlib
from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Self

import numpy as np

from speechkit.adapt.vtln.linear_warp import recorded_deviation
from speechkit.features.history import History
from speechkit.graph.context import PHONE
from speechkit.graph.pronouncer import UNKNOWN_WORD, Pronouncer
from speechkit.graph.silence import SILENCE_LABEL
from speechkit.graph.transcripts import Transcripts
from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.io.text.speakers import Speakers
from speechkit.models.phones import POSITIONS, SILENCE
from speechkit.runtime.arrays import Array, Frames, concatenated_ranges
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import chunked
from speechkit.search.aligner import too_short
from speechkit.search.alignment import Alignment, Alignments

_LEAST_CHUNK = 2_000  # frames
_MOST_CHUNK = 40_000
_CHUNKS = 16
_BOOKKEEPING = 1500  # bytes for each utterance: its key, its speaker and where its arrays are
_PER_WORD = 80  # bytes

# Stored checkpoints hold a hash of this spelling, so it must not change.
_HashedPronunciation = namedtuple("Way", "labels cost")  # type: ignore[name-match]


@dataclass(frozen=True)
class Labels:
    """All that training knows of an utterance besides its frames."""

    key: str
    speaker: str
    words: Sequence[str]
    alignment: Alignment
    deviation: Array | None = None  # by which the frames were divided, if they are to be warped


@dataclass(frozen=True)
class Example:
    """A training utterance, whose arrays may be on disk."""

    key: str
    speaker: str
    words: Sequence[str]
    frames: StoredArray  # (frames, dim)
    states: StoredArray  # of its first alignment
    digest: bytes  # of all that, to tell whether a checkpoint is of the same job
    deviation: Array | None

    @classmethod
    def stored(cls, frames: Frames, labels: Labels, store: Store) -> Self:
        """The example with these frames and labels, whose arrays are put in `store`."""
        states = labels.alignment.frames
        digest = hashlib.sha256(
            ascii((labels.key, labels.speaker, list(labels.words), frames.shape)).encode()
        )
        for array in (frames, states, labels.deviation):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        store.reserve(_BOOKKEEPING + _PER_WORD * len(labels.words))
        arrays = store.keep(frames), store.keep(states)
        return cls(labels.key, labels.speaker, labels.words, *arrays, digest.digest(), labels.deviation)

    @property
    def alignment(self) -> Alignment:
        """The first alignment, from which training starts."""
        return Alignment(fetch(self.states), self.words)


def even_alignment(words: Sequence[str], length: int, pronouncer: Pronouncer, silence: bool) -> Alignment:
    """The flat-start alignment of `words` to `length` frames, which gives each state equal time.

    It takes each word's first pronunciation, with silence at both ends if `silence` is set and that fits. If
    the utterance is too short for those, it takes the shortest pronunciations.
    """
    phones = pronouncer.phones
    pronunciations = [pronouncer.pronunciations(word) or UNKNOWN_WORD for word in words]
    usual = [label for variants in pronunciations for label in variants[0].labels]
    shortest = [
        label
        for variants in pronunciations
        for label in min(variants, key=lambda variant: len(variant.labels)).labels
    ]
    padded = [[SILENCE_LABEL, *usual, SILENCE_LABEL]] if silence else []
    for labels in [*padded, usual, shortest] if words else [[SILENCE_LABEL]]:
        phone, position = np.divmod(np.array(labels) - 1, POSITIONS)
        counts = phones.state_counts[phone]
        if counts.sum() <= length:
            states = np.column_stack(
                [np.repeat(phone, counts), np.repeat(position, counts), concatenated_ranges(0, counts)]
            )
            return Alignment.from_states(
                states, np.diff(np.arange(len(states) + 1) * length // len(states)), words
            )
    raise too_short(length, counts.sum())


@dataclass(frozen=True)
class Labeller:
    """Gives the labels of an utterance from its key and its number of frames.

    Without `alignments`, each utterance gets an even one.
    """

    transcripts: Transcripts
    speakers: Speakers
    pronouncer: Pronouncer
    alignments: Alignments | None
    silence: bool

    def __call__(self, key: str, length: int) -> Labels:
        """The speaker, words and first alignment of the utterance `key`, which has `length` frames."""
        words, speaker = self.transcripts.words_of(key), self.speakers.of(key)
        if self.alignments is None:
            return Labels(key, speaker, words, even_alignment(words, length, self.pronouncer, self.silence))
        return Labels(key, speaker, words, self.alignments.of(key, length))


def load_examples(
    features: Archive,
    read: Callable[[Entry], Frames],
    label: Labeller,
    failures: FailureCounter,
    store: Store,
    *,
    warped: bool = False,
) -> list[Example]:
    """Read and label each usable utterance of `features`, and put its arrays in `store`.

    With `warped`, each example also keeps the deviation that CMVN divided it by, which VTLN needs.
    """
    history = History.from_attributes(features.header.attributes, features.name)

    def load(entry: Entry) -> Example:
        frames = read(entry)
        deviation = recorded_deviation(history, entry) if warped else None
        return Example.stored(frames, replace(label(entry.key, len(frames)), deviation=deviation), store)

    return [
        example
        for _, example in failures.map_utterances(load, features, total=features.count, label="reading")
    ]


def training_set_identity(examples: Sequence[Example], pronouncer: Pronouncer) -> tuple[object, object]:
    """The digests of the examples, and all that training takes from the lexicon, for a checkpoint to hash."""
    words = sorted({word for example in examples for word in example.words})
    spelt = [(word, tuple(starmap(_HashedPronunciation, pronouncer.pronunciations(word)))) for word in words]
    phones = pronouncer.phones
    lexicon = (phones.names, *phones.topology.arrays().values(), phones.whole_word), repr(spelt)
    return sorted(example.digest for example in examples), lexicon


def require_speech(examples: Iterable[Example]) -> None:
    """Raise an InputError if the first alignments hold only silence."""
    if all((example.alignment.frames[:, PHONE] == SILENCE).all() for example in examples):
        raise InputError("the training set holds nothing but silence; check the transcripts and alignments")


def in_chunks(examples: Iterable[Example]) -> list[list[Example]]:
    """Cut the examples into chunks of about equal frames, with each speaker's utterances together.

    The cuts depend on the data alone, so sums over chunks do not depend on the number of jobs.
    """
    ordered = sorted(examples, key=lambda example: (example.speaker, example.key))
    size = min(max(sum(len(example.frames) for example in ordered) // _CHUNKS, _LEAST_CHUNK), _MOST_CHUNK)
    return list(chunked(ordered, lambda example: len(example.frames), size))
