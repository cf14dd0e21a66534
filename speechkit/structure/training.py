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

WordExamples: TypeAlias = Sequence[StoredArray]  # of one word, each (edges, streams)

_STACK = 512  # examples that are worked on at once
_MIXTURE_EDGES = 1_000_000  # from a larger set, mixtures learn from a sample of each word's examples
_FLOOR = 0.01  # of the variance between examples
_FALLBACK_FRACTION = 0.1  # of the variance of all edges, which stands in for that if no word is said twice
_WEIGHT_PRIOR = 5.0  # an edge's own variance counts as much as the common one after this many repeats


@dataclass(frozen=True, kw_only=True)
class EdgeOptions(Options):
    """The number and the form of the edge densities, and the weighting of the edges."""

    shared_edges: int = option(
        200, "Densities that all edges share, the paper's K. With 0, each edge has its own.", least=0
    )
    covariance: str = option(
        "diagonal", "The form of each Gaussian's covariance.", choices=("diagonal", "full")
    )
    gaussians: int = option(1, "Diagonal Gaussians in each shared density.", least=1, most=64)
    variance_prior: float = option(
        20.0,
        "Weight, in edge vectors, of the prior that draws a single Gaussian's variance to the pooled one.",
        least=0,
        most=1e9,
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


def _single_gaussians(means: Array, spreads: Array) -> EdgeDensities:
    """One Gaussian for each of `means` (n, streams). `spreads` are their variances or their covariances."""
    full = spreads.ndim == 3
    variances = np.diagonal(spreads, axis1=1, axis2=2) if full else spreads
    means, variances = (np.ascontiguousarray(values, np.float32) for values in (means, variances))
    gmms = Gmms(np.arange(len(means) + 1, dtype=np.int32), np.ones(len(means), np.float32), means, variances)
    return EdgeDensities(gmms, spreads.astype(np.float32) if full else None)


def _stacks(examples: WordExamples) -> Iterator[Array]:
    """Yield the examples a few hundred at a time, as arrays (examples, edges, streams)."""
    for start in range(0, len(examples), _STACK):
        yield np.array([fetch(example) for example in examples[start : start + _STACK]])


def _mean(examples: WordExamples, dtype: type[np.floating] = np.float32) -> Array:
    """(edges, streams) The mean edge vectors of one word's examples (§3.1, step 1)."""
    return np.sum([stack.sum(axis=0, dtype=dtype) for stack in _stacks(examples)], axis=0) / len(examples)


def _scatter(examples: WordExamples, centres: Array, *, full: bool = False) -> Array:
    """For each edge, the sum over the examples of the squares about its centre.

    It is (edges, streams), or with `full` the sum of outer products (edges, streams, streams).
    """
    form = "tei,tej->eij" if full else "tei,tei->ei"
    centred = (stack - centres for stack in _stacks(examples))
    return np.sum([np.einsum(form, stack, stack) for stack in centred], axis=0)


def fit_edge_gaussians(
    words: Sequence[WordExamples], ties: Array, pooled_variance: Array, options: EdgeOptions
) -> EdgeDensities:
    """One Gaussian for each density, from all the edge vectors that are tied to it (§3.1, step 3).

    `ties` is (words, edges). `pooled_variance` (streams,) is the prior of each variance, and sets its floor.
    """
    full, prior = options.covariance == "full", options.variance_prior
    spread = np.diag(pooled_variance) if full else pooled_variance
    example_counts = np.repeat([len(examples) for examples in words], ties.shape[1])
    counts = np.bincount(ties.ravel(), example_counts)[:, None]
    means, scatter = np.zeros((len(counts), len(pooled_variance))), np.zeros((len(counts), *spread.shape))
    for examples, word_ties in zip(words, ties, strict=True):
        np.add.at(means, word_ties, _mean(examples, np.float64) * len(examples) / counts[word_ties])
    for examples, word_ties in zip(words, ties, strict=True):
        np.add.at(scatter, word_ties, _scatter(examples, means[word_ties], full=full))
    if full:
        spreads = (scatter + prior * spread) / (counts[:, None] + prior) + _FLOOR * spread
    else:
        spreads = np.maximum((scatter + prior * spread) / (counts + prior), _FLOOR * spread)
    return _single_gaussians(means, spreads)


def fit_edge_mixtures(
    words: Sequence[WordExamples], ties: Array, pooled_variance: Array, size: int, seed: int, jobs: int
) -> EdgeDensities:
    """A diagonal mixture of `size` Gaussians for each density, from the edge vectors tied to it (§3.3).

    `ties` is (words, edges). `pooled_variance` (streams,) sets the floor of the variances.
    """
    step = 1 + sum(map(len, words)) * ties.shape[1] // _MIXTURE_EDGES
    vectors = np.concatenate([fetch(example) for examples in words for example in examples[::step]])
    density_of = np.repeat(ties, [len(examples[::step]) for examples in words], axis=0).ravel()
    members = np.split(vectors[np.argsort(density_of, kind="stable")], np.bincount(density_of).cumsum()[:-1])

    def fit(number: int) -> Gmms:
        return fit_mixture([members[number]], size, np.random.default_rng([seed, number]), 1)

    fits = list(map_ordered(fit, range(len(members)), jobs=jobs))
    weights, means, variances = (
        np.concatenate([getattr(gmm, name) for gmm in fits]) for name in ("weights", "means", "variances")
    )
    offsets = offsets_of(np.array([len(gmm.weights) for gmm in fits]))
    return EdgeDensities(
        Gmms(offsets, weights, means, np.maximum(variances, _FLOOR * pooled_variance, dtype=np.float32))
    )


def tie_edges(centres: Array, size: int) -> Array:
    """(n,) The cluster of each mean edge vector in `centres` (n, streams), by k-means (§3.1, step 2).

    There are at most `size` clusters, the paper's K.
    """
    book, _ = train_codebook(centres, size, EUCLIDEAN)
    used, ties = np.unique(book.nearest(centres)[0][:, 0], return_inverse=True)
    if len(used) < size:
        log.warning("the words fill only %d of %d shared edges", len(used), size)
    return ties


def _edge_weights(
    centres: Array, squares: Array, repeats: int, pooled_variance: Array, power: float
) -> Array:
    """(edges,) Weights that sum to 1: an edge's variance between words over that within them, to `power`.

    `centres` (words, edges, streams) are the words' means, and `squares` (edges, streams) the scatter about
    them, with `repeats` degrees of freedom. The paper weighs all edges alike.
    """
    within = (squares + _WEIGHT_PRIOR * pooled_variance) / (repeats + _WEIGHT_PRIOR)
    weights = ((centres.var(axis=0) / within).mean(axis=1) + 1e-10) ** power
    return weights / weights.sum()


def train_structure(
    examples: Mapping[str, WordExamples],
    space: FeatureSpace,
    options: EdgeOptions,
    *,
    seed: int = 0,
    jobs: int = 1,
) -> StructureModel:
    """Train a model of each word from its examples, by steps 1 to 3 of §3.1."""
    words = tuple(sorted(examples))
    by_word = [examples[word] for word in words]
    centres = np.array([_mean(word_examples) for word_examples in by_word])
    repeats = sum(len(word_examples) - 1 for word_examples in by_word)
    scatters = (_scatter(word_examples, _mean(word_examples, np.float64)) for word_examples in by_word)
    squares = sum(scatters, np.zeros(centres.shape[1:]))
    measured = np.mean(squares, axis=0) / max(repeats, 1)
    pooled_variance = np.where(measured > 0, measured, _FALLBACK_FRACTION * centres.var(axis=(0, 1))) + 1e-10

    weights = _edge_weights(centres, squares, repeats, pooled_variance, options.weighting)

    flat = centres.reshape(-1, space.dim)
    ties = tie_edges(flat, options.shared_edges) if options.shared_edges else np.arange(len(flat))
    ties = ties.reshape(centres.shape[:2])
    if options.gaussians > 1:
        densities = fit_edge_mixtures(by_word, ties, pooled_variance, options.gaussians, seed, jobs)
    else:
        densities = fit_edge_gaussians(by_word, ties, pooled_variance, options)
    return StructureModel(words, ties, densities, weights, bool(options.shared_edges), space)


def likeliest_densities(densities: EdgeDensities, examples: WordExamples) -> Array:
    """(edges,) For each edge, the shared density under which a new word's examples are likeliest (§3.2)."""
    edges, candidates = (grid.ravel() for grid in np.indices((len(examples[0]), len(densities))))
    total = sum(densities.scores(fetch(example), edges, candidates) for example in examples)
    return np.reshape(total, (-1, len(densities))).argmax(axis=1)


def enroll(model: StructureModel, examples: Mapping[str, WordExamples]) -> StructureModel:
    """`model` with the words of `examples` added, in place of any of the same name (§3.2, figure 3).

    Other words score as they did. Where edges are not shared, a new word has its own means, and at each edge
    the known words' mean variance.
    """
    ties, densities = dict(zip(model.words, model.ties, strict=True)), model.densities
    if model.shared:
        ties |= {
            word: likeliest_densities(densities, word_examples) for word, word_examples in examples.items()
        }
        words = tuple(sorted(ties))
        return replace(model, words=words, ties=np.array([ties[word] for word in words]))
    spreads = densities.gmms.variances if densities.covariances is None else densities.covariances
    mean_spread = spreads[model.ties].mean(axis=0)
    gaussians = {word: (densities.gmms.means[row], spreads[row]) for word, row in ties.items()}
    gaussians |= {word: (_mean(word_examples), mean_spread) for word, word_examples in examples.items()}
    words = tuple(sorted(gaussians))
    densities = _single_gaussians(
        *(np.concatenate([gaussians[word][side] for word in words]) for side in (0, 1))
    )
    return replace(
        model, words=words, ties=np.arange(len(densities)).reshape(len(words), -1), densities=densities
    )
