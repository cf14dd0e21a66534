"""Training SPLICE, and its eigen-biases or a model for each environment, from stereo pairs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from speechkit.adapt.splice import eigen_splice, splice
from speechkit.adapt.splice.eigen_splice import EigenBiases
from speechkit.adapt.splice.splice import Splice
from speechkit.io.store import StoredArray, fetch, fetch_joined
from speechkit.runtime.arrays import Frames
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import Statistics, chunked, map_sum
from speechkit.runtime.seeding import keyed_rng
from speechkit.training.gmm.unlabelled import fit_mixture

log = logging.getLogger(__name__)

S = TypeVar("S", bound=Statistics)

_CHUNK = 20_000  # frames
_FRAMES_FOR_COLUMN = 3  # of a full map, below which it overfits


@dataclass(frozen=True, kw_only=True)
class StereoOptions(Options):
    """The size and kind of the SPLICE model, and the weight of its priors."""

    gaussians: int = option(
        64, "Most components in the GMM of noisy speech. Each has a map.", least=1, most=4096
    )
    maps: str = option("full", "Fit x = A y + r, or only the bias r.", choices=("full", "bias"))
    prior_frames: float = option(
        20.0,
        "Weight in frames of the priors that A is the identity, and an environment's bias the shared one.",
        least=0,
        most=1e9,
    )
    ems: bool = option(False, "Environment selection: a GMM and maps for each environment (eq. 7).")


@dataclass(frozen=True)
class StereoPair:
    """The (time, dim) features of one utterance, with and without noise."""

    noisy: StoredArray
    clean: StoredArray

    def noise(self) -> Frames:
        """(time, dim) The noisy features less the clean ones."""
        return fetch(self.noisy) - fetch(self.clean)


def _sum_over_pairs(accumulate: Callable[[Frames, Frames], S], pairs: Sequence[StereoPair], jobs: int) -> S:
    """Add up `accumulate(noisy, clean)` over the pairs, in chunks that do not depend on `jobs`."""

    def accumulate_run(run: Sequence[StereoPair]) -> S:
        return accumulate(
            fetch_joined([pair.noisy for pair in run]), fetch_joined([pair.clean for pair in run])
        )

    return map_sum(accumulate_run, chunked(pairs, lambda pair: len(pair.noisy), _CHUNK), jobs=jobs)


def train_splice(pairs: Sequence[StereoPair], options: StereoOptions, seed: int, jobs: int) -> Splice:
    """Fit a GMM to the noisy frames of the pairs, and for each component a map to the clean frames."""
    gmm = fit_mixture([pair.noisy for pair in pairs], options.gaussians, keyed_rng(seed, "splice"), jobs)
    frames_per_map = sum(len(pair.noisy) for pair in pairs) // len(gmm.weights)
    if options.maps == "full" and frames_per_map < _FRAMES_FOR_COLUMN * (gmm.dim + 1):
        log.warning("a map has only %d frames to learn from; add speech, or try --maps bias", frames_per_map)
    stats = _sum_over_pairs(partial(splice.accumulate, gmm), pairs, jobs)
    return splice.solve(gmm, stats, full=options.maps == "full", prior_frames=options.prior_frames)


def train_biases(
    shared: Splice, environments: Sequence[Sequence[StereoPair]], options: StereoOptions, jobs: int
) -> EigenBiases:
    """Find how the biases of the `shared` model vary between environments, given the pairs of each.

    It logs the model's error, and how much of the variance the first directions hold.
    """
    stats = [_sum_over_pairs(partial(eigen_splice.accumulate, shared), pairs, jobs) for pairs in environments]
    eigen = EigenBiases.from_environments(stats, options.prior_frames)
    all_pairs = [pair for pairs in environments for pair in pairs]
    frames = sum(len(pair.noisy) for pair in all_pairs)
    error_before = sum(np.square(pair.noise()).sum(dtype=np.float64) for pair in all_pairs) / frames
    log.info(
        "%d components; the squared error per frame fell from %.4g to %.4g over %d frames",
        *(len(shared.maps), error_before, eigen.errors.sum(), frames),
    )
    if len(eigen.variances):
        cumulative = np.cumsum(eigen.variances) / eigen.variances.sum()
        shown = ", ".join(f"{fraction:.0%}" for fraction in cumulative[:8])
        log.info("of the variance between %d environments, the first directions hold %s", len(stats), shown)
    return eigen
