"""fSMAPLR: CMLLR transforms on a regression tree, each with its parent's as a prior. The root is fMLLR.

Equations are those of Kanagawa, Tachioka, Watanabe and Ishii (2017), "Feature-space adaptation with a
weighted sum of multiple transformation matrices based on regression tree for automatic speech recognition".
"""

import logging
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Self

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.fmllr import STRUCTURES, FmllrStats
from speechkit.adapt.linear.regression_tree import RegressionTree, grow_regression_tree
from speechkit.adapt.speech import AlignedSpeech
from speechkit.adapt.supervision import speech_weights
from speechkit.io.archive.entries import Entry
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import ClassTransforms, Gmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, first_few
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_ordered, map_sum

log = logging.getLogger(__name__)

_CHUNK = 8192  # frames
_LEAST_TAU = 1e-100  # anything less acts as 0 does, and could overflow
_NAMES = {
    "block": "a block-diagonal transform",
    "diag": "a diagonal transform",
    "offset": "only an offset",
    "none": "the identity",
}


@dataclass(frozen=True, kw_only=True)
class FsmaplrOptions(Options):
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
    passes: int = option(
        3, "EM passes for the root. Each shares the frames among the Gaussians anew.", least=1
    )
    class_passes: int = option(1, "EM passes for the other nodes. The first is the root's last.", least=1)


@dataclass(frozen=True)
class Estimate:
    speaker: str
    transforms: Array  # (classes, dim, dim + 1)
    structure: str
    frames: float  # weighted
    gain: float  # in the objective, in nats, over all those frames

    def entry(self) -> Entry:
        notes = {"structure": self.structure, "frames": self.frames, "gain": self.gain}
        return Entry(self.speaker, self.transforms.astype(np.float32), notes)


@dataclass(frozen=True)
class ClassStats:
    classes: tuple[FmllrStats, ...]

    def __add__(self, other: Self) -> Self:
        return type(self)(tuple(map(operator.add, self.classes, other.classes)))


def accumulate_classes(
    model: GmmHmm, speech: AlignedSpeech, listener: Gmms, classes: Array, silence_weight: float, jobs: int
) -> ClassStats:
    """`listener` shares the frames among the Gaussians."""

    def accumulate(start: int) -> ClassStats:
        frames, occupancy = speech.frames[start : start + _CHUNK], speech.occupancy
        part = occupancy.only(np.arange(*np.searchsorted(occupancy.times, [start, start + _CHUNK])))
        weights = speech_weights(model.hmms, part, silence_weight)
        used = weights > 0
        posteriors = listener.posteriors(frames, part.times[used] - start, part.pdfs[used], weights[used])
        shares = (posteriors.only(classes[posteriors.gaussians] == one) for one in range(classes.max() + 1))
        return ClassStats(tuple(fmllr.accumulate(model.gmms, frames, share) for share in shares))

    return map_sum(accumulate, range(0, len(speech.frames), _CHUNK), jobs=jobs)


def node_stats(stats: ClassStats, tree: RegressionTree) -> list[FmllrStats]:
    """Each node has the statistics of all the leaves below it."""
    sums = [FmllrStats.zero(len(stats.classes[0].linear))] * len(tree.parents)
    for node, own in zip(tree.leaves, stats.classes, strict=True):
        sums[node] = own
    for node in range(len(sums) - 1, 0, -1):
        sums[tree.parents[node]] += sums[node]
    return sums


def solve_tree(
    stats: ClassStats,
    tree: RegressionTree,
    root: Array,
    earlier: Array | None,
    free: Array,
    options: FsmaplrOptions,
) -> Array:
    """The transform of each node, from the top of the tree down.

    Sweeps start from a node's `earlier` transform, if there is one, so that a pass cannot undo the last.
    """
    dim, sums, transforms = len(root), node_stats(stats, tree), [root]
    for node in range(1, len(sums)):
        own, parent, found = sums[node], transforms[tree.parents[node]], None
        if options.tau > _LEAST_TAU and own.count >= options.fmllr_min_count:
            prior = FmllrStats(0.0, parent / options.tau, np.eye(dim + 1)[None] / options.tau)  # eq. 10, 11
            start = parent if earlier is None else earlier[node]
            found = fmllr.solve(own + prior, free, start, options.fmllr_num_iters)
        transforms.append(parent if found is None else found)
    return np.array(transforms)


