"""Separate vector quantisation: a codebook for each block of a frame's columns, and their file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.runtime.arrays import Array, Frames, offsets_of
from speechkit.runtime.compiling.kernels import kernel

KIND = "codebooks"
EUCLIDEAN, WLR = "euclidean", "wlr"
MEMBERSHIP = np.dtype([("code", np.int32), ("weight", np.float32)])

_BLOCK = 512  # frames, so that their distances stay in the cache
_LEAST_DISTANCE = 1e-12  # rounding, and the truncation of WLR's series, can make one negative


@dataclass(frozen=True)
class Codebook:
    """The codewords for one block of columns, and the distance by which the nearest is chosen.

    That is Σ (x − y)², or the weighted likelihood ratio Σ (c − c′)(r − r′). For WLR, a vector is cepstra c
    and then as many normalised autocorrelations r.
    """

    distance: str
    codewords: Array  # (size, width)

    def _dual(self, vectors: Array) -> Array:
        """The vectors d(x) for which the distance is (x − y) · d(x − y), which is a matrix product."""
        return np.roll(vectors, vectors.shape[1] // 2, axis=1) / 2 if self.distance == WLR else vectors

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """The codewords' centre, and the linear and constant terms of the distance to each."""
        # In single precision, the expansion is only accurate near the origin.
        centre = self.codewords.mean(axis=0).astype(np.float32)
        words = (self.codewords - centre).astype(np.float32)
        dual = self._dual(words)
        return centre, np.ascontiguousarray(-2 * dual.T), np.vecdot(words, dual)

    def nearest(self, vectors: Array, count: int = 1) -> tuple[Array, Array]:
        """The `count` nearest codewords of each vector, nearest first, and their distances."""
        centre, cross, norms = self._terms
        vectors = np.asarray(vectors - centre, np.float32)
        codes = np.zeros((len(vectors), count), np.int32)
        distances = np.full((len(vectors), count), np.inf, np.float32)
        for start in range(0, len(vectors), _BLOCK):
            block = slice(start, start + _BLOCK)
            partial = np.dot(vectors[block], cross)
            partial += norms
            _keep_least(partial, codes[block], distances[block])
        return codes, distances + np.vecdot(vectors, self._dual(vectors))[:, None]


@kernel
def _keep_least(values: Array, columns: Array, least: Array) -> None:
    """Write each row's least `values` into `least`, in order, and their places into `columns`."""
    last = least.shape[1] - 1
    for row in range(len(values)):
        candidates, bound = values[row], np.float32(np.inf)
        # Neighbouring frames are alike, so the last row's columns give a bound that few others pass.
        if row and last < len(candidates):
            bound = candidates[columns[row - 1, 0]]
            for place in range(1, last + 1):
                bound = max(bound, candidates[columns[row - 1, place]])
        for column in range(len(candidates)):
            value = candidates[column]
            if value <= bound and value < least[row, last]:
                place = last
                while place and least[row, place - 1] > value:
                    least[row, place], columns[row, place] = least[row, place - 1], columns[row, place - 1]
                    place -= 1
                least[row, place], columns[row, place] = value, column


@dataclass(frozen=True)
class Codebooks:
    """A codebook for each block of columns of the features with this history."""

    books: tuple[Codebook, ...]  # each takes the next columns of a frame
    history: History
    name: str = "the codebooks"

    @cached_property
    def first_code(self) -> Array:
        """(books + 1,) With all codewords laid end to end, where each book starts."""
        return offsets_of(np.array([len(book.codewords) for book in self.books]))

    @cached_property
    def first_column(self) -> Array:
        """(books + 1,) Where each book's columns start in a frame."""
        return offsets_of(np.array([book.codewords.shape[1] for book in self.books]))

    @property
    def space(self) -> FeatureSpace:
        """The features that the codebooks take."""
        return FeatureSpace(self.history, int(self.first_column[-1]), self.name)

    def quantise(self, frames: Frames, neighbours: int = 1, fuzziness: float = 2.0) -> Array:
        """Fuzzy VQ: each frame's nearest codewords in each book, as MEMBERSHIP (frames, books, neighbours).

        The weights sum to 1, and go as distance^(−1 / (fuzziness − 1)).
        """
        coded = np.empty((len(frames), len(self.books), neighbours), MEMBERSHIP)
        for number, vectors in enumerate(np.split(frames, self.first_column[1:-1], axis=1)):
            codes, distances = self.books[number].nearest(vectors, neighbours)
            distances = np.maximum(distances, _LEAST_DISTANCE)
            weights = (distances[:, :1] / distances) ** (1 / (fuzziness - 1))
            coded["code"][:, number] = codes + self.first_code[number]
            coded["weight"][:, number] = weights / weights.sum(axis=1, keepdims=True)
        return coded

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        words = {f"codebooks.{n}": book.codewords.astype(np.float32) for n, book in enumerate(self.books)}
        return {"codebooks.distances": np.array([book.distance for book in self.books], object), **words}

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The codebooks that `arrays` stored in `bundle`, checked."""
        distances = bundle.texts("codebooks.distances")
        if not distances or not all(str(distance) in (EUCLIDEAN, WLR) for distance in distances):
            raise bundle.damaged("codebooks.distances")
        books = []
        for number, distance in enumerate(distances):
            words = bundle.floats(f"codebooks.{number}", None, None)
            if not words.size or (distance == WLR and words.shape[1] % 2):
                raise bundle.damaged(f"codebooks.{number}")
            books.append(Codebook(distance, words))
        return cls(tuple(books), History.from_attributes(bundle.attributes, bundle.name), bundle.name)


def codebooks_header(history: History) -> Header:
    """The header of a file of codebooks for features with this history."""
    return Header(KIND, history.attributes())


def read_codebooks(source: Location) -> Codebooks:
    """The codebooks that train-vq wrote to `source`."""
    return Codebooks.load(read_bundle(source, KIND))
