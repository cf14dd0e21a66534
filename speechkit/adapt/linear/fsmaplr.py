"""fSMAPLR: CMLLR transforms on a regression tree, each with its parent's as a prior. The root is fMLLR.

Equations are those of Kanagawa, Tachioka, Watanabe and Ishii (2017), "Feature-space adaptation with a
weighted sum of multiple transformation matrices based on regression tree for automatic speech recognition".
"""

import logging
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.estimate import LinearEstimate
from speechkit.adapt.linear.fmllr import STRUCTURES, FmllrStats
from speechkit.adapt.linear.regression_tree import RegressionTree, grow_regression_tree
from speechkit.adapt.supervision import AdaptationData, gaussian_posteriors
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms, Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum
from speechkit.search.forward_backward import Occupancy

log = logging.getLogger(__name__)

_CHUNK = 8192  # frames
_LEAST_TAU = 1e-100  # anything less acts as 0 does, and could overflow


@dataclass(frozen=True, kw_only=True)
class FsmaplrOptions(Options):
    """The size of the tree, the weight of the prior, and how each transform is solved for."""

    classes: int = option(
        1, "Transforms for each speaker: leaves of the tree. 1 is fMLLR.", least=1, most=256
    )
    tau: float = option(
        1e-3,
        "Variance of a transform about its parent's (eq. 10, 11). inf is CMLLR, and 0 is fMLLR.",
        least=0,
    )
    silence_weight: float = option(
        0.01, "Weight of a frame of silence, against 1 for speech.", least=0, most=1
    )
    fmllr_update_type: str = option(
        "full", "Which elements of the matrix are free. A block is one order of deltas.", choices=STRUCTURES
    )
    fmllr_min_count: float = option(
        500.0,
        "Frames needed for that type. With fewer, the root tries the next simpler type, which needs half "
        "as many, and any other node takes its parent's transform.",
        least=0,
    )
    fmllr_num_iters: int = option(40, "Sweeps over the rows of a matrix, in each pass.", least=1)
    passes: int = option(3, "EM passes for the root. Each computes the Gaussians' posteriors again.", least=1)
    class_passes: int = option(1, "EM passes for the other nodes. The first is the root's last.", least=1)


@dataclass(frozen=True)
class ClassStats:
    """The fMLLR statistics of each regression class."""

    classes: tuple[FmllrStats, ...]

    def __add__(self, other: Self) -> Self:
        return type(self)(tuple(map(operator.add, self.classes, other.classes)))


def accumulate_classes(
    model: GmmHmm,
    frames: Frames,
    occupancy: Occupancy,
    posterior_gmms: Gmms,
    classes: Array,
    silence_weight: float,
    jobs: int,
) -> ClassStats:
    """The fMLLR statistics of each class, from unadapted (time, dim) frames and their state occupancy.

    `classes` is (gaussians,). The Gaussians' posteriors come from `posterior_gmms`, which carry the
    transforms found so far. `occupancy` must be in order of time.
    """
    posterior_model = replace(model, gmms=posterior_gmms)

    def accumulate(start: int) -> ClassStats:
        """The statistics of the chunk of frames that begins at `start`."""
        chunk = frames[start : start + _CHUNK]
        part = occupancy.only(np.arange(*np.searchsorted(occupancy.times, [start, start + _CHUNK])))
        part = replace(part, times=part.times - start)
        posteriors = gaussian_posteriors(posterior_model, chunk, part, silence_weight)
        by_class = (
            posteriors.only(classes[posteriors.gaussians] == number) for number in range(classes.max() + 1)
        )
        return ClassStats(tuple(fmllr.accumulate(model.gmms, chunk, of_class) for of_class in by_class))

    return map_sum(accumulate, range(0, len(frames), _CHUNK), jobs=jobs)


def node_stats(stats: ClassStats, tree: RegressionTree) -> list[FmllrStats]:
    """The statistics of each node of the tree: the sum over the classes below it."""
    sums = [FmllrStats.zero(len(stats.classes[0].linear))] * len(tree.parents)
    for node, leaf_stats in zip(tree.leaves, stats.classes, strict=True):
        sums[node] = leaf_stats
    for node in range(len(sums) - 1, 0, -1):
        sums[tree.parents[node]] += sums[node]
    return sums


@dataclass(frozen=True)
class TransformPrior:
    """A Gaussian prior on each row of a transform, whose precision is `precision` / `tau`.

    In Kanagawa et al., eq. 9, `precision` is the identity.
    """

    precision: Array  # (dim, dim + 1, dim + 1)
    tau: float = 1.0

    @classmethod
    def isotropic(cls, dim: int, tau: float) -> Self:
        """The paper's prior, in which every element has the variance `tau`."""
        return cls(np.broadcast_to(np.eye(dim + 1), (dim, dim + 1, dim + 1)), tau)


def solve_with_prior(
    stats: FmllrStats, prior: TransformPrior, mean: Array, free: Array, start: Array, iterations: int
) -> Array | None:
    """(dim, dim + 1) The MAP transform under a prior about the transform `mean`, or None if undetermined.

    The prior adds mean / τ to each kᵢ and I / τ to each Gᵢ (Kanagawa et al., eq. 10 and 11), here with any
    precision in place of I. The other arguments are those of `fmllr.solve`.
    """
    if prior.tau <= _LEAST_TAU:
        return None
    linear = np.einsum("ij,ijk->ik", mean, prior.precision)
    prior_stats = FmllrStats(0.0, linear / prior.tau, prior.precision / prior.tau)
    return fmllr.solve(stats + prior_stats, free, start, iterations)