class Estimator:
    """`unadapted` is the model that shares the frames among the Gaussians before there is any transform."""

    def __init__(self, model: GmmHmm, unadapted: Gmms, options: FsmaplrOptions) -> None:
        self._model, self._unadapted, self.options = model, unadapted, options
        self._blocks = model.delta_blocks
        if options.fmllr_update_type == "block" and self._blocks == 1:
            raise OptionError(
                f"--fmllr-update-type block needs features that end in deltas, unlike those of {model.name}"
            )
        self.tree = grow_regression_tree(model, options.classes, options.silence_weight)
        if (found := len(self.tree.leaves)) < options.classes:
            log.warning("%s has only %d different means, so there are that many classes", model.name, found)

    @property
    def method(self) -> str:
        return "fmllr" if len(self.tree.leaves) == 1 else "cmllr" if self.options.tau == np.inf else "fsmaplr"

    def _affordable(self, speech_frames: float) -> list[str]:
        """The structures that there is speech enough for, richest first."""
        ladder = STRUCTURES[STRUCTURES.index(self.options.fmllr_update_type) : -1]
        least = self.options.fmllr_min_count
        enough = [name for step, name in enumerate(ladder) if speech_frames >= least / 2**step]
        return [name for name in enough if (name != "block" or self._blocks > 1) and speech_frames > 0]

    def estimate(self, speech: AlignedSpeech, *, jobs: int = 1) -> Estimate:
        options, gmms, tree = self.options, self._model.gmms, self.tree
        one_class = np.zeros_like(tree.classes)
        silent = self._model.hmms.is_silence[speech.occupancy.pdfs]
        spoken, silence = (float(speech.occupancy.weights[part].sum()) for part in (~silent, silent))

        def accumulate(listener: Gmms, classes: Array) -> ClassStats:
            return accumulate_classes(self._model, speech, listener, classes, options.silence_weight, jobs)

        root, structure, gain, listener = fmllr.identity(gmms.dim), "none", 0.0, self._unadapted
        candidates = self._affordable(spoken)
        for remaining in range(options.passes if candidates else 0, 0, -1):
            stats = accumulate(listener, tree.classes if remaining == 1 else one_class)
            total = reduce(operator.add, stats.classes)
            for name in candidates:
                free = fmllr.free_elements(name, gmms.dim, self._blocks)
                if (better := fmllr.solve(total, free, root, options.fmllr_num_iters)) is not None:
                    gain += fmllr.objective(total, better) - fmllr.objective(total, root)
                    root, structure, candidates = better, name, [name]
                    break
            listener = gmms.with_transforms(ClassTransforms(one_class, root[None]))

        transforms = np.tile(root, (len(tree.leaves), 1, 1))
        if len(transforms) > 1 and structure == options.fmllr_update_type != "none":
            nodes = None
            for done in range(options.class_passes):
                if done:
                    stats = accumulate(
                        gmms.with_transforms(ClassTransforms(tree.classes, transforms)), tree.classes
                    )
                nodes = solve_tree(stats, tree, root, nodes, free, options)
                before, transforms = transforms, nodes[tree.leaves]
                gain += sum(map(fmllr.objective, stats.classes, transforms))
                gain -= sum(map(fmllr.objective, stats.classes, before))
        return Estimate(
            speech.speaker, transforms, structure, spoken + options.silence_weight * silence, gain
        )

    def estimate_all(self, speakers: Iterable[AlignedSpeech], count: int, jobs: int) -> Iterator[Estimate]:
        """Cores go to speakers, or with few speakers to the frames of each."""
        outer, inner = (jobs, 1) if count >= jobs else (1, jobs)
        yield from map_ordered(partial(self.estimate, jobs=inner), speakers, jobs=outer, portable=True)


def reported(estimates: Iterable[Estimate], wanted: str) -> Iterator[Estimate]:
    """Pass the estimates on. At the end, say what was gained, and who got a simpler structure."""
    simpler: dict[str, list[str]] = {}
    count, gain, frames = 0, 0.0, 0.0
    for found in estimates:
        count, gain, frames = count + 1, gain + found.gain, frames + found.frames
        if found.structure != wanted:
            simpler.setdefault(found.structure, []).append(f"{found.speaker} ({found.frames:.0f} frames)")
        yield found
    for structure in filter(simpler.__contains__, STRUCTURES):
        log.warning(
            "%d of %d speakers have too little speech, or too little variety, and get %s: %s; "
            "give more, or pool it with --utt2spk",
            *(len(simpler[structure]), count, _NAMES[structure], first_few(simpler[structure], 3)),
        )
    log.info("the objective rose by %.4f per frame over %.0f frames", gain / max(frames, 1e-9), frames)
