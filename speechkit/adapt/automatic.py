"""One estimator for any amount of speech: fSMAPLR, whose root has the VTLN transform as its prior.

Every prior is a number of imagined frames that the parent's transform fits exactly, so its strength does not
depend on the scale of the features. Real frames outvote it gradually, and nothing is switched on or off.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.fmllr import FmllrStats
from speechkit.adapt.linear.fsmaplr import accumulate_classes, node_stats
from speechkit.adapt.linear.regression_tree import grow_regression_tree
from speechkit.adapt.speech import AlignedSpeech
from speechkit.adapt.supervision import AdaptationData
from speechkit.adapt.transform import SpeakerTransform
from speechkit.adapt.vtln.estimation import WarpEstimator, WarpFamily, WarpOptions
from speechkit.adapt.vtln.linear_warp import Layout
from speechkit.features.history import History
from speechkit.features.space import apply_affine, as_square
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError, first_few
from speechkit.runtime.options import Options, option

log = logging.getLogger(__name__)

_PASSES = 3
_SWEEPS = 20
_SILENCE_WEIGHT = 0.01
# A word's frames repeat a few phones, whose quirks would pass for the voice's. So n frames count as
# n² / (n + this).
_FEW_PHONES = 150.0


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    classes: int = option(5, "Leaves of the tree of transforms.", least=1, most=256)
    warp_prior: float = option(300.0, "A warp must gain this many nats times (log ν)².", least=0, most=1e12)
    root_prior: float = option(
        1000.0, "Frames' worth of belief that the root's matrix is the warp's.", least=1, most=1e12
    )
    diagonal_prior: float = option(
        50.0, "The same for the diagonal and the offset, in which voices differ most.", least=1, most=1e12
    )
    class_prior: float = option(
        3.0, "How many times stronger those beliefs are between a node and its parent.", least=0.01, most=1e9
    )


class AutoEstimator:
    """It takes frames as they are before the model's LDA and STC."""

    def __init__(self, model: GmmHmm, history: History, layout: Layout | None, options: AutoOptions) -> None:
        self._model, self._options, self._unadapted = model, options, model.for_features(history)
        self.tree = grow_regression_tree(model, options.classes, _SILENCE_WEIGHT)
        self._warper, self.warps = None, layout is not None
        if layout is not None:
            shape = WarpOptions()
            family = WarpFamily(layout, shape, options.warp_prior)
            self._warper = WarpEstimator(model, self._unadapted, family, shape)
        self._belief = _belief(model, options)

    @classmethod
    def for_features(cls, model: GmmHmm, history: History, name: str, options: AutoOptions) -> Self:
        """Features that cannot be warped get the identity as their prior."""
        try:
            layout = Layout.of(history, model.space.unprojected().dim, name)
        except InputError:
            log.warning(
                "%s are not MFCCs or filter banks with a history, so no warp helps to adapt them", name
            )
            layout = None
        return cls(model, history, layout, options)

    def _solved(self, stats: FmllrStats, centre: Array, start: Array, strength: float) -> Array:
        belief = strength * self._belief
        prior = FmllrStats(0.0, np.einsum("ij,ijk->ik", centre, belief), belief)
        found = fmllr.solve(stats + prior, fmllr.free_elements("full", len(centre)), start, _SWEEPS)
        return start if found is None else found

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> SpeakerTransform:
        model, tree, front = self._model, self.tree, self._model.projection
        centre, factor = fmllr.identity(model.gmms.dim), 1.0
        if self._warper:
            warp = self._warper(speaker, jobs=jobs)
            factor = warp.factor
            if front is None:
                centre = warp.transform
            else:
                front = (front @ as_square(warp.transform)).astype(np.float32)
        utterances = []
        for one in speaker.utterances:
            frames = one.frames if front is None else apply_affine(front, one.frames)
            try:
                utterances.append((frames, one.guide(self._unadapted, apply_affine(centre, frames))))
                speaker.faults.pop(one.key, None)
            except UtteranceError as fault:
                speaker.faults[one.key] = fault
        speech = AlignedSpeech.joined(speaker.name, model.gmms.dim, utterances)
        spoken = float(speech.occupancy.weights[~model.hmms.is_silence[speech.occupancy.pdfs]].sum())

        nodes, one_class = [centre] * len(tree.parents), np.zeros_like(tree.classes)
        for remaining in range(_PASSES if spoken else 0, 0, -1):
            gmms = (self._unadapted if remaining == _PASSES else model).gmms
            listener = gmms.with_transforms(ClassTransforms(one_class, nodes[0][None]))
            classes = tree.classes if remaining == 1 else one_class
            stats = accumulate_classes(model, speech, listener, classes, _SILENCE_WEIGHT, jobs)
            sums = node_stats(stats, tree) if remaining == 1 else list(stats.classes)
            doubt = 1 + _FEW_PHONES / spoken
            nodes[0] = self._solved(sums[0], centre, nodes[0], doubt)
            for node in range(1, len(sums)):
                parent = nodes[tree.parents[node]]
                nodes[node] = self._solved(sums[node], parent, parent, doubt * self._options.class_prior)
        return SpeakerTransform(
            speaker.name, front, np.array(nodes)[tree.leaves], tree.classes, factor, spoken
        )


def _belief(model: GmmHmm, options: AutoOptions) -> Array:
    """(dim, dim + 1, dim + 1) The Gᵢ of the imagined frames, which spread as the model's speech does."""
    gmms, dim = model.gmms, model.gmms.dim
    frames = np.ones(len(gmms.sizes)) if model.occupancy is None else model.occupancy + 1e-3
    weights = (frames * np.where(model.hmms.is_silence, _SILENCE_WEIGHT, 1))[gmms.owners] * gmms.weights
    mean = np.average(gmms.means, axis=0, weights=weights)
    spread = np.average(gmms.variances + (gmms.means - mean) ** 2, axis=0, weights=weights)
    counts = np.full((dim, dim + 1), options.root_prior)
    counts[fmllr.free_elements("diag", dim)] = options.diagonal_prior
    precisions = (
        counts * np.append(spread, 1) * np.average(1 / gmms.variances, axis=0, weights=weights)[:, None]
    )
    uncentre = as_square(np.column_stack([np.eye(dim), mean]))
    return (uncentre * precisions[:, None]) @ uncentre.T


def reported(voices: Iterable[SpeakerTransform]) -> Iterator[SpeakerTransform]:
    """Pass the voices on. At the end, give their range, and name those that have no speech."""
    heard, silent = [], []
    for voice in voices:
        if voice.frames:
            heard.append((voice.warp, voice.frames))
        else:
            silent.append(voice.speaker)
        yield voice
    if silent:
        log.warning(
            "no speech was found for %s, who are left as they are; check their audio", first_few(silent)
        )
    if heard:
        ends = np.percentile(heard, [0, 100], axis=0).T.ravel()
        log.info("warps run from %.3f to %.3f, and speakers have from %.0f to %.0f frames of speech", *ends)
