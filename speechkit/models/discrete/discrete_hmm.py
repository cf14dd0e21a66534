"""HMMs with a discrete output distribution over each of several codebooks, and their file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle
from speechkit.models.discrete.codebooks import Codebooks
from speechkit.models.hmm import Hmms
from speechkit.models.scorer import Scorer
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel

MOST_NEIGHBOURS = 64

_BLOCK = 1024  # frames


@dataclass(frozen=True)
class DiscreteHmm(Scorer):
    """HMMs with discrete output distributions. The model is its own scorer.

    A frame's likelihood is the product, over the codebooks, of Σ membership × P(codeword | pdf).
    """

    hmms: Hmms
    codebooks: Codebooks
    outputs: Array  # (pdfs, all codewords) each book's part of a row sums to 1
    neighbours: int
    fuzziness: float
    name: str = "the model"

    @property
    def scorer(self) -> Self:
        return self

    @property
    def history(self) -> History:
        return self.codebooks.history

    @property
    def space(self) -> FeatureSpace:
        """The features that the model takes."""
        return self.codebooks.space

    def for_features(self, history: History) -> Self:
        """The model to use on features with this history: always itself, as it has no first-pass model."""
        return self

    @cached_property
    def _by_codeword(self) -> Array:
        return np.ascontiguousarray(self.outputs.T, np.float32)

    def scores(self, coded: Array, pdfs: Array) -> Array:
        """(frames, len(pdfs)) The log-likelihoods of frames that are already quantised."""
        mixed = np.zeros((coded.shape[1], len(coded), len(pdfs)), np.float32)
        _mix(coded["code"], coded["weight"], self._by_codeword.take(pdfs, axis=1), mixed)
        return np.log(mixed, out=mixed).sum(axis=0)

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield blocks of (frames, len(pdfs)): each frame is quantised, and then scored."""
        for start in range(0, len(frames), _BLOCK):
            block = frames[start : start + _BLOCK]
            yield self.scores(self.codebooks.quantise(block, self.neighbours, self.fuzziness), pdfs)

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        return {
            **self.hmms.arrays(),
            **self.codebooks.arrays(),
            "discrete.outputs": self.outputs.astype(np.float32),
            "discrete.neighbours": np.array([self.neighbours], np.int32),
            "discrete.fuzziness": np.array([self.fuzziness]),
        }

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The model that `arrays` stored in `bundle`, checked."""
        hmms, codebooks = Hmms.load(bundle), Codebooks.load(bundle)
        outputs = bundle.floats("discrete.outputs", hmms.tree.pdf_count, codebooks.first_code[-1], above=0)
        neighbours = bundle.integers("discrete.neighbours", 1, least=1, below=MOST_NEIGHBOURS + 1).item()
        fuzziness = bundle.floats("discrete.fuzziness", 1, above=1).item()
        return cls(hmms, codebooks, outputs, neighbours, fuzziness, bundle.name)


@vector_kernel
def _mix(codes: Array, weights: Array, table: Array, mixed: Array) -> None:
    """Add Σ weight × table[code] over each frame's neighbours to `mixed` (books, frames, pdfs)."""
    for time in range(len(codes)):
        for book in range(codes.shape[1]):
            total = mixed[book, time]
            for rank in range(codes.shape[2]):
                row, weight = table[codes[time, book, rank]], weights[time, book, rank]
                for pdf in range(len(row)):
                    total[pdf] += weight * row[pdf]
