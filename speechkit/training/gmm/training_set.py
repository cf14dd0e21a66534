"""The whole training set, with its current transforms and alignments, and parallel passes over it."""

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from speechkit.features.space import as_homogeneous
from speechkit.io.store import Store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.parallel import Statistics, map_ordered
from speechkit.training.examples import Example, in_chunks
from speechkit.training.gmm.batch import (
    AlignmentSource,
    Batch,
    ExampleChunk,
    FrameTransforms,
    PassSetup,
    Realigner,
    TrainingUtterance,
)

R = TypeVar("R")
S = TypeVar("S", bound=Statistics)

_MOST_TASKS = 1024  # in a pass. Each sends its statistics back, so a larger corpus gets longer tasks.


class _SpeakerSample(NamedTuple):
    """The utterances from which one speaker's transform is estimated."""

    name: str
    places: list[tuple[int, int]]  # the chunk and the index of each utterance


class TrainingSet:
    """The examples in fixed chunks, with the transforms and alignments that the next pass will use.

    A transform is a matrix [A b]. The speakers' transforms are in the order of `speakers`.
    """

    def __init__(self, examples: Sequence[Example], store: Store, realigner: Realigner, jobs: int) -> None:
        chunks = in_chunks(examples)
        self.speakers: Counter[str] = Counter()  # the frames of each
        for example in chain.from_iterable(chunks):
            self.speakers[example.speaker] += len(example.frames)
        rows = {speaker: row for row, speaker in enumerate(self.speakers)}
        self._chunks = [
            ExampleChunk(n, chunk, [rows[example.speaker] for example in chunk])
            for n, chunk in enumerate(chunks)
        ]
        size = -(-len(chunks) // _MOST_TASKS)
        self._tasks = [self._chunks[first : first + size] for first in range(0, len(chunks), size)]
        self.setup, self._jobs = PassSetup(store, realigner), jobs
        store.sync()

    def _set_transforms(self, shared: Array | None, per_speaker: Array | None) -> None:
        """Replace the transforms of the frames: the one for all, and each speaker's."""
        # One order in memory, since the rounding of a matrix product can depend on it.
        maps = (
            None if matrix is None else np.ascontiguousarray(matrix, np.float64)
            for matrix in (shared, per_speaker)
        )
        self.setup = replace(self.setup, transforms=FrameTransforms(self.setup.transforms.version + 1, *maps))

    def project(self, matrix: Array) -> None:
        """Apply `matrix` to all frames, after the present transforms. For adapted frames it is square."""
        shared, per_speaker = self.setup.transforms.shared, self.setup.transforms.per_speaker
        if per_speaker is not None:
            per_speaker = matrix @ as_homogeneous(per_speaker) @ np.linalg.inv(as_homogeneous(matrix))
        self._set_transforms(matrix if shared is None else matrix @ as_homogeneous(shared), per_speaker)

    def unproject(self) -> None:
        """Drop all transforms, the speakers' too."""
        self._set_transforms(None, None)

    def adapt(self, transforms: Array) -> None:
        """Apply `transforms` (speakers, dim, dim + 1) to each speaker's frames, after the present ones."""
        earlier = self.setup.transforms.per_speaker
        self._set_transforms(
            self.setup.transforms.shared,
            transforms if earlier is None else transforms @ as_homogeneous(earlier),
        )

    def unadapt(self) -> None:
        """Drop the speakers' transforms."""
        self._set_transforms(self.setup.transforms.shared, None)

    def use_first_alignments(self, hmms: Hmms) -> None:
        """Go back to the first alignments, with the pdfs that the tree of `hmms` gives them."""
        self.setup = replace(self.setup, alignments=AlignmentSource(self.setup.alignments.version + 1, hmms))

    def realign(self, model: GmmHmm) -> None:
        """Have the next pass align the transcripts with `model`, on the frames as now transformed."""
        source = AlignmentSource(self.setup.alignments.version + 1, model.hmms, model, self.setup.transforms)
        self.setup = replace(self.setup, alignments=source)

    def sum(self, accumulate: Callable[[Batch], S]) -> S:
        """The sum of `accumulate(batch)` over all batches, in order.

        Each result must be a new object, since the sums are made in place.
        """
        setup = self.setup

        def task(chunks: Sequence[ExampleChunk]) -> S:
            return reduce(operator.iadd, (accumulate(Batch(chunk, setup)) for chunk in chunks))

        return reduce(operator.iadd, map_ordered(task, self._tasks, jobs=self._jobs, portable=True))

    def faults(self) -> list[tuple[str, str]]:
        """The key of each utterance that failed the last realignment, and the reason."""
        return self.sum(Batch.faults)

    def each_speaker(
        self, estimate: Callable[[str, Sequence[TrainingUtterance]], R], most_frames: int
    ) -> Iterator[R]:
        """Yield `estimate(speaker, utterances)` for each speaker, in the order of `speakers`.

        It is given every nth utterance, where n leaves about `most_frames` frames or fewer.
        """
        places: dict[str, list[tuple[int, int]]] = {}
        for chunk in self._chunks:
            for index, example in enumerate(chunk.examples):
                places.setdefault(example.speaker, []).append((chunk.number, index))
        by_first_chunk: dict[int, list[_SpeakerSample]] = {}
        for name, speaker_places in places.items():
            sample = speaker_places[:: 1 + self.speakers[name] // most_frames]
            by_first_chunk.setdefault(speaker_places[0][0], []).append(_SpeakerSample(name, sample))
        tasks = (
            (speakers, {chunk: self._chunks[chunk] for speaker in speakers for chunk, _ in speaker.places})
            for speakers in by_first_chunk.values()
        )
        setup = self.setup

        def task(job: tuple[list[_SpeakerSample], dict[int, ExampleChunk]]) -> list[R]:
            """The estimate for each speaker of one job."""
            speakers, chunks = job
            batch = lru_cache(1)(lambda number: Batch(chunks[number], setup))
            return [
                estimate(name, [batch(chunk).utterance(i) for chunk, i in speaker_places])
                for name, speaker_places in speakers
            ]

        return chain.from_iterable(map_ordered(task, tasks, jobs=self._jobs, portable=True))
