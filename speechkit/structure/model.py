"""Word models over structures: each edge of each word points to a density, which words may share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.access import Archive
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.structure.edges import structure_step_of

KIND = "structure-model"


@dataclass(frozen=True)
class EdgeDensities:
    """Densities over edge vectors: diagonal mixtures or, with `covariances`, single full Gaussians."""

    gmms: Gmms
    covariances: Array | None = None  # (densities, streams, streams)

    def __len__(self) -> int:
        return len(self.gmms.sizes)

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """Each Gaussian's log weight plus log normaliser, and its whitening matrix: one row if diagonal."""
        if self.covariances is None:
            roots: Array = self.gmms.variances[:, None].astype(np.float64) ** -0.5
            scales = roots[:, 0]
        else:
            roots = np.linalg.inv(np.linalg.cholesky(self.covariances.astype(np.float64)))
            scales = np.diagonal(roots, axis1=1, axis2=2)
        constants = np.log(self.gmms.weights) + np.log(scales / np.sqrt(2 * np.pi)).sum(axis=1)
        return constants, np.ascontiguousarray(roots, np.float32)

    def scores(self, structure: Frames, edges: Array, densities: Array) -> Array:
        """(n,) The log-likelihood of each row `edges[i]` of `structure` under the density `densities[i]`."""
        means = np.ascontiguousarray(self.gmms.means, np.float32)
        return _score(structure, edges, densities, self.gmms.offsets, means, *self._whitening)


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
    """The kernel of `EdgeDensities.scores`. `constants` and `roots` are from its `_whitening`."""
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
    """The history of `archive`. Raises an InputError if that shows frames and not structures."""
    history = History.from_attributes(archive.header.attributes, archive.name)
    if not history.is_structure and not history.is_foreign:
        raise InputError(f"{archive.name} holds frames, not structures; pass it through compute-structure")
    return history


@dataclass(frozen=True)
class StructureModel:
    """A vocabulary in which each edge of each word is tied to one of `densities` (§3.1)."""

    words: tuple[str, ...]  # one may be a phrase
    ties: Array  # (words, edges) the density of each
    densities: EdgeDensities
    edge_weights: Array  # (edges,) they sum to 1
    shared: bool
    space: FeatureSpace

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """The edge and the density of each different pair in `ties`, and (words, edges) each tie's pair."""
        size = len(self.densities)
        codes, places = np.unique(np.arange(self.ties.shape[1]) * size + self.ties, return_inverse=True)
        return codes // size, codes % size, places.reshape(self.ties.shape)

    def costs(self, structure: Frames) -> Array:
        """(words,) Each word's cost for `structure` (edges, streams): minus its edges' mean log-likelihood.

        The word of least cost is recognised (§2.3, and step 4 of §3.1). The mean is weighted by
        `edge_weights`. A density that several words share at one edge is scored once.
        """
        edges, densities, places = self.pairs
        costs = -(self.densities.scores(structure, edges, densities)[places] @ self.edge_weights)
        if not np.isfinite(costs).all():
            raise UtteranceError("its distances are too large to score; compute its structure again")
        return costs

    def reader(self, archive: Archive) -> Callable[[Entry], Frames]:
        """A function from an entry of `archive` to its structure. Refuses structures made in another way."""
        history, read = require_structures(archive), self.space.reader(archive.name, archive.header)
        wanted = structure_step_of(self.space.history)
        structure_step_of(history).require(wanted, name=archive.name, wanted_by=self.space.owner)
        return lambda entry: require_edge_count(read(entry), self.ties.shape[1], entry.key, read.mismatch)

    def arrays(self) -> dict[str, Array]:
        """The arrays of the model's file, by name."""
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
        """The model whose arrays are in `bundle`. Raises an InputError if they are damaged."""
        words, size = bundle.texts("words"), len(bundle.integers("edges.offsets", None)) - 1
        gmms, covariances = Gmms.load(bundle, "edges", size), None
        if "edges.covariances" in bundle.arrays:
            covariances = bundle.floats("edges.covariances", len(gmms.means), gmms.dim, gmms.dim)
            if np.linalg.eigvalsh(covariances.astype(np.float64)).min() <= 0:
                raise bundle.damaged("edges.covariances")
        ties = bundle.integers("ties", len(words), None, below=size)
        if not ties.size:
            raise bundle.damaged("ties")
        weights = bundle.floats("edge_weights", ties.shape[1], above=0)
        shared = bool(bundle.integers("shared", 1, below=2)[0])
        return cls(
            words,
            ties,
            EdgeDensities(gmms, covariances),
            weights,
            shared,
            FeatureSpace.load(bundle, gmms.dim),
        )


def read_structure_model(source: str) -> StructureModel:
    """The structure model in the file `source`."""
    return StructureModel.load(read_bundle(source, KIND))


def structure_model_header(history: History) -> Header:
    """The header of the file of a model whose structures have this history."""
    return Header(KIND, history.attributes())


def require_edge_count(structure: Frames, count: int, key: str, mismatch: str) -> Frames:
    """`structure`, if it has `count` edges. Otherwise raises an InputError that starts with `mismatch`."""
    if len(structure) != count:
        raise InputError(
            f"{mismatch}: {key} has {len(structure)} edges, not {count}; "
            "give the output of compute-structure, all with the same --states"
        )
    return structure
