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
from speechkit.adapt.linear.fsmaplr import Estimate
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, in_chunks, speech_shares
from speechkit.features.space import apply_affine
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms, Posteriors
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum


@dataclass(frozen=True, kw_only=True)
class MllrOptions(Options):
    mllr_update_type: str = option(
        "block",
        "Which elements of the matrix are free. A block is one order of deltas, or all without deltas.",
        choices=fmllr.STRUCTURES[:-1],
    )
    prior_frames: float = option(
        150.0, "Frames' worth of belief in the identity. 0 is plain maximum likelihood.", least=0, most=1e9
    )
    passes: int = option(3, "EM passes. Each shares out the frames anew, among the moved means.", least=1)
    silence_weight: float = option(
        0.1, "Weight of a frame of silence, against 1 for speech.", least=0, most=1
    )


@dataclass(frozen=True)
class MeanStats:
    occupancy: Array  # (gaussians,)
    sums: Array  # (gaussians, dim)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.occupancy + other.occupancy, self.sums + other.sums)


def accumulate(gmms: Gmms, frames: Frames, posteriors: Posteriors) -> MeanStats:
    places = posteriors.gaussians, posteriors.times
    shares = scipy.sparse.csr_array((posteriors.weights, places), (len(gmms.weights), len(frames)))
    return MeanStats(shares.sum(axis=1), shares @ frames.astype(np.float64))


def _normal_equations(gmms: Gmms, stats: MeanStats) -> tuple[Array, Array]:
    """Gᵢ and kᵢ for the change of row i from the identity."""
    used = np.flatnonzero(stats.occupancy)
    means, count = gmms.means[used].astype(np.float64), stats.occupancy[used, None]
    extended, precisions = np.column_stack([means, np.ones(len(used))]), 1 / gmms.variances[used]
    grams = np.array([(extended.T * weights) @ extended for weights in (count * precisions).T])
    return grams, ((stats.sums[used] - count * means) * precisions).T @ extended


def solve(gmms: Gmms, stats: MeanStats, free: Array, prior: Array | float = 0.0) -> tuple[Array, float]:
    """The transform, and its gain. What the statistics leave open stays as in the identity."""
    grams, pulls = _normal_equations(gmms, stats)
    pairs = free[:, :, None] & free[:, None, :]
    change = (np.linalg.pinv((grams + prior) * pairs, 1e-10, hermitian=True) @ pulls[:, :, None])[
        :, :, 0
    ] * free
    gain = (change * pulls).sum() - np.einsum("ij,ijk,ik->", change, grams, change) / 2
    return fmllr.identity(gmms.dim) + change, float(gain)


class MllrEstimator:
    def __init__(self, model: GmmHmm, options: MllrOptions) -> None:
        self._model, self._options = model, options
        gmms, blocks = model.gmms, model.delta_blocks
        self._free = fmllr.free_elements(options.mllr_update_type, gmms.dim, blocks)
        # The prior is speech that the model fits as it is.
        typical = gmms.weights * (1.0 if model.occupancy is None else model.occupancy[gmms.owners] + 1e-3)
        count = options.prior_frames * typical / typical.sum()
        self._prior = _normal_equations(gmms, MeanStats(count, count[:, None] * gmms.means))[0]

    def _accumulate(
        self, speaker: AdaptationData, listener: GmmHmm, utterances: Sequence[AdaptationUtterance]
    ) -> MeanStats:
        unit = fmllr.identity(listener.gmms.dim)
        return accumulate(
            listener.gmms, *speech_shares(speaker, utterances, listener, unit, self._options.silence_weight)
        )

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> Estimate:
        model, options = self._model, self._options
        transform, gain, frames = fmllr.identity(model.gmms.dim), 0.0, 0.0
        for _ in range(options.passes if speaker.utterances else 0):
            moved = replace(model, gmms=replace(model.gmms, means=apply_affine(transform, model.gmms.means)))
            stats = map_sum(
                partial(self._accumulate, speaker, moved), in_chunks(speaker.utterances), jobs=jobs
            )
            transform, gain = solve(model.gmms, stats, self._free, self._prior)
            frames = float(stats.occupancy.sum())
        return Estimate(
            speaker.name, transform[None], options.mllr_update_type if frames else "none", frames, gain
        )
