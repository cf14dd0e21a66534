"""A fixed run of utterances, as training sees it at one moment. It is the unit of parallel work.

Its frames and its occupancy follow from the examples and a small `Stage`. They are only cached in the store,
so any thread or machine can take any batch, and work that was lost can be done again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from speechkit.features.space import apply_affine, as_square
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
class View:
    """What has been done to the frames: one map for all, and then one for each speaker."""

    version: int = 0
    shared: Array | None = None  # (dim, dimensions before + 1)
    own: Array | None = None  # (speakers, dim, dim + 1)


@dataclass(frozen=True)
class Paths:
    """Where the occupancy comes from: the first alignments under `hmms`, or else the aligner's."""

    version: int = 0
    hmms: Hmms | None = None
    aligner: GmmHmm | None = None
    view: View = field(default_factory=View)  # in which the aligner heard the frames


@dataclass(frozen=True)
class Realigner:
    pronouncer: Pronouncer
    sil_prob: float
    options: AlignOptions
    viterbi: bool


@dataclass(frozen=True)
class Stage:
    store: Store
    realigner: Realigner
    view: View = field(default_factory=View)
    paths: Paths = field(default_factory=Paths)


@dataclass(frozen=True)
class Run:
    number: int
    examples: Sequence[Example]
    speakers: Sequence[int]  # each example's row of `View.own`


class Utterance(NamedTuple):
    example: Example
    frames: Frames
    occupancy: Occupancy


class Batch:
    def __init__(self, run: Run, stage: Stage) -> None:
        self._run, self._stage = run, stage
        self._offsets = offsets_of(np.array([len(example.frames) for example in run.examples]))
        # Not cached_property, whose lock serves all instances at once before Python 3.12.
        self._frames: Frames | None = None
        self._paths: Sequence[Array] | None = None

    def _seen(self, view: View) -> Frames:
        frames = fetch_joined([example.frames for example in self._run.examples])
        if view.own is None:
            return frames if view.shared is None else apply_affine(view.shared, frames)
        seen, first = np.empty((len(frames), view.own.shape[1]), np.float32), 0
        for speaker, utterances in groupby(self._run.speakers):
            end = first + len(list(utterances))
            own = view.own[speaker] if view.shared is None else view.own[speaker] @ as_square(view.shared)
            span = slice(self._offsets[first], self._offsets[end])
            seen[span], first = apply_affine(own, frames[span]), end
        return seen

    @property
    def frames(self) -> Frames:
        view, name = self._stage.view, f"frames-{self._run.number}"
        if self._frames is None:
            if view.shared is None and view.own is None:
                self._frames = self._seen(view)
            else:
                (self._frames,) = self._stage.store.once(name, view.version, lambda: [self._seen(view)])
        return self._frames

    @property
    def first_alignment(self) -> JoinedAlignment:
        states = fetch_joined([example.states for example in self._run.examples])
        return JoinedAlignment(states, offsets=self._offsets)

    def _graph(self, hmms: Hmms, index: int) -> Graph:
        realigner, words = self._stage.realigner, self._run.examples[index].words
        return transcript_graph(words, realigner.pronouncer, hmms, realigner.sil_prob)

    def _realigned(self, model: GmmHmm, frames: Frames) -> tuple[Occupancy, dict[int, str]]:
        """An utterance that fails sits out until the next time."""
        options, graph_of = self._stage.realigner.options, partial(self._graph, model.hmms)
        store, kept = self._stage.store, (f"graphs-{self._run.number}", int(model.hmms.fingerprint, 16))

        def graphs() -> list[Graph]:
            return [graph_of(index) for index in range(len(self._run.examples))]

        if self._stage.realigner.viterbi:
            joined = JoinedGraphs(*store.once(*kept, lambda: JoinedGraphs.of(graphs())))
            return best_occupancy(model, joined, graph_of, frames, self._offsets, options)
        parts, faults = [], {}
        for index, graph in enumerate(store.if_room(*kept, graphs, total_size)):
            own = frames[self._offsets[index] : self._offsets[index + 1]]
            try:
                parts.append(expected_occupancy(model, graph, own, options))
            except UtteranceError as fault:
                faults[index] = str(fault)
                parts.append(Occupancy.empty())
        return Occupancy.joined(parts, self._offsets), faults

    def _find_paths(self) -> list[Array]:
        paths, faults = self._stage.paths, dict[int, str]()
        if paths.aligner is None:
            assert paths.hmms is not None
            found = self.first_alignment.occupancy(paths.hmms)
        else:
            frames = self.frames if paths.view.version == self._stage.view.version else self._seen(paths.view)
            found, faults = self._realigned(paths.aligner, frames)
        reasons = np.array([faults.get(index, "") for index in range(len(self._run.examples))])
        return [found.times, found.pdfs, found.weights, found.arrivals, reasons]

    def _found_paths(self) -> Sequence[Array]:
        if self._paths is None:
            name, version = f"paths-{self._run.number}", self._stage.paths.version
            self._paths = self._stage.store.once(name, version, self._find_paths)
        return self._paths

    @property
    def occupancy(self) -> Occupancy:
        """In order of time."""
        return Occupancy(*self._found_paths()[:-1])

    def faults(self) -> list[tuple[str, str]]:
        """The utterances that the last realignment lost, and why."""
        reasons = self._found_paths()[-1].tolist()
        return [(one.key, why) for one, why in zip(self._run.examples, reasons, strict=True) if why]

    def utterance(self, index: int) -> Utterance:
        """A copy, which does not hold the batch in memory."""
        start, end = self._offsets[index : index + 2]
        own = self.occupancy.only(np.arange(*np.searchsorted(self.occupancy.times, [start, end])))
        frames = self.frames[start:end].copy()
        return Utterance(self._run.examples[index], frames, replace(own, times=own.times - start))

    def speech_sample(self, hmms: Hmms, step: int) -> tuple[Array, Occupancy]:
        """One time in every `step`, and the occupancy of those frames alone, without silence."""
        sample = self.occupancy.only(np.flatnonzero(self.occupancy.times % step == 0))
        sample = sample.only(~hmms.is_silence[sample.pdfs])
        return np.arange(0, self._offsets[-1], step), replace(sample, times=sample.times // step)

    def accumulate(self, model: GmmHmm, *, unadapted: bool = False) -> GmmStats:
        """The unknown word learns from a sample of all speech, in case no word is unknown."""
        twins = self._seen(replace(self._stage.view, own=None)) if unadapted else self.frames
        stats = statistics.accumulate(model.gmms, self.frames, self.occupancy, twins)
        times, sample = self.speech_sample(model.hmms, _POOLED_STEP)
        unknown = np.full_like(sample.pdfs, UNKNOWN_PDF)
        pooled = Occupancy(times[sample.times], unknown, sample.weights, sample.weights / 10)
        statistics.add_frames(stats, model.gmms, self.frames, pooled, twins)
        return stats
