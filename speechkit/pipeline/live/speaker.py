"""What a stream has learned of its speaker: a running mean and variance, and a transform."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from speechkit.adapt.automatic import AutoEstimator
from speechkit.adapt.linear.fmllr import FmllrStats
from speechkit.adapt.linear.fsmaplr import ClassStats
from speechkit.adapt.transform import SpeakerTransform
from speechkit.features.space import apply_affine
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.neural.network import NetworkHmm
from speechkit.pipeline.live.frames import LiveFeatures, Stretch
from speechkit.pipeline.live.levels import MUTED
from speechkit.runtime.arrays import Array, Frames
from speechkit.search.alignment import Alignment

# Seconds of later speech after which a frame's weight has fallen to 1/e.
_CMVN_MEMORY = 60.0
_ADAPTATION_MEMORY = 300.0
_LEAST_SPEECH = 10.0  # frames, for a transform
_GROWTH = 0.1  # of the statistics, after which the transform is solved for again
_VARIANCE_FLOOR = 1e-10


@dataclass(frozen=True)
class Speaker:
    """A model as it is fitted to the speech so far. Its size is fixed, and older speech fades from it.

    Learning gives a new one, so that it can be tried on an unfinished utterance and then dropped.
    """

    model: GmmHmm | NetworkHmm
    features: LiveFeatures
    estimator: AutoEstimator | None  # None for no adaptation
    heard: int = 0  # frames, without fading
    moments: Array | None = None  # (3, columns) the faded count, sum and sum of squares of each
    stats: ClassStats | None = None
    unsolved: float = 0.0  # frames of `stats` that `transform` has not seen
    transform: SpeakerTransform | None = None

    @cached_property
    def _scaling(self) -> tuple[Array, Array | None]:
        """(dim,) each: the mean to subtract from a frame, and any deviation to divide it by."""
        features = self.features
        if features.cmvn is None or self.moments is None:
            return np.zeros(features.dim), None
        mean, square = self.moments[1:] / self.moments[0]
        deviation = np.resize(np.sqrt(np.maximum(square - mean**2, _VARIANCE_FLOOR)), features.dim)
        return features.whole_mean(mean), deviation if features.cmvn.norm_vars else None

    @cached_property
    def adapted(self) -> GmmHmm | NetworkHmm:
        """The model that scores `for_model`'s frames. With no transform yet, it is the first-pass one."""
        if self.transform is not None and isinstance(self.model, GmmHmm):
            return self.transform.apply_to(self.model)
        return self.model.for_features(self.model.history)

    def normalised(self, frames: Frames) -> Frames:
        """A stretch's (time, dim) frames after the running normalisation."""
        mean, deviation = self._scaling
        return ((frames - mean) / (1.0 if deviation is None else deviation)).astype(np.float32)

    def for_model(self, frames: Frames) -> Frames:
        """A stretch's (time, dim) frames after normalisation and any LDA and STC."""
        projection = (self.transform or self.model).projection
        frames = self.normalised(frames)
        return frames if projection is None else apply_affine(projection, frames)

    def _fading(self, frames: float, memory: float) -> float:
        return float(np.exp(-frames * self.model.history.frame_shift / memory))

    def normalised_by(self, frames: Frames) -> "Speaker":
        """This speaker with a stretch's (time, dim) `frames` in the mean and variance."""
        columns = frames[:, self.features.measured].astype(np.float64)
        moments = np.array([(columns**power).sum(axis=0) for power in range(3)])
        if self.moments is not None:
            moments += self._fading(len(frames), _CMVN_MEMORY) * self.moments
        return replace(self, heard=self.heard + len(frames), moments=moments)

    def adapted_to(self, stretch: Stretch, alignment: Alignment, guide: SpeakerTransform | None) -> "Speaker":
        """This speaker after learning from an aligned stretch. The posteriors are those under `guide`."""
        if self.estimator is None:
            return self
        guided = replace(self, transform=guide)
        assert isinstance(guided.adapted, GmmHmm)
        occupancy = alignment.occupancy(self.model.hmms)
        occupancy = occupancy.only(np.flatnonzero(stretch.levels[occupancy.times] != MUTED))
        frames, scored = self.normalised(stretch.frames), guided.for_model(stretch.frames)
        stats = self.estimator.accumulate(frames, scored, guided.adapted, occupancy)
        added = _count(stats)
        if self.stats is not None:
            kept = self._fading(added, _ADAPTATION_MEMORY)
            faded = (
                (kept * one.count, kept * one.linear, kept * one.quadratic) for one in self.stats.classes
            )
            stats += ClassStats(tuple(FmllrStats(*one) for one in faded))
        if self.unsolved + added < max(_LEAST_SPEECH, _GROWTH * _count(stats)):
            return replace(self, stats=stats, unsolved=self.unsolved + added)
        transform = self.estimator.solve("the speaker", stats, self._scaling[1])
        return replace(self, stats=stats, unsolved=0.0, transform=transform)


def _count(stats: ClassStats) -> float:
    """The frames in all classes, of which silence weighs little."""
    return sum(one.count for one in stats.classes)
