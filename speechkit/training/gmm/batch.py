"""A batch is a fixed chunk of utterances in one pass of training. It is the unit of parallel work.

Its frames and its occupancy follow from the examples and a small `PassSetup`. They are only cached in the
store, so any thread or machine can take any batch, and work that was lost can be done again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from speechkit.features.space import apply_affine, as_homogeneous
from speechkit.graph.hmm_graph import Graph, total_size
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.store import Store, fetch_joined
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import Hmms
from speechkit.models.tree import UNKNOWN_PDF
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.search.aligner import AlignOptions, best_occupancy, expected_occupancy
from speechkit.search.alignment import JoinedAlignment
from speechkit.search.banded import JoinedGraphs
from speechkit.search.forward_backward import Occupancy
from speechkit.training.examples import Example
from speechkit.training.gmm import statistics
from speechkit.training.gmm.statistics import GmmStats

_POOLED_STEP = 23  # the unknown word also learns from one frame of speech in this many


@dataclass(frozen=True)
class FrameTransforms:
    """The affine maps [A b] that the frames go through: one for all frames, and then one for each speaker."""

    version: int = 0  # rises with each change, so that cached frames are made again
    shared: Array | None = None  # (dim, dimensions before + 1)
    per_speaker: Array | None = None  # (speakers, dim, dim + 1)


@dataclass(frozen=True)
class AlignmentSource:
    """Where the occupancy comes from: realignment with `aligner`, or else the first alignments and `hmms`."""

    version: int = 0  # rises with each change, so that the cached occupancy is made again
    hmms: Hmms | None = None
    aligner: GmmHmm | None = None
    transforms: FrameTransforms = field(default_factory=FrameTransforms)  # of the frames that it aligns


@dataclass(frozen=True)
class Realigner:
    """How transcripts are aligned during training: by Viterbi, or else by forward-backward."""

    pronouncer: Pronouncer
    sil_prob: float
    options: AlignOptions
    viterbi: bool


@dataclass(frozen=True)
class PassSetup:
    """All that a batch needs besides its examples. It is the same for every batch of a pass."""

    store: Store
    realigner: Realigner
    transforms: FrameTransforms = field(default_factory=FrameTransforms)
    alignments: AlignmentSource = field(default_factory=AlignmentSource)


@dataclass(frozen=True)
class ExampleChunk:
    """The examples of one batch, which are the same in every pass."""

    number: int
    examples: Sequence[Example]
    speakers: Sequence[int]  # each example's row of `FrameTransforms.per_speaker`


class TrainingUtterance(NamedTuple):
    """An example with its transformed frames and its occupancy in the current pass."""

    example: Example
    frames: Frames
    occupancy: Occupancy


class Batch:
    """The frames and the occupancy of one chunk in one pass, with its utterances end to end."""

    def __init__(self, chunk: ExampleChunk, setup: PassSetup) -> None:
        self._chunk, self._setup = chunk, setup
        self._offsets = offsets_of(np.array([len(example.frames) for example in chunk.examples]))
        # Not cached_property, whose lock serves all instances at once before Python 3.12.
        self._frames: Frames | None = None
        self._aligned: Sequence[Array] | None = None

    def _transformed(self, transforms: FrameTransforms) -> Frames:
        """(frames, dim) The examples' frames after `transforms`."""
        frames = fetch_joined([example.frames for example in self._chunk.examples])
        shared, per_speaker = transforms.shared, transforms.per_speaker
        if per_speaker is None:
            return frames if shared is None else apply_affine(shared, frames)
        adapted, first = np.empty((len(frames), per_speaker.shape[1]), np.float32), 0
        for speaker, utterances in groupby(self._chunk.speakers):
            end = first + len(list(utterances))
            matrix = per_speaker[speaker] if shared is None else per_speaker[speaker] @ as_homogeneous(shared)
            span = slice(self._offsets[first], self._offsets[end])
            adapted[span], first = apply_affine(matrix, frames[span]), end
        return adapted

    @property
    def frames(self) -> Frames:
        """(frames, dim) The frames after the transforms of this pass."""
        transforms, name = self._setup.transforms, f"frames-{self._chunk.number}"
        if self._frames is None:
            if transforms.shared is None and transforms.per_speaker is None:
                # Joined anew in each pass, since caching them would hold every frame twice.
                self._frames = self._transformed(transforms)
            else:
                (self._frames,) = self._setup.store.cached(
                    name, transforms.version, lambda: [self._transformed(transforms)]
                )
        return self._frames

    @property
    def first_alignment(self) -> JoinedAlignment:
        """The alignments that training started from."""
        states = fetch_joined([example.states for example in self._chunk.examples])
        return JoinedAlignment(states, offsets=self._offsets)

    def _graph(self, hmms: Hmms, index: int) -> Graph:
        realigner, words = self._setup.realigner, self._chunk.examples[index].words
        return transcript_graph(words, realigner.pronouncer, hmms, realigner.sil_prob)

    def _realigned(self, model: GmmHmm, frames: Frames) -> tuple[Occupancy, dict[int, str]]:
        """The occupancy of `frames` under `model`, and by its index the reason why any utterance failed.

        Such an utterance has no occupancy until the next realignment.
        """
        options, graph_of = self._setup.realigner.options, partial(self._graph, model.hmms)
        store, name = self._setup.store, f"graphs-{self._chunk.number}"
        version = int(model.hmms.fingerprint, 16)

        def graphs() -> list[Graph]:
            return [graph_of(index) for index in range(len(self._chunk.examples))]

        if self._setup.realigner.viterbi:
            joined = JoinedGraphs(*store.cached(name, version, lambda: JoinedGraphs.of(graphs())))
            return best_occupancy(model, joined, graph_of, frames, self._offsets, options)
        parts, faults = [], {}
        for index, graph in enumerate(store.cached_in_memory(name, version, graphs, total_size)):
            utterance = frames[self._offsets[index] : self._offsets[index + 1]]
            try:
                parts.append(expected_occupancy(model, graph, utterance, options))
            except UtteranceError as fault:
                faults[index] = str(fault)
                parts.append(Occupancy.empty())
        return Occupancy.joined(parts, self._offsets), faults

    def _align(self) -> list[Array]:
        """The four arrays of the occupancy, and then the reason why each utterance failed, or ""."""
        source, faults = self._setup.alignments, dict[int, str]()
        if source.aligner is None:
            assert source.hmms is not None
            occupancy = self.first_alignment.occupancy(source.hmms)
        else:
            is_current = source.transforms.version == self._setup.transforms.version
            frames = self.frames if is_current else self._transformed(source.transforms)
            occupancy, faults = self._realigned(source.aligner, frames)
        reasons = np.array([faults.get(index, "") for index in range(len(self._chunk.examples))])
        return [occupancy.times, occupancy.pdfs, occupancy.weights, occupancy.arrivals, reasons]

    def _cached_alignment(self) -> Sequence[Array]:
        """The arrays of the batch's occupancy, from the store if it was aligned before."""
        if self._aligned is None:
            name, version = f"occupancy-{self._chunk.number}", self._setup.alignments.version
            self._aligned = self._setup.store.cached(name, version, self._align)
        return self._aligned

    @property
    def occupancy(self) -> Occupancy:
        """The posterior of each pdf at each frame, in order of time."""
        return Occupancy(*self._cached_alignment()[:-1])

    def faults(self) -> list[tuple[str, str]]:
        """The key of each utterance that failed the last realignment, and the reason."""
        pairs = zip(self._chunk.examples, self._cached_alignment()[-1].tolist(), strict=True)
        return [(example.key, reason) for example, reason in pairs if reason]

    def utterance(self, index: int) -> TrainingUtterance:
        """The utterance at `index` in the batch. It is a copy, which does not hold the batch in memory."""
        start, end = self._offsets[index : index + 2]
        occupancy = self.occupancy.only(np.arange(*np.searchsorted(self.occupancy.times, [start, end])))
        occupancy = replace(occupancy, times=occupancy.times - start)
        return TrainingUtterance(self._chunk.examples[index], self.frames[start:end].copy(), occupancy)

    def speech_sample(self, hmms: Hmms, step: int) -> tuple[Array, Occupancy]:
        """The indices of every `step`th frame, and the occupancy of `frames[indices]` without silence."""
        sample = self.occupancy.only(np.flatnonzero(self.occupancy.times % step == 0))
        sample = sample.only(~hmms.is_silence[sample.pdfs])
        return np.arange(0, self._offsets[-1], step), replace(sample, times=sample.times // step)

    def accumulate(self, model: GmmHmm) -> GmmStats:
        """The statistics of this batch for one EM update of `model`."""
        return self._accumulate(model, self.frames)

    def accumulate_unadapted(self, model: GmmHmm) -> GmmStats:
        """The statistics of the frames before the speakers' transforms, with the posteriors after them."""
        return self._accumulate(model, self._transformed(replace(self._setup.transforms, per_speaker=None)))

    def _accumulate(self, model: GmmHmm, moment_frames: Frames) -> GmmStats:
        """The statistics of `moment_frames`, under the posteriors that the batch's own frames give."""
        stats = statistics.accumulate(model.gmms, self.frames, self.occupancy, moment_frames)
        # The unknown word learns from a sample of all speech, in case no word is unknown.
        times, sample = self.speech_sample(model.hmms, _POOLED_STEP)
        unknown = np.full_like(sample.pdfs, UNKNOWN_PDF)
        pooled = Occupancy(times[sample.times], unknown, sample.weights, sample.weights / 10)
        statistics.add_frames(stats, model.gmms, self.frames, pooled, moment_frames)
        return stats
