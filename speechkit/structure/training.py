"""Training word models on structures (§3.1 and §3.3 of the paper), and enrolling new words (§3.2)."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from speechkit.features.space import FeatureSpace
from speechkit.io.store import StoredArray, fetch
from speechkit.models.discrete.codebooks import EUCLIDEAN
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, offsets_of
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_ordered
from speechkit.structure.model import EdgeDensities, StructureModel
from speechkit.training.discrete.lbg import train_codebook
from speechkit.training.gmm.unlabelled import fit_mixture

log = logging.getLogger(__name__)

Takes: TypeAlias = Sequence[StoredArray]  # of one word, each (edges, streams)

_STACK = 512  # takes that are worked on at once
_MIXTURE_EDGES = 1_000_000  # from a larger set, mixtures learn from a sample of each word's takes
_FLOOR = 0.01  # of the variance between takes
_LONE_SHARE = 0.1  # of the variance of all edges, which stands in for that if no word is said twice
_TAKES_FOR_WEIGHTS = 5.0  # an edge's own variance counts as much as the common one after this many repeats


@dataclass(frozen=True, kw_only=True)
class EdgeOptions(Options):
    shared_edges: int = option(
        200, "K, the densities that all edges share. With 0, each has its own.", least=0
    )
    covariance: str = option("diagonal", "The shape of a Gaussian.", choices=("diagonal", "full"))
    gaussians: int = option(1, "Diagonal Gaussians in each shared density.", least=1, most=64)
    variance_prior: float = option(
        20.0, "Edges' worth of belief that a single Gaussian has the usual variance.", least=0, most=1e9
    )
    weighting: float = option(
        1.0,
        "Weigh an edge by its variance between words over that within them, to this power.",
        least=0,
        most=10,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gaussians > 1 and (self.covariance == "full" or not self.shared_edges):
            rival = "--covariance=full" if self.shared_edges else "--shared-edges=0"
            raise OptionError(f"mixtures are diagonal and shared; leave --gaussians or {rival} out")
        if self.gaussians > 1 and self.variance_prior != EdgeOptions.variance_prior:
            raise OptionError("--variance-prior serves only single Gaussians; leave it or --gaussians out")


def _singles(means: Array, spreads: Array) -> EdgeDensities:
    """`spreads` are variances or covariances."""
    full = spreads.ndim == 3
    variances = np.diagonal(spreads, axis1=1, axis2=2) if full else spreads
    means, variances = (np.ascontiguousarray(one, np.float32) for one in (means, variances))
    gmms = Gmms(np.arange(len(means) + 1, dtype=np.int32), np.ones(len(means), np.float32), means, variances)
    return EdgeDensities(gmms, spreads.astype(np.float32) if full else None)


def _stacks(takes: Takes) -> Iterator[Array]:
    for start in range(0, len(takes), _STACK):
        yield np.array([fetch(take) for take in takes[start : start + _STACK]])


def _mean(takes: Takes, dtype: type[np.floating] = np.float32) -> Array:
    return np.sum([stack.sum(axis=0, dtype=dtype) for stack in _stacks(takes)], axis=0) / len(takes)


def _scatter(takes: Takes, centres: Array, *, full: bool = False) -> Array:
    """For each edge, the sum of the squares about its centre, or if `full` of the outer products."""
    form, centred = "tei,tej->eij" if full else "tei,tei->ei", (stack - centres for stack in _stacks(takes))
    return np.sum([np.einsum(form, stack, stack) for stack in centred], axis=0)


def _gaussians(words: Sequence[Takes], ties: Array, usual: Array, options: EdgeOptions) -> EdgeDensities:
    full, prior = options.covariance == "full", options.variance_prior
    spread = np.diag(usual) if full else usual
    counts = np.bincount(ties.ravel(), np.repeat([len(takes) for takes in words], ties.shape[1]))[:, None]
    means, scatter = np.zeros((len(counts), len(usual))), np.zeros((len(counts), *spread.shape))
    for takes, own in zip(words, ties, strict=True):
        np.add.at(means, own, _mean(takes, np.float64) * len(takes) / counts[own])
    for takes, own in zip(words, ties, strict=True):
        np.add.at(scatter, own, _scatter(takes, means[own], full=full))
    if full:
        return _singles(means, (scatter + prior * spread) / (counts[:, None] + prior) + _FLOOR * spread)
    return _singles(means, np.maximum((scatter + prior * spread) / (counts + prior), _FLOOR * spread))


def _mixtures(
    words: Sequence[Takes], ties: Array, usual: Array, size: int, seed: int, jobs: int
) -> EdgeDensities:
    step = 1 + sum(map(len, words)) * ties.shape[1] // _MIXTURE_EDGES
    vectors = np.concatenate([fetch(take) for takes in words for take in takes[::step]])
    owners = np.repeat(ties, [len(takes[::step]) for takes in words], axis=0).ravel()
    members = np.split(vectors[np.argsort(owners, kind="stable")], np.bincount(owners).cumsum()[:-1])

    def fit(number: int) -> Gmms:
        return fit_mixture([members[number]], size, np.random.default_rng([seed, number]), 1)

    fits = list(map_ordered(fit, range(len(members)), jobs=jobs))
    weights, means, variances = (
        np.concatenate([getattr(one, name) for one in fits]) for name in ("weights", "means", "variances")
    )
    offsets = offsets_of(np.array([len(one.weights) for one in fits]))
    return EdgeDensities(
        Gmms(offsets, weights, means, np.maximum(variances, _FLOOR * usual, dtype=np.float32))
    )


def _tied(centres: Array, size: int) -> Array:
    book, _ = train_codebook(centres, size, EUCLIDEAN)
    used, ties = np.unique(book.nearest(centres)[0][:, 0], return_inverse=True)
    if len(used) < size:
        log.warning("the words fill only %d of %d shared edges", len(used), size)
    return ties


def train_structure(
    takes: Mapping[str, Takes], space: FeatureSpace, options: EdgeOptions, *, seed: int = 0, jobs: int = 1
) -> StructureModel:
    words = tuple(sorted(takes))
    spoken = [takes[word] for word in words]
    centres = np.array([_mean(own) for own in spoken])
    repeats = sum(len(own) - 1 for own in spoken)
    squares = sum(_scatter(own, _mean(own, np.float64)) for own in spoken)
    usual = np.mean(squares, axis=0) / max(repeats, 1)
    usual = np.where(usual > 0, usual, _LONE_SHARE * centres.var(axis=(0, 1))) + 1e-10

    within = (squares + _TAKES_FOR_WEIGHTS * usual) / (repeats + _TAKES_FOR_WEIGHTS)
    weights = ((centres.var(axis=0) / within).mean(axis=1) + 1e-10) ** options.weighting

    flat = centres.reshape(-1, space.dim)
    ties = _tied(flat, options.shared_edges) if options.shared_edges else np.arange(len(flat))
    ties = ties.reshape(centres.shape[:2])
    if options.gaussians > 1:
        densities = _mixtures(spoken, ties, usual, options.gaussians, seed, jobs)
    else:
        densities = _gaussians(spoken, ties, usual, options)
    return StructureModel(words, ties, densities, weights / weights.sum(), bool(options.shared_edges), space)


def _likeliest(densities: EdgeDensities, takes: Takes) -> Array:
    """For each edge, the density under which all the takes are likeliest."""
    edges, candidates = (grid.ravel() for grid in np.indices((len(takes[0]), len(densities))))
    total = sum(densities.scores(fetch(take), edges, candidates) for take in takes)
    return np.reshape(total, (-1, len(densities))).argmax(axis=1)


def enroll(model: StructureModel, takes: Mapping[str, Takes]) -> StructureModel:
    """The model with these words, in place of any that it had. Other words score as they did.

    Where edges are not shared, a new word has its own means, and at each edge the known words' mean variance.
    """
    ties, densities = dict(zip(model.words, model.ties, strict=True)), model.densities
    if model.shared:
        ties |= {word: _likeliest(densities, own) for word, own in takes.items()}
        words = tuple(sorted(ties))
        return replace(model, words=words, ties=np.array([ties[word] for word in words]))
    spreads = densities.gmms.variances if densities.covariances is None else densities.covariances
    usual = spreads[model.ties].mean(axis=0)
    parts = {word: (densities.gmms.means[own], spreads[own]) for word, own in ties.items()}
    parts |= {word: (_mean(own), usual) for word, own in takes.items()}
    words = tuple(sorted(parts))
    densities = _singles(*(np.concatenate([parts[word][side] for word in words]) for side in (0, 1)))
    return replace(
        model, words=words, ties=np.arange(len(densities)).reshape(len(words), -1), densities=densities
    )
