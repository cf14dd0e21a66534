"""MLLR with one class: the map μ → A μ + b of every mean under which a speaker's frames are likeliest.

Leggetter and Woodland (1995). Each row of [A b] is a weighted regression of the frames on the means.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.estimate import LinearEstimate
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, in_chunks
from speechkit.features.space import apply_affine
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms, Posteriors
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum


@dataclass(frozen=True, kw_only=True)
class MllrOptions(Options):
    """The structure of the transform, the weight of its prior, and the number of EM passes."""

    mllr_update_type: str = option(
        "block",
        "Which elements of the matrix are free. A block is one order of deltas, or all without deltas.",
        choices=fmllr.STRUCTURES[:-1],
    )
    prior_frames: float = option(
        150.0,
        "Weight of the prior that the transform is the identity, in frames. 0 is plain maximum likelihood.",
        least=0,
        most=1e9,
    )
    passes: int = option(3, "EM passes. Each computes the posteriors again, with the adapted means.", least=1)
    silence_weight: float = option(
        0.1, "Weight of a frame of silence, against 1 for speech.", least=0, most=1
    )


@dataclass(frozen=True)
class MeanStats:
    """Each Gaussian's occupancy, and its sum of frames weighted by its posteriors."""

    occupancy: Array  # (gaussians,)
    sums: Array  # (gaussians, dim)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.occupancy + other.occupancy, self.sums + other.sums)


def accumulate(gmms: Gmms, frames: Frames, posteriors: Posteriors) -> MeanStats:
    """The statistics of (time, dim) frames, given the Gaussians' posteriors."""
    indices = posteriors.gaussians, posteriors.times
    weights = scipy.sparse.csr_array((posteriors.weights, indices), (len(gmms.weights), len(frames)))
    return MeanStats(weights.sum(axis=1), weights @ frames.astype(np.float64))


def _normal_equations(gmms: Gmms, stats: MeanStats) -> tuple[Array, Array]:
    """Gᵢ (dim, dim + 1, dim + 1) and kᵢ (dim, dim + 1), for the change of each row from the identity."""
    used = np.flatnonzero(stats.occupancy)
    means, count = gmms.means[used].astype(np.float64), stats.occupancy[used, None]
    extended, precisions = np.column_stack([means, np.ones(len(used))]), 1 / gmms.variances[used]
    grams = np.array([(extended.T * weights) @ extended for weights in (count * precisions).T])
    return grams, ((stats.sums[used] - count * means) * precisions).T @ extended


def solve(gmms: Gmms, stats: MeanStats, free: Array, prior: Array | float = 0.0) -> tuple[Array, float]:
    """The (dim, dim + 1) transform of the means whose `free` elements fit the statistics, and its gain in
    nats.

    `prior` is added to each Gᵢ. What the statistics leave undetermined stays as in the identity.
    """
    grams, gradients = _normal_equations(gmms, stats)
    free_pairs = free[:, :, None] & free[:, None, :]
    inverses = np.linalg.pinv((grams + prior) * free_pairs, 1e-10, hermitian=True)
    change = (inverses @ gradients[:, :, None])[:, :, 0] * free
    gain = (change * gradients).sum() - np.einsum("ij,ijk,ik->", change, grams, change) / 2
    return fmllr.identity(gmms.dim) + change, float(gain)


class MllrEstimator:
    """Estimates a speaker's transform of the model's means, from frames in the model's space."""

    def __init__(self, model: GmmHmm, options: MllrOptions) -> None:
        self._model, self._options = model, options
        gmms, blocks = model.gmms, model.delta_blocks
        self._free = fmllr.free_elements(options.mllr_update_type, gmms.dim, blocks)
        # The prior is speech that the model fits as it is.
        expected = gmms.weights * (1.0 if model.occupancy is None else model.occupancy[gmms.owners] + 1e-3)
        count = options.prior_frames * expected / expected.sum()
        self._prior = _normal_equations(gmms, MeanStats(count, count[:, None] * gmms.means))[0]

    def _accumulate(
        self, speaker: AdaptationData, adapted: GmmHmm, utterances: Sequence[AdaptationUtterance]
    ) -> MeanStats:
        """The statistics of some of the speaker's utterances, with posteriors from the `adapted` model."""
        identity_map = fmllr.identity(adapted.gmms.dim)
        return accumulate(
            adapted.gmms, *speaker.posteriors(utterances, adapted, identity_map, self._options.silence_weight)
        )

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> LinearEstimate:
        """The speaker's transform of the means, after the EM passes that the options ask for."""
        model, options = self._model, self._options
        transform, gain, frames = fmllr.identity(model.gmms.dim), 0.0, 0.0
        for _ in range(options.passes if speaker.utterances else 0):
            adapted = replace(
                model, gmms=replace(model.gmms, means=apply_affine(transform, model.gmms.means))
            )
            stats = map_sum(
                partial(self._accumulate, speaker, adapted), in_chunks(speaker.utterances), jobs=jobs
            )
            transform, gain = solve(model.gmms, stats, self._free, self._prior)
            frames = float(stats.occupancy.sum())
        return LinearEstimate(
            speaker.name, transform[None], options.mllr_update_type if frames else "none", frames, gain
        )
