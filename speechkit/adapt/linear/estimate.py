"""The result of fMLLR, fSMAPLR or MLLR for one speaker, and the summary that is logged of all speakers."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.adapt.linear.fmllr import STRUCTURES
from speechkit.io.archive.entries import Entry
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import first_few

log = logging.getLogger(__name__)

_STRUCTURE_NAMES = {
    "block": "a block-diagonal transform",
    "diag": "a diagonal transform",
    "offset": "only an offset",
    "none": "the identity",
}


@dataclass(frozen=True)
class LinearEstimate:
    """One speaker's transforms, with how much speech they come from and what they gain."""

    speaker: str
    transforms: Array  # (classes, dim, dim + 1)
    structure: str  # one of STRUCTURES
    frames: float  # with silence weighted
    gain: float  # in the objective, in nats, over all those frames

    def entry(self) -> Entry:
        """The speaker's entry in an archive of transforms."""
        notes = {"structure": self.structure, "frames": self.frames, "gain": self.gain}
        return Entry(self.speaker, self.transforms.astype(np.float32), notes)


def with_summary(estimates: Iterable[LinearEstimate], wanted_structure: str) -> Iterator[LinearEstimate]:
    """Yield the estimates unchanged, then log the gain and warn of speakers who got a simpler structure."""
    simpler: dict[str, list[str]] = {}
    count, gain, frames = 0, 0.0, 0.0
    for estimate in estimates:
        count, gain, frames = count + 1, gain + estimate.gain, frames + estimate.frames
        if estimate.structure != wanted_structure:
            simpler.setdefault(estimate.structure, []).append(
                f"{estimate.speaker} ({estimate.frames:.0f} frames)"
            )
        yield estimate
    for structure in filter(simpler.__contains__, STRUCTURES):
        log.warning(
            "%d of %d speakers have too little speech, or too little variety, and get %s: %s; "
            "give more, or pool it with --utt2spk",
            *(len(simpler[structure]), count, _STRUCTURE_NAMES[structure], first_few(simpler[structure], 3)),
        )
    log.info("the objective rose by %.4f per frame over %.0f frames", gain / max(frames, 1e-9), frames)
