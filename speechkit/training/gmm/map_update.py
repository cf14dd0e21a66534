"""Maximum a posteriori re-estimation of a GMM-HMM, for less speech than training it afresh would need."""

from dataclasses import replace

import numpy as np

from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.hmm import Hmms
from speechkit.models.tree import NO
from speechkit.runtime.arrays import Array
from speechkit.training.gmm.statistics import GmmStats

# The weights of the priors, in frames.
_STATE_PRIOR = 50.0
_MEAN_PRIOR = 20.0
_VARIANCE_PRIOR = 100.0
_WEIGHT_PRIOR = 50.0
_SELF_LOOP_PRIOR = 50.0


def _state_of_pdfs(hmms: Hmms) -> Array:
    """(pdfs,) An HMM state that has each pdf in some context, or the number of states if none has."""
    links = hmms.tree.roots
    states, state_of = np.arange(len(links)), np.full(hmms.tree.pdf_count, len(links))
    while len(links):
        leaves = links < 0
        state_of[-1 - links[leaves]] = states[leaves]
        links, states = hmms.tree.nodes[links[~leaves], NO:].ravel(), states[~leaves].repeat(2)
    return state_of


def map_mixtures(prior: Gmms, stats: GmmStats, groups: Array) -> Gmms:
    """The mixtures that `stats` give, with `prior` as the mode of the prior (Gauvain and Lee, 1994).

    `groups` (pdfs,) numbers the pdfs that move together: the prior means of a group are first shifted by its
    mean residual. So a phone learns from a few examples even in the contexts that they lack.
    """
    count, group = stats.occupancy[:, None], groups[prior.owners]
    residuals = np.zeros((groups.max() + 1, prior.dim))
    np.add.at(residuals, group, stats.sums - count * prior.means)
    centres = prior.means + residuals[group] / (
        _STATE_PRIOR + np.bincount(group, stats.occupancy)[group, None]
    )
    means = (stats.sums + _MEAN_PRIOR * centres) / (count + _MEAN_PRIOR)
    scatter = np.maximum(stats.squares - 2 * means * stats.sums + count * means**2, 0)
    variances = (scatter + _VARIANCE_PRIOR * prior.variances) / (count + _VARIANCE_PRIOR)
    weights = stats.occupancy + _WEIGHT_PRIOR * prior.weights
    weights /= np.bincount(prior.owners, weights)[prior.owners]
    return Gmms(
        prior.offsets, weights.astype(np.float32), means.astype(np.float32), variances.astype(np.float32)
    )


def map_update(prior: GmmHmm, adapted: GmmStats, unadapted: GmmStats) -> GmmHmm:
    """`prior`, a model from speaker-adaptive training, moved as far as these statistics bear.

    Its Gaussians and self-loops learn from the `adapted` frames, and first-pass ones from the `unadapted`.
    """
    assert prior.first_pass is not None
    states, frames = _state_of_pdfs(prior.hmms), np.bincount(prior.gmms.owners, adapted.occupancy)
    stays = np.maximum(frames - adapted.arrivals, 0) + _SELF_LOOP_PRIOR * prior.hmms.self_loop
    self_loop = (stays / (frames + _SELF_LOOP_PRIOR)).clip(0.01, 0.99).astype(np.float32)
    return replace(
        prior,
        hmms=replace(prior.hmms, self_loop=self_loop),
        gmms=map_mixtures(prior.gmms, adapted, states),
        first_pass=map_mixtures(prior.first_pass, unadapted, states),
    )