def solve_tree(
    stats: Sequence[FmllrStats],
    tree: RegressionTree,
    root: Array,
    prior: TransformPrior,
    free: Array,
    iterations: int,
    *,
    min_count: float = 0.0,
    previous: Array | None = None,
) -> Array:
    """(nodes, dim, dim + 1) The transform of each node, from each node's statistics and the root's transform.

    From the top down, each is the MAP estimate with its parent's as the prior's mean (Kanagawa et al., eq. 8
    and 9). A node with under `min_count` frames, or whose transform is undetermined, takes its parent's.
    Sweeps start from the `previous` pass's transforms, if given, so that a pass cannot undo the last.
    """
    transforms = [root]
    for node in range(1, len(stats)):
        parent, transform = transforms[tree.parents[node]], None
        if stats[node].count >= min_count:
            start = parent if previous is None else previous[node]
            transform = solve_with_prior(stats[node], prior, parent, free, start, iterations)
        transforms.append(parent if transform is None else transform)
    return np.array(transforms)


class FsmaplrEstimator:
    """Estimates a speaker's fMLLR, CMLLR or fSMAPLR transforms, from frames in the model's space.

    `unadapted` gives the posteriors of the first pass, before there is any transform.
    """

    def __init__(self, model: GmmHmm, unadapted: GmmHmm, options: FsmaplrOptions) -> None:
        self._model, self._unadapted, self.options = model, unadapted, options
        self._blocks = model.delta_blocks
        if options.fmllr_update_type == "block" and self._blocks == 1:
            raise OptionError(
                f"--fmllr-update-type block needs features that end in deltas, unlike those of {model.name}"
            )
        self.tree = grow_regression_tree(model, options.classes, options.silence_weight)
        if (leaves := len(self.tree.leaves)) < options.classes:
            log.warning("%s has only %d different means, so there are that many classes", model.name, leaves)

    @property
    def method(self) -> str:
        """The name of the method that the options amount to, which the archive records."""
        return "fmllr" if len(self.tree.leaves) == 1 else "cmllr" if self.options.tau == np.inf else "fsmaplr"

    def _structures_for(self, speech_frames: float) -> list[str]:
        """The structures that this many frames are enough for, from most parameters to fewest."""
        structures = STRUCTURES[STRUCTURES.index(self.options.fmllr_update_type) : -1]
        least = self.options.fmllr_min_count
        enough = [name for step, name in enumerate(structures) if speech_frames >= least / 2**step]
        return [name for name in enough if (name != "block" or self._blocks > 1) and speech_frames > 0]

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> LinearEstimate:
        """The speaker's transform for each class: EM passes for the root, and then for the other nodes."""
        options, gmms, tree = self.options, self._model.gmms, self.tree
        one_class = np.zeros_like(tree.classes)
        frames, occupancy = speaker.joined(self._unadapted)
        silent = self._model.hmms.is_silence[occupancy.pdfs]
        speech_frames, silence_frames = (float(occupancy.weights[part].sum()) for part in (~silent, silent))

        def accumulate(posterior_gmms: Gmms, classes: Array) -> ClassStats:
            return accumulate_classes(
                self._model, frames, occupancy, posterior_gmms, classes, options.silence_weight, jobs
            )

        root, structure, gain, posterior_gmms = fmllr.identity(gmms.dim), "none", 0.0, self._unadapted.gmms
        candidates = self._structures_for(speech_frames)
        for remaining in range(options.passes if candidates else 0, 0, -1):
            stats = accumulate(posterior_gmms, tree.classes if remaining == 1 else one_class)
            total = reduce(operator.add, stats.classes)
            for name in candidates:
                free = fmllr.free_elements(name, gmms.dim, self._blocks)
                if (solved := fmllr.solve(total, free, root, options.fmllr_num_iters)) is not None:
                    gain += fmllr.objective(total, solved) - fmllr.objective(total, root)
                    root, structure, candidates = solved, name, [name]
                    break
            posterior_gmms = gmms.with_transforms(ClassTransforms(one_class, root[None]))

        transforms = np.tile(root, (len(tree.leaves), 1, 1))
        if len(transforms) > 1 and structure == options.fmllr_update_type != "none":
            nodes, prior = None, TransformPrior.isotropic(gmms.dim, options.tau)
            for class_pass in range(options.class_passes):
                if class_pass:
                    stats = accumulate(
                        gmms.with_transforms(ClassTransforms(tree.classes, transforms)), tree.classes
                    )
                nodes = solve_tree(
                    node_stats(stats, tree),
                    tree,
                    root,
                    prior,
                    free,
                    options.fmllr_num_iters,
                    min_count=options.fmllr_min_count,
                    previous=nodes,
                )
                before, transforms = transforms, nodes[tree.leaves]
                gain += sum(map(fmllr.objective, stats.classes, transforms))
                gain -= sum(map(fmllr.objective, stats.classes, before))
        return LinearEstimate(
            speaker.name, transforms, structure, speech_frames + options.silence_weight * silence_frames, gain
        )
