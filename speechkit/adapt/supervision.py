"""What says which states an utterance visits: an alignment, a transcript, or nothing but the model."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np

from speechkit.adapt.speech import group_by_speaker
from speechkit.adapt.vtln.linear_warp import recorded_deviation
from speechkit.features.space import FrameReader, apply_affine
from speechkit.graph.hmm_graph import Graph
from speechkit.io.archive.access import Table
from speechkit.io.archive.entries import Entry
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Posteriors
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import chunked, map_ordered
from speechkit.runtime.progress import track
from speechkit.search.aligner import AlignOptions, expected_occupancy
from speechkit.search.forward_backward import Occupancy

R = TypeVar("R")

_CHUNK = 8192  # frames
_LEAST_SHARE = 0.02  # of the likeliest state's, for a state to count


Supervision: TypeAlias = Callable[[GmmHmm, Frames], Occupancy]
SupervisionSource: TypeAlias = Callable[
    [str, int], Supervision
]  # from an utterance's key and its number of frames


def aligned(path: Occupancy) -> Supervision:
    return lambda *_: path


def transcribed(graph: Graph, options: AlignOptions) -> Supervision:
    """Baum-Welch occupancies."""
    return lambda model, frames: expected_occupancy(model, graph, frames, options)


def unguided(model: GmmHmm, frames: Frames) -> Occupancy:
    """The model as one GMM of all speech and silence: each state weighted by its frames in training."""
    count = len(model.gmms.sizes)
    prior = np.zeros(count) if model.occupancy is None else np.log(model.occupancy + 1)
    parts, lengths = [], []
    for scores in model.scorer.log_likelihoods(frames, np.arange(count)):
        scores += prior
        scores -= scores.max(axis=1, keepdims=True)
        times, pdfs = np.nonzero(scores >= np.log(_LEAST_SHARE))
        weights = np.exp(scores[times, pdfs], dtype=np.float64)
        weights /= np.bincount(times, weights)[times]
        parts.append(Occupancy(times, pdfs, weights, weights))
        lengths.append(len(scores))
    return Occupancy.joined(parts, offsets_of(np.array(lengths)))


def speech_weights(hmms: Hmms, occupancy: Occupancy, silence_weight: float) -> Array:
    return occupancy.weights * np.where(hmms.is_silence[occupancy.pdfs], silence_weight, 1)


@dataclass(frozen=True)
class AdaptationUtterance:
    key: str
    frames: Frames
    guide: Supervision
    deviation: Array | None = None  # by which the frames were divided


@dataclass(frozen=True)
class AdaptationData:
    name: str
    utterances: Sequence[AdaptationUtterance]
    faults: dict[str, UtteranceError] = field(default_factory=dict)  # of utterances that no path explained

    @property
    def deviation(self) -> Array | None:
        return typical_deviation(one.deviation for one in self.utterances)


def guided_reader(
    read: FrameReader, guides: SupervisionSource, *, warped: bool = True
) -> Callable[[Entry], AdaptationUtterance]:
    def load(entry: Entry) -> AdaptationUtterance:
        frames = read(entry)
        guide = guides(entry.key, len(frames))
        return AdaptationUtterance(
            entry.key, frames, guide, recorded_deviation(read.history, entry) if warped else None
        )

    return load


def typical_deviation(deviations: Iterable[Array | None]) -> Array | None:
    known = [np.log(deviation) for deviation in deviations if deviation is not None]
    return np.exp(np.mean(known, axis=0)) if known else None


def in_chunks(utterances: Sequence[AdaptationUtterance]) -> Iterator[list[AdaptationUtterance]]:
    return chunked(utterances, lambda one: len(one.frames), _CHUNK)


def speech_shares(
    speaker: AdaptationData,
    utterances: Sequence[AdaptationUtterance],
    listener: GmmHmm,
    transform: Array,
    silence_weight: float,
) -> tuple[Frames, Posteriors]:
    """The frames end to end, and each Gaussian's share of them once they are through `transform`."""
    frames = np.concatenate([one.frames for one in utterances])
    heard, offsets = (
        apply_affine(transform, frames),
        offsets_of(np.array([len(u.frames) for u in utterances])),
    )
    parts = []
    for one, own in zip(utterances, np.split(heard, offsets[1:-1]), strict=True):
        speaker.faults.pop(one.key, None)
        try:
            parts.append(one.guide(listener, own))
        except UtteranceError as fault:
            speaker.faults[one.key] = fault
            parts.append(Occupancy.empty())
    path = Occupancy.joined(parts, offsets)
    weights = speech_weights(listener.hmms, path, silence_weight)
    used = weights > 0
    return frames, listener.gmms.posteriors(heard, path.times[used], path.pdfs[used], weights[used])


def estimate_speakers(
    estimate: Callable[..., R],
    features: Table,
    load: Callable[[Entry], AdaptationUtterance],
    speakers: Speakers,
    jobs: int,
    failures: FailureCounter,
) -> Iterator[R]:
    """Yield `estimate(speaker, jobs=...)`. A speaker whose every utterance is skipped still comes."""
    groups = group_by_speaker(features, speakers, failures)
    outer, inner = (jobs, 1) if len(groups) >= jobs else (1, jobs)

    def read(name: str) -> AdaptationData:
        utterances, faults = [], {}
        for key in groups[name]:
            try:
                utterances.append(load(features[key]))
            except UtteranceError as fault:
                faults[key] = fault
        return AdaptationData(name, utterances, faults)

    def work(speaker: AdaptationData) -> tuple[R, dict[str, UtteranceError]]:
        return estimate(speaker, jobs=inner), speaker.faults

    results = track(map_ordered(work, map(read, groups), jobs=outer, portable=True), "speakers", len(groups))
    for (found, faults), keys in zip(results, groups.values(), strict=True):
        failures.done += len(keys) - len(faults)
        for key, fault in sorted(faults.items()):
            failures.skip(key, fault)
        yield found
    failures.check()
