"""Training SPLICE, and its eigen-biases or a model for each environment, from clean and noisy twins."""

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
_FRAMES_FOR_COLUMN = 3  # of a full map, below which it learns them by heart


@dataclass(frozen=True, kw_only=True)
class StereoOptions(Options):
    gaussians: int = option(
        64, "Most components in the GMM of noisy speech. Each has a map.", least=1, most=4096
    )
    maps: str = option("full", "Fit x = A y + r, or only the bias r.", choices=("full", "bias"))
    prior_frames: float = option(
        20.0,
        "Frames' worth of belief that A is the identity, and that an environment's bias is the shared one.",
        least=0,
        most=1e9,
    )
    ems: bool = option(False, "Environment selection: a GMM and maps for each environment (eq. 7).")


@dataclass(frozen=True)
class StereoPair:
    noisy: StoredArray
    clean: StoredArray

    def noise(self) -> Frames:
        return fetch(self.noisy) - fetch(self.clean)


def _summed(accumulate: Callable[[Frames, Frames], S], twins: Sequence[StereoPair], jobs: int) -> S:
    def of_run(run: Sequence[StereoPair]) -> S:
        return accumulate(fetch_joined([one.noisy for one in run]), fetch_joined([one.clean for one in run]))

    return map_sum(of_run, chunked(twins, lambda one: len(one.noisy), _CHUNK), jobs=jobs)


def train_splice(twins: Sequence[StereoPair], options: StereoOptions, seed: int, jobs: int) -> Splice:
    gmm = fit_mixture([one.noisy for one in twins], options.gaussians, keyed_rng(seed, "splice"), jobs)
    each = sum(len(one.noisy) for one in twins) // len(gmm.weights)
    if options.maps == "full" and each < _FRAMES_FOR_COLUMN * (gmm.dim + 1):
        log.warning("a map has only %d frames to learn from; add speech, or try --maps bias", each)
    stats = _summed(partial(splice.accumulate, gmm), twins, jobs)
    return splice.solve(gmm, stats, full=options.maps == "full", prior_frames=options.prior_frames)


def train_biases(
    shared: Splice, environments: Sequence[Sequence[StereoPair]], options: StereoOptions, jobs: int
) -> EigenBiases:
    stats = [_summed(partial(eigen_splice.accumulate, shared), twins, jobs) for twins in environments]
    eigen = EigenBiases.of(stats, options.prior_frames)
    everything = [one for twins in environments for one in twins]
    frames = sum(len(one.noisy) for one in everything)
    before = sum(np.square(one.noise()).sum(dtype=np.float64) for one in everything) / frames
    log.info(
        "%d components; the squared error per frame fell from %.4g to %.4g over %d frames",
        *(len(shared.maps), before, eigen.errors.sum(), frames),
    )
    if len(eigen.variances):
        held = np.cumsum(eigen.variances) / eigen.variances.sum()
        shown = ", ".join(f"{share:.0%}" for share in held[:8])
        log.info("of the variance between %d environments, the first directions hold %s", len(stats), shown)
    return eigen
