"""Log-likelihoods from another toolkit, as an acoustic model whose features are its scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.models.hmm import Hmms
from speechkit.models.scorer import Scorer
from speechkit.runtime.arrays import Array, Frames

_BLOCK = 1024  # frames


class _Columns(Scorer):
    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        for start in range(0, len(frames), _BLOCK):
            yield np.take(frames[start : start + _BLOCK], pdfs, axis=1)


@dataclass(frozen=True)
class GivenScores:
    """An acoustic model for frames that hold a log-likelihood for each pdf of `hmms`."""

    hmms: Hmms

    @property
    def scorer(self) -> Scorer:
        return _Columns()
