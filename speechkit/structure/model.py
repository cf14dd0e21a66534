"""Word models over structures: each edge of each word points to a density, which words may share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.access import Archive
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.structure.edges import structuring

KIND = "structure-model"


@dataclass(frozen=True)
class EdgeDensities:
    """Diagonal mixtures or, with `covariances`, single Gaussians that have those for their variances."""

    gmms: Gmms
    covariances: Array | None = None  # (densities, streams, streams)

    def __len__(self) -> int:
        return len(self.gmms.sizes)

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        """Each Gaussian's log weight and normaliser, and the rows that whiten it: only one if diagonal."""
        if self.covariances is None:
            roots: Array = self.gmms.variances[:, None].astype(np.float64) ** -0.5
            scales = roots[:, 0]
        else:
            roots = np.linalg.inv(np.linalg.cholesky(self.covariances.astype(np.float64)))
            scales = np.diagonal(roots, axis1=1, axis2=2)
        constants = np.log(self.gmms.weights) + np.log(scales / np.sqrt(2 * np.pi)).sum(axis=1)
        return constants, np.ascontiguousarray(roots, np.float32)

    def scores(self, structure: Frames, edges: Array, densities: Array) -> Array:
        """The log-likelihood of each of `edges` under the density beside it."""
        means = np.ascontiguousarray(self.gmms.means, np.float32)
        return _score(structure, edges, densities, self.gmms.offsets, means, *self._whitened)


@vector_kernel
def _score(
    structure: Frames,
    edges: Array,
    densities: Array,
    offsets: Array,
    means: Array,
    constants: Array,
    roots: Array,
) -> Array:
    scores, streams = np.empty(len(edges)), structure.shape[1]
    for pair in range(len(edges)):
        edge, first = structure[edges[pair]], offsets[densities[pair]]
        for gaussian in range(first, offsets[densities[pair] + 1]):
            mean, root, distance = means[gaussian], roots[gaussian], np.float32(0)
            if len(root) == 1:
                for d in range(streams):
                    distance += (root[0, d] * (edge[d] - mean[d])) ** 2
            else:
                for row in range(streams):
                    total = np.float32(0)
                    for d in range(row + 1):
                        total += root[row, d] * (edge[d] - mean[d])
                    distance += total * total
            score = constants[gaussian] - 0.5 * distance
            scores[pair] = score if gaussian == first else np.logaddexp(scores[pair], score)
    return scores


def require_structures(archive: Archive) -> History:
    history = History.from_attributes(archive.header.attributes)
    if not history.is_structure and not history.is_foreign:
        raise InputError(f"{archive.name} holds frames, not structures; pass it through compute-structure")
    return history


@dataclass(frozen=True)
class StructureModel:
    words: tuple[str, ...]  # one may be a phrase
    ties: Array  # (words, edges) the density of each
    densities: EdgeDensities
    edge_weights: Array  # (edges,) they sum to 1
    shared: bool
    space: FeatureSpace

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """The different pairs of an edge and a density, and (words, edges) the place of each tie in them."""
        size = len(self.densities)
        found, places = np.unique(np.arange(self.ties.shape[1]) * size + self.ties, return_inverse=True)
        return found // size, found % size, places.reshape(self.ties.shape)

    def costs(self, structure: Frames) -> Array:
        """(words,) Minus the weighted mean log-likelihood of the edges. A shared density is scored once."""
        edges, densities, places = self.pairs
        costs = -(self.densities.scores(structure, edges, densities)[places] @ self.edge_weights)
        if not np.isfinite(costs).all():
            raise UtteranceError("its distances are too large to score; compute its structure again")
        return costs

    def reader(self, archive: Archive) -> Callable[[Entry], Frames]:
        """Refuse structures that were made in another way."""
        found, read = require_structures(archive), self.space.reader(archive.name, archive.header)
        wanted = structuring(self.space.history)
        structuring(found).require(wanted, name=archive.name, wanted_by=self.space.owner)
        return lambda entry: with_edges(read(entry), self.ties.shape[1], entry.key, read.mismatch)

    def arrays(self) -> dict[str, Array]:
        covariances = self.densities.covariances
        return {
            "words": np.array(self.words, object),
            "ties": self.ties.astype(np.int32),
            "edge_weights": self.edge_weights,
            "shared": np.array([self.shared], np.int32),
            **self.densities.gmms.arrays("edges"),
            **({} if covariances is None else {"edges.covariances": covariances}),
        }

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        words, size = bundle.texts("words"), len(bundle.integers("edges.offsets", None)) - 1
        gmms, covariances = Gmms.load(bundle, "edges", size), None
        if "edges.covariances" in bundle.arrays:
            covariances = bundle.reals("edges.covariances", len(gmms.means), gmms.dim, gmms.dim)
            if np.linalg.eigvalsh(covariances.astype(np.float64)).min() <= 0:
                raise bundle.damaged("edges.covariances")
        ties = bundle.integers("ties", len(words), None, below=size)
        if not ties.size:
            raise bundle.damaged("ties")
        weights = bundle.reals("edge_weights", ties.shape[1], above=0)
        shared = bool(bundle.integers("shared", 1, below=2)[0])
        return cls(
            words,
            ties,
            EdgeDensities(gmms, covariances),
            weights,
            shared,
            FeatureSpace.load(bundle, gmms.dim),
        )


def model_header(history: History) -> Header:
    return Header(KIND, history.attributes())


def with_edges(structure: Frames, count: int, key: str, mismatch: str) -> Frames:
    if len(structure) != count:
        raise InputError(
            f"{mismatch}: {key} has {len(structure)} edges, not {count}; "
            "give the output of compute-structure, all with the same --states"
        )
    return structure
