"""One estimator for any amount of speech: fSMAPLR, whose root has the VTLN transform as its prior.

Every prior is a number of imagined frames that the parent's transform fits exactly, so its strength does not
depend on the scale of the features. Real frames outweigh it gradually, and nothing is switched on or off.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.fsmaplr import (
    ClassStats,
    TransformPrior,
    accumulate_classes,
    node_stats,
    solve_tree,
    solve_with_prior,
)
from speechkit.adapt.linear.regression_tree import grow_regression_tree
from speechkit.adapt.speakers import EstimationJob, open_estimation
from speechkit.adapt.supervision import AdaptationData, gaussian_posteriors
from speechkit.adapt.supervision_files import SupervisionOptions
from speechkit.adapt.transform import (
    AFFINE,
    PROJECTED,
    SpeakerTransform,
    shared_class_arrays,
    transform_header,
)
from speechkit.adapt.vtln.estimation import WarpEstimator, WarpFamily, WarpOptions
from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.features.history import EMBEDDINGS, HCOPY, History
from speechkit.features.space import as_homogeneous
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.options import Options, option
from speechkit.search.forward_backward import Occupancy

log = logging.getLogger(__name__)

_PASSES = 3
_SWEEPS = 20
_SILENCE_WEIGHT = 0.01
# A word's frames repeat a few phones, whose quirks would pass for the speaker's. So n frames count as
# n² / (n + this).
_FEW_PHONES = 150.0


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    """The size of the tree, and the weight of the prior at each level of it."""

    classes: int = option(5, "Leaves of the tree of transforms.", least=1, most=256)
    warp_prior: float = option(
        300.0,
        "Weight of the prior on the warp ν, which costs this many nats times (log ν)².",
        least=0,
        most=1e12,
    )
    root_prior: float = option(
        1000.0, "Weight of the prior that the root's matrix is the warp's, in frames.", least=1, most=1e12
    )
    diagonal_prior: float = option(
        50.0, "The same for the diagonal and the offset, in which speakers differ most.", least=1, most=1e12
    )
    class_prior: float = option(
        3.0, "How many times heavier those priors are between a node and its parent.", least=0.01, most=1e9
    )


class AutoEstimator:
    """Estimates a speaker's warp and tree of transforms, from frames before the model's LDA and STC.

    With no `layout` there is no warp, and the root's prior is the identity.
    """

    def __init__(
        self, model: GmmHmm, history: History, layout: FeatureLayout | None, options: AutoOptions
    ) -> None:
        self._model, self._options, self._unadapted = model, options, model.for_features(history)
        self.tree = grow_regression_tree(model, options.classes, _SILENCE_WEIGHT)
        self.can_warp = layout is not None
        self._warp_estimator = None
        if layout is not None:
            warp_options = WarpOptions()
            family = WarpFamily(layout, warp_options, options.warp_prior)
            self._warp_estimator = WarpEstimator(model, self._unadapted, family, warp_options)
        self._precision = _prior_precision(model, options)

    @classmethod
    def for_features(cls, model: GmmHmm, history: History, name: str, options: AutoOptions) -> Self:
        """The estimator for features of this history. It warns, by `name`, if they cannot be warped."""
        try:
            layout = FeatureLayout.of(history, model.space.unprojected().dim, name)
        except InputError:
            if history.steps[0].name not in (EMBEDDINGS, HCOPY):  # which no user can make warpable
                log.warning(
                    "%s are not MFCCs or filter banks with a history, so no warp helps to adapt them", name
                )
            layout = None
        return cls(model, history, layout, options)

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> SpeakerTransform:
        """The speaker's warp, and a transform for each class. With no speech they change nothing."""
        model, tree, projection = self._model, self.tree, self._model.projection
        prior_mean, factor = fmllr.identity(model.gmms.dim), 1.0
        if self._warp_estimator:
            warp = self._warp_estimator(speaker, jobs=jobs)
            factor = warp.factor
            if projection is None:
                prior_mean = warp.transform
            else:  # a warp is a linear map only before LDA and STC, so it becomes part of them
                projection = (projection @ as_homogeneous(warp.transform)).astype(np.float32)
        frames, occupancy = speaker.joined(self._unadapted, projection, prior_mean)
        speech_frames = float(occupancy.weights[~model.hmms.is_silence[occupancy.pdfs]].sum())
        nodes = np.array([prior_mean] * len(tree.parents))
        if speech_frames:
            nodes = self._solve_nodes(frames, occupancy, prior_mean, 1 + _FEW_PHONES / speech_frames, jobs)
        return SpeakerTransform(
            speaker.name, projection, nodes[tree.leaves], tree.classes, factor, speech_frames
        )

    def accumulate(self, frames: Frames, scored: Frames, model: GmmHmm, occupancy: Occupancy) -> ClassStats:
        """The statistics of each class for `solve`, from unadapted `frames` before any LDA and STC.

        The Gaussians' posteriors are those of `model` on the same frames as it takes them, `scored`.
        """
        posteriors = gaussian_posteriors(model, scored, occupancy, _SILENCE_WEIGHT)
        classes = self.tree.classes[posteriors.gaussians]
        by_class = (posteriors.only(classes == number) for number in range(len(self.tree.leaves)))
        return ClassStats(tuple(fmllr.accumulate(self._model.gmms, frames, one) for one in by_class))

    def solve(self, speaker: str, stats: ClassStats, deviation: Array | None) -> SpeakerTransform:
        """The warp and the transforms from statistics alone, in a time that does not grow with the speech.

        `stats` must hold some speech, and `deviation` is what variance normalisation divided it by.
        """
        tree, projection = self.tree, self._model.projection
        prior_mean, factor = fmllr.identity(self._model.gmms.dim), 1.0
        total = sum(stats.classes[1:], stats.classes[0])
        if self._warp_estimator:
            warp = self._warp_estimator.family.solve(speaker, total, projection, deviation)
            factor = warp.factor
            if projection is None:
                prior_mean = warp.transform
            else:
                projection = (projection @ as_homogeneous(warp.transform)).astype(np.float32)
        if projection is not None:
            into = as_homogeneous(projection)
            moved = ((one.count, one.linear @ into.T, into @ one.quadratic @ into.T) for one in stats.classes)
            stats = ClassStats(tuple(fmllr.FmllrStats(*one) for one in moved))
        sums, free = node_stats(stats, tree), fmllr.free_elements("full", len(prior_mean))
        precision = (1 + _FEW_PHONES / total.count) * self._precision
        root = solve_with_prior(sums[0], TransformPrior(precision), prior_mean, free, prior_mean, _SWEEPS)
        class_prior = TransformPrior(self._options.class_prior * precision)
        nodes = solve_tree(sums, tree, prior_mean if root is None else root, class_prior, free, _SWEEPS)
        return SpeakerTransform(speaker, projection, nodes[tree.leaves], tree.classes, factor, total.count)

    def _solve_nodes(
        self, frames: Frames, occupancy: Occupancy, prior_mean: Array, prior_scale: float, jobs: int
    ) -> Array:
        """(nodes, dim, dim + 1) Each node's transform: EM passes for the root, then one for the others."""
        model, tree = self._model, self.tree
        root, root_prior = prior_mean, TransformPrior(prior_scale * self._precision)
        free, one_class = fmllr.free_elements("full", len(root)), np.zeros_like(tree.classes)
        for remaining in range(_PASSES, 0, -1):
            gmms = (self._unadapted if remaining == _PASSES else model).gmms
            posterior_gmms = gmms.with_transforms(ClassTransforms(one_class, root[None]))
            classes = tree.classes if remaining == 1 else one_class
            stats = accumulate_classes(
                model, frames, occupancy, posterior_gmms, classes, _SILENCE_WEIGHT, jobs
            )
            sums = node_stats(stats, tree) if remaining == 1 else stats.classes
            if (solved := solve_with_prior(sums[0], root_prior, prior_mean, free, root, _SWEEPS)) is not None:
                root = solved
        class_prior = TransformPrior(prior_scale * self._options.class_prior * self._precision)
        return solve_tree(sums, tree, root, class_prior, free, _SWEEPS)


