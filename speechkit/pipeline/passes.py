"""Search, adapt to each speaker, and search again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from speechkit.adapt.automatic import AutoEstimator, AutoOptions
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, aligned
from speechkit.adapt.transform import SpeakerTransform
from speechkit.adapt.vtln.linear_warp import recorded_deviation
from speechkit.features.archive import frames_of
from speechkit.graph.hmm_graph import Graph
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, StoredArray, fetch
from speechkit.models.files import StoredModel
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import AcousticModel
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences
from speechkit.search.decoder import DecodeOptions, decode_frames, warn_if_partial

Search: TypeAlias = Callable[[str, AcousticModel, Frames], Alignment]  # the first argument is the key


def decoding(graph: Graph, options: DecodeOptions) -> Search:
    def decode(key: str, model: AcousticModel, frames: Frames) -> Alignment:
        path = decode_frames(model, graph, frames, options)
        warn_if_partial(key, path)
        return Alignment.from_path(path, graph)

    return decode


class AdaptableModel:
    """A model, for features that were made as its history says."""

    def __init__(self, model: StoredModel) -> None:
        self.model, self.history = model, model.space.history
        self._read = model.space.reader("the features", self.history.header())
        self._unadapted = model.for_features(self.history)

    @cached_property
    def estimator(self) -> AutoEstimator:
        if not isinstance(self.model, GmmHmm):
            raise InputError(f"{self.model.name} has no Gaussians to adapt; give a model from train-gmm")
        return AutoEstimator.for_features(self.model, self.history, "the model's features", AutoOptions())

    def hear(self, entry: Entry, voice: SpeakerTransform | None) -> tuple[AcousticModel, Frames]:
        if voice is None or not voice.frames or not isinstance(self.model, GmmHmm):
            return self._unadapted, self._read(entry)
        return voice.heard(self.model, frames_of(entry))

    def result(self, entry: Entry, voice: SpeakerTransform | None, search: Search) -> Result:
        model, frames = self.hear(entry, voice)
        return with_confidences(model, frames, search(entry.key, model, frames), self.history.clock(entry))

    def adapt(
        self, speaker: str, speech: Iterable[tuple[Entry, Alignment]], jobs: int = 1
    ) -> SpeakerTransform:
        utterances = [
            AdaptationUtterance(
                entry.key,
                frames_of(entry),
                aligned(found.occupancy(self.model.hmms)),
                recorded_deviation(self.history, entry) if self.estimator.warps else None,
            )
            for entry, found in speech
        ]
        return self.estimator(AdaptationData(speaker, utterances), jobs=jobs)


def first_pass(
    ear: AdaptableModel, utterances: Sequence[UtteranceFeatures], search: Search, jobs: int
) -> Iterator[tuple[UtteranceFeatures, Alignment]]:
    """An utterance that fails is left out without a word, since it gets another chance."""

    def attempt(one: UtteranceFeatures) -> tuple[UtteranceFeatures, Alignment | None]:
        try:
            return one, search(one.key, *ear.hear(one.entry, None))
        except UtteranceError:
            return one, None

    found = track(map_ordered(attempt, utterances, jobs=jobs), "first pass", len(utterances))
    return ((one, alignment) for one, alignment in found if alignment is not None)


def _stored(voice: SpeakerTransform, store: Store) -> Callable[[], SpeakerTransform]:
    """Where each utterance is its own speaker, the voices are as large as the speech."""
    transforms = store.keep(np.ascontiguousarray(voice.transforms))
    front = None if voice.front is None else store.keep(np.ascontiguousarray(voice.front))
    rest = replace(voice, transforms=np.empty(0), front=None)
    return lambda: replace(rest, transforms=fetch(transforms), front=None if front is None else fetch(front))


def _voices(
    ear: AdaptableModel, utterances: Sequence[UtteranceFeatures], search: Search, store: Store, jobs: int
) -> dict[str, Callable[[], SpeakerTransform]]:
    groups: dict[str, list[tuple[UtteranceFeatures, StoredArray]]] = {}
    for one, alignment in first_pass(ear, utterances, search, jobs):
        groups.setdefault(one.speaker, []).append((one, store.keep(alignment.frames)))
    outer, inner = (jobs, 1) if len(groups) >= jobs else (1, jobs)

    def adapt(speaker: str) -> SpeakerTransform:
        return ear.adapt(speaker, ((one.entry, Alignment(fetch(own))) for one, own in groups[speaker]), inner)

    voices = track(map_ordered(adapt, groups, jobs=outer), "speakers", len(groups))
    return {voice.speaker: _stored(voice, store) for voice in voices}


def both_passes(
    ear: AdaptableModel,
    utterances: Sequence[UtteranceFeatures],
    search: Search,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    *,
    adapt: bool,
) -> Iterator[tuple[str, Result]]:
    """Without `adapt`, or Gaussians to adapt, there is one pass.

    `failures` has counted the utterances once, with their features.
    """
    voices = _voices(ear, utterances, search, store, jobs) if adapt and isinstance(ear.model, GmmHmm) else {}
    failures.done -= len(utterances)

    def work(one: UtteranceFeatures) -> Result:
        return ear.result(one.entry, voices[one.speaker]() if one.speaker in voices else None, search)

    return failures.each(work, utterances, total=len(utterances), jobs=jobs)
