"""Log-likelihoods from another toolkit, as an acoustic model whose features are its scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array, Frames

_BLOCK = 1024  # frames


@dataclass(frozen=True)
class GivenScores:
    hmms: Hmms

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        for start in range(0, len(frames), _BLOCK):
            yield np.take(frames[start : start + _BLOCK], pdfs, axis=1)
