"""Estimating a speaker's transform: the root of fSMAPLR's tree, which is fMLLR (Kanagawa et al., 2017)."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from speechkit.adapt import fmllr
from speechkit.adapt.fmllr import STRUCTURES, FmllrStats
from speechkit.adapt.speech import AlignedSpeech
from speechkit.adapt.transform import apply_affine
from speechkit.arrays import Array
from speechkit.errors import OptionError, first_few
from speechkit.features.history import History
from speechkit.io.entries import Entry
from speechkit.models.gmm_hmm import GmmHmm
from speechkit.options import Options, option
from speechkit.parallel import map_ordered, map_sum
from speechkit.progress import track

log = logging.getLogger(__name__)

_CHUNK = 8192  # frames
_NAMES = {
    "block": "a block-diagonal transform",
    "diag": "a diagonal transform",
    "offset": "only an offset",
    "none": "the identity",
}


@dataclass(frozen=True, kw_only=True)
class FsmaplrOptions(Options):
    classes: int = option(1, "Transforms for each speaker. 1 is fMLLR, and the only choice.", least=1, most=1)
    silence_weight: float = option(0.01, "Weight of a frame of silence, against 1 for speech.", least=0)
    fmllr_update_type: str = option(
        "full", "Which elements of the matrix are free. A block is one order of deltas.", choices=STRUCTURES
    )
    fmllr_min_count: float = option(
        500.0, "Frames needed for that type. With fewer, the next simpler type needs half as many.", least=0
    )
    fmllr_num_iters: int = option(40, "Sweeps over the rows of the matrix, in each pass.", least=1)
    passes: int = option(3, "EM passes. Each shares the frames among the Gaussians anew.", least=1)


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


def delta_blocks(history: History) -> int:
    """How many equal blocks the features have: the static ones, and each order of deltas."""
    last = [step for step in history.steps if step.space is not None and step.name != "apply-cmvn"][-1]
    return 1 + int((last.space or {}).get("delta_order", 0))


def _affordable(count: float, blocks: int, options: FsmaplrOptions) -> list[str]:
    """The structures that there are frames enough for, richest first."""
    ladder = STRUCTURES[STRUCTURES.index(options.fmllr_update_type) : -1]
    enough = [name for step, name in enumerate(ladder) if count >= options.fmllr_min_count / 2**step]
    return [name for name in enough if name != "block" or blocks > 1]


def estimate(model: GmmHmm, options: FsmaplrOptions, speech: AlignedSpeech, *, jobs: int = 1) -> Estimate:
    gmms, dim, blocks = model.gmms, model.gmms.dim, delta_blocks(model.history)
    weights = np.where(speech.is_silence, options.silence_weight, 1.0)

    def accumulate(transform: Array, start: int) -> FmllrStats:
        part = slice(start, start + _CHUNK)
        frames = speech.frames[part]
        times = np.flatnonzero(weights[part]).astype(np.int32)
        posteriors = gmms.posteriors(
            apply_affine(transform, frames), times, speech.pdfs[part][times], weights[part][times]
        )
        return fmllr.accumulate(gmms, frames, posteriors)

    transform, structure, gain = fmllr.identity(dim), "none", 0.0
    candidates = _affordable(weights.sum(), blocks, options) if weights.any() else []
    for _ in range(options.passes if candidates else 0):
        stats = map_sum(partial(accumulate, transform), range(0, len(weights), _CHUNK), jobs=jobs)
        for name in candidates:
            better = fmllr.solve(
                stats, fmllr.free_elements(name, dim, blocks), transform, options.fmllr_num_iters
            )
            if better is not None:
                gain += fmllr.objective(stats, better) - fmllr.objective(stats, transform)
                transform, structure, candidates = better, name, [name]
                break
    return Estimate(speech.speaker, transform[None], structure, float(weights.sum()), gain)


def estimate_all(
    model: GmmHmm, speakers: Iterable[AlignedSpeech], count: int, options: FsmaplrOptions, jobs: int
) -> Iterator[Estimate]:
    """Cores go to speakers, or with few speakers to the frames of each. At the end, say what was gained."""
    if options.fmllr_update_type == "block" and delta_blocks(model.history) == 1:
        raise OptionError(
            f"--fmllr-update-type block needs features with deltas, unlike those of {model.name}"
        )
    outer, inner = (jobs, 1) if count >= jobs else (1, jobs)
    simpler: dict[str, list[str]] = {}
    gain = frames = 0.0
    for found in track(
        map_ordered(partial(estimate, model, options, jobs=inner), speakers, jobs=outer), "speakers", count
    ):
        gain, frames = gain + found.gain, frames + found.frames
        if found.structure != options.fmllr_update_type:
            simpler.setdefault(found.structure, []).append(f"{found.speaker} ({found.frames:.0f} frames)")
        yield found
    for structure in filter(simpler.__contains__, STRUCTURES):
        log.warning(
            "%d of %d speakers have too little speech, or too little variety, and get %s: %s; "
            "give more, or pool it with --utt2spk",
            *(len(simpler[structure]), count, _NAMES[structure], first_few(simpler[structure], 3)),
        )
    log.info("the objective rose by %.4f per frame over %.0f frames", gain / max(frames, 1e-9), frames)
