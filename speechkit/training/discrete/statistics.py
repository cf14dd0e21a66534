"""Estimation of discrete output distributions and self-loops: accumulate, then solve."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from speechkit.models.discrete.discrete_hmm import MOST_NEIGHBOURS, DiscreteHmm
from speechkit.models.tree import UNKNOWN_PDF
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.options import Options, option
from speechkit.search.forward_backward import Occupancy

_LEAST_TRANSITION = 1e-3
_LEAST_OCCUPANCY = 1e-3


@dataclass(frozen=True, kw_only=True)
class SmoothingOptions(Options):
    """Fuzzy VQ and the floor, which keep output probabilities away from zero."""

    neighbours: int = option(
        6, "Nearest codewords that share each frame (fuzzy VQ). 1 is plain VQ.", least=1, most=MOST_NEIGHBOURS
    )
    fuzziness: float = option(
        1.6, "Fuzzy VQ's m: a codeword's weight is proportional to distance^(-1/(m-1)).", above=1, most=100
    )
    floor: float = option(
        0.01, "Least output probability, as a fraction of 1 / the codebook's size.", least=1e-12, most=1
    )


@dataclass(frozen=True)
class DiscreteStats:
    """The expected counts of each pdf's codewords, and of the entries into each pdf."""

    counts: Array  # (pdfs, all codewords)
    arrivals: Array  # (pdfs,)
    log_likelihood: float = 0.0
    frames: int = 0

    @classmethod
    def empty(cls, model: DiscreteHmm) -> Self:
        """Statistics of no frames, in the shape of `model`."""
        return cls(np.zeros(model.outputs.shape), np.zeros(len(model.outputs)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def accumulate(
    model: DiscreteHmm, coded: Array, occupancy: Occupancy, log_likelihood: float
) -> DiscreteStats:
    """The expected counts of one utterance, from its quantised frames and the posteriors of its pdfs.

    `coded` is (frames, books, neighbours), from `Codebooks.quantise`. A frame counts toward each of its
    codewords by its membership, which smooths the distributions.
    """
    counts = np.zeros(model.outputs.shape)
    _count(coded["code"], coded["weight"], occupancy.times, occupancy.pdfs, occupancy.weights, counts)
    arrivals = np.bincount(occupancy.pdfs, occupancy.arrivals, len(counts))
    return DiscreteStats(counts, arrivals, log_likelihood, len(coded))


@kernel
def _count(
    codes: Array, memberships: Array, times: Array, pdfs: Array, weights: Array, counts: Array
) -> None:
    """Add to `counts` (pdfs, codewords) each posterior times the membership of each codeword of its frame."""
    for index in range(len(times)):
        time, row, weight = times[index], counts[pdfs[index]], weights[index]
        for book in range(codes.shape[1]):
            for rank in range(codes.shape[2]):
                row[codes[time, book, rank]] += weight * memberships[time, book, rank]


def floored(counts: Array, least: float) -> Array:
    """For each row of `counts`, the maximum-likelihood distribution that has no probability below `least`."""
    at_floor = np.zeros(counts.shape, bool)
    while True:
        free = np.where(at_floor, 0, counts)
        scale = (1 - least * at_floor.sum(axis=1)) / np.maximum(free.sum(axis=1), np.finfo(float).tiny)
        probabilities = free * scale[:, None]
        if not (low := (probabilities < least) & ~at_floor).any():
            return np.maximum(probabilities, least)
        at_floor |= low


def solve(model: DiscreteHmm, stats: DiscreteStats, floor: float) -> DiscreteHmm:
    """Baum-Welch's M-step: `model` with its output and self-loop probabilities re-estimated from `stats`.

    These are the b and a of Hirata et al. (1989), §3.1, where both arcs from a state share one b (§3.2). The
    unknown word, and any state that had no frames, learn from all the speech.
    """
    counts, arrivals, first_code = stats.counts.copy(), stats.arrivals.copy(), model.codebooks.first_code
    pooled = counts.sum(axis=1) < _LEAST_OCCUPANCY
    pooled[UNKNOWN_PDF] = True
    speech = ~model.hmms.is_silence
    counts[pooled], arrivals[pooled] = counts[speech].sum(axis=0) + 1e-10, arrivals[speech].sum()
    books = np.split(counts, first_code[1:-1], axis=1)
    outputs = np.hstack([floored(book, floor / book.shape[1]) for book in books])
    stay = np.clip(1 - arrivals / books[0].sum(axis=1), _LEAST_TRANSITION, 1 - _LEAST_TRANSITION)
    return replace(model, outputs=outputs, hmms=replace(model.hmms, self_loop=stay.astype(np.float32)))
