"""Adaptation data: a speaker's frames, and the supervision that says which states they belong to.

Supervision comes from an alignment, from a lattice, from a transcript, or from the model alone.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from speechkit.features.space import apply_affine
from speechkit.graph.hmm_graph import Graph
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Posteriors
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.parallel import chunked
from speechkit.search.aligner import AlignOptions, expected_occupancy
from speechkit.search.forward_backward import Occupancy

_CHUNK = 8192  # frames
_LEAST_POSTERIOR = 0.02  # a state counts if it has this fraction of the likeliest state's posterior


# Gives the state occupancy of an utterance's frames under a model.
Supervision: TypeAlias = Callable[[GmmHmm, Frames], Occupancy]
# Gives the supervision of an utterance from its key and its number of frames.
SupervisionSource: TypeAlias = Callable[[str, int], Supervision]


def aligned(occupancy: Occupancy) -> Supervision:
    """The supervision of a fixed alignment, which gives `occupancy` whatever the model and frames."""
    return lambda *_: occupancy


def transcribed(graph: Graph, options: AlignOptions) -> Supervision:
    """The supervision of a transcript's graph, which gives Baum-Welch occupancies."""
    return lambda model, frames: expected_occupancy(model, graph, frames, options)


def unsupervised(model: GmmHmm, frames: Frames) -> Occupancy:
    """The state posteriors of (time, dim) frames, where nothing is known of the words.

    The model serves as one GMM of all speech and silence, with each state weighted by its frames in training.
    """
    count = len(model.gmms.sizes)
    prior = np.zeros(count) if model.occupancy is None else np.log(model.occupancy + 1)
    parts, lengths = [], []
    for scores in model.scorer.log_likelihoods(frames, np.arange(count)):
        scores += prior
        scores -= scores.max(axis=1, keepdims=True)
        times, pdfs = np.nonzero(scores >= np.log(_LEAST_POSTERIOR))
        weights = np.exp(scores[times, pdfs], dtype=np.float64)
        weights /= np.bincount(times, weights)[times]
        parts.append(Occupancy(times, pdfs, weights, weights))
        lengths.append(len(scores))
    return Occupancy.joined(parts, offsets_of(np.array(lengths)))


def speech_weights(hmms: Hmms, occupancy: Occupancy, silence_weight: float) -> Array:
    """(entries,) The weights of `occupancy`, with those of silence scaled by `silence_weight`."""
    return occupancy.weights * np.where(hmms.is_silence[occupancy.pdfs], silence_weight, 1)


def gaussian_posteriors(
    model: GmmHmm, frames: Frames, occupancy: Occupancy, silence_weight: float
) -> Posteriors:
    """Divide the occupancy of each state among its Gaussians, with silence scaled by `silence_weight`."""
    weights = speech_weights(model.hmms, occupancy, silence_weight)
    used = weights > 0
    return model.gmms.posteriors(frames, occupancy.times[used], occupancy.pdfs[used], weights[used])


@dataclass(frozen=True)
class AdaptationUtterance:
    """One utterance's frames, with their supervision."""

    key: str
    frames: Frames  # (time, dim) unadapted
    supervision: Supervision
    deviation: Array | None = None  # (dim,) what variance normalisation divided the frames by


@dataclass(frozen=True)
class AdaptationData:
    """One speaker's utterances, as every estimator takes them."""

    name: str
    utterances: Sequence[AdaptationUtterance]
    faults: dict[str, UtteranceError] = field(default_factory=dict)  # by key: unreadable, or not alignable

    @property
    def deviation(self) -> Array | None:
        """(dim,) The typical divisor of variance normalisation, or None if there was none."""
        return typical_deviation(utterance.deviation for utterance in self.utterances)

    def _occupancy(self, utterance: AdaptationUtterance, model: GmmHmm, frames: Frames) -> Occupancy | None:
        """The state occupancy of `frames` under the utterance's supervision, or None, noting the fault."""
        self.faults.pop(utterance.key, None)  # a later pass may align what an earlier one could not
        try:
            return utterance.supervision(model, frames)
        except UtteranceError as fault:
            self.faults[utterance.key] = fault
            return None

    def joined(
        self, model: GmmHmm, projection: Array | None = None, transform: Array | None = None
    ) -> tuple[Frames, Occupancy]:
        """The utterances end to end through `projection`, (time, dim), and their occupancy in order of time.

        `transform` is applied only to find the occupancy under `model`. An utterance that cannot be aligned
        is left out.
        """
        parts, occupancies = [np.zeros((0, model.gmms.dim), np.float32)], [Occupancy.empty()]
        for utterance in self.utterances:
            frames = utterance.frames if projection is None else apply_affine(projection, utterance.frames)
            adapted = frames if transform is None else apply_affine(transform, frames)
            if (occupancy := self._occupancy(utterance, model, adapted)) is not None:
                parts.append(frames)
                occupancies.append(occupancy)
        offsets = offsets_of(np.array([len(part) for part in parts]))
        return np.concatenate(parts), Occupancy.joined(occupancies, offsets)

    def posteriors(
        self,
        utterances: Sequence[AdaptationUtterance],
        model: GmmHmm,
        transform: Array,
        silence_weight: float,
    ) -> tuple[Frames, Posteriors]:
        """Some of the utterances end to end, (time, dim), and the posteriors of `model`'s Gaussians.

        The posteriors are those of the frames after `transform`, but the frames come back unadapted.
        """
        frames = np.concatenate([utterance.frames for utterance in utterances])
        adapted = apply_affine(transform, frames)
        offsets = offsets_of(np.array([len(utterance.frames) for utterance in utterances]))
        parts = [
            self._occupancy(utterance, model, part) or Occupancy.empty()
            for utterance, part in zip(utterances, np.split(adapted, offsets[1:-1]), strict=True)
        ]
        return frames, gaussian_posteriors(model, adapted, Occupancy.joined(parts, offsets), silence_weight)


def typical_deviation(deviations: Iterable[Array | None]) -> Array | None:
    """(dim,) The geometric mean of the standard deviations that are known, or None if none is."""
    known = [np.log(deviation) for deviation in deviations if deviation is not None]
    return np.exp(np.mean(known, axis=0)) if known else None


def in_chunks(utterances: Sequence[AdaptationUtterance]) -> Iterator[list[AdaptationUtterance]]:
    """Cut the utterances into runs of a size that does not depend on the number of jobs."""
    return chunked(utterances, lambda utterance: len(utterance.frames), _CHUNK)