def _prior_precision(model: GmmHmm, options: AutoOptions) -> Array:
    """(dim, dim + 1, dim + 1) The precision of the root's prior on each row of its transform.

    It is the Gᵢ of imagined frames that have the mean and variance of the model's speech.
    """
    gmms, dim = model.gmms, model.gmms.dim
    frames = np.ones(len(gmms.sizes)) if model.occupancy is None else model.occupancy + 1e-3
    weights = (frames * np.where(model.hmms.is_silence, _SILENCE_WEIGHT, 1))[gmms.owners] * gmms.weights
    mean = np.average(gmms.means, axis=0, weights=weights)
    variance = np.average(gmms.variances + (gmms.means - mean) ** 2, axis=0, weights=weights)
    counts = np.full((dim, dim + 1), options.root_prior)
    counts[fmllr.free_elements("diag", dim)] = options.diagonal_prior
    precisions = (
        counts * np.append(variance, 1) * np.average(1 / gmms.variances, axis=0, weights=weights)[:, None]
    )
    uncentre = as_homogeneous(np.column_stack([np.eye(dim), mean]))
    return (uncentre * precisions[:, None]) @ uncentre.T


def _with_summary(transforms: Iterable[SpeakerTransform]) -> Iterator[SpeakerTransform]:
    """Yield the transforms unchanged, then log their range and warn of speakers who have no speech."""
    warps_and_frames, silent = [], []
    for transform in transforms:
        if transform.frames:
            warps_and_frames.append((transform.warp, transform.frames))
        else:
            silent.append(transform.speaker)
        yield transform
    if silent:
        log.warning(
            "no speech was found for %s, who are left as they are; check their audio", first_few(silent)
        )
    if warps_and_frames:
        ends = np.percentile(warps_and_frames, [0, 100], axis=0).T.ravel()
        log.info("warps run from %.3f to %.3f, and speakers have from %.0f to %.0f frames of speech", *ends)


def estimate_adaptation(job: EstimationJob, supervision: SupervisionOptions, options: AutoOptions) -> None:
    """Write each speaker's warp and tree of transforms, given alignments, transcripts or neither."""
    with open_estimation(job) as run:
        model, features, history = run.model, run.features, run.history
        read = model.space.unprojected().reader(features.name, features.header)
        estimator = AutoEstimator.for_features(model, history, f"the features of {features.name}", options)
        form = AFFINE if model.projection is None else PROJECTED
        shared = shared_class_arrays(model, estimator.tree.classes)
        header = transform_header("auto", model.space, run.speakers, history, form=form, shared=shared)
        write = run.create_transforms(header)
        load = run.utterance_reader(read, supervision, for_warp=estimator.can_warp)
        for transform in _with_summary(run.each_speaker(estimator, load)):
            write(transform.entry())
