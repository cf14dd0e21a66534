"""The inner loops of Gaussian mixtures: log-likelihoods as a search comes to need them, and posteriors.

A Gaussian's log-likelihood is  c − Σ (a x + b)²,  which costs two fused multiply-adds for each dimension.
A matrix product with [x, x²] costs the same, but is fast only if it scores far more states than a beam holds.

Arrays are flat, and the hottest indices unsigned, which spares the kernels views and tests for negative ones.
"""

from typing import NamedTuple, Self

import numpy as np

from speechkit.arrays import Array, Integer
from speechkit.compiled import kernel
from speechkit.lanes import LANES, add, exp, load, log, maximum, multiply_add, spread, store, subtract, total

_NEGLIGIBLE = np.exp(-10.0)  # a Gaussian this much less likely than the best of its mixture gets no share


class Mixtures(NamedTuple):
    rows: Array  # (gaussians, 2, width) a and b, padded with zeros
    constants: Array  # (gaussians,) c
    offsets: Array  # (pdfs + 1,)
    classes: Array  # (gaussians,) which view of the frames each one sees
    centre: Array  # (dim,) taken from frames and means alike, so that float32 serves features far from zero
    width: int  # a multiple of LANES
    largest: int  # Gaussians in one mixture

    @classmethod
    def of(cls, offsets: Array, weights: Array, means: Array, variances: Array) -> Self:
        count, dim = means.shape
        centre, scales = means.mean(axis=0).astype(np.float32), np.sqrt(0.5 / variances, dtype=np.float32)
        rows = np.zeros((count, 2, dim + -dim % LANES), np.float32)
        rows[:, 0, :dim], rows[:, 1, :dim] = scales, (centre - means) * scales
        constants = np.log(weights) + np.log(scales).sum(axis=1, dtype=np.float64) - dim * np.log(np.pi) / 2
        shape = offsets.astype(np.int32), np.zeros(count, np.int32), centre, rows.shape[2]
        return cls(rows.reshape(-1), constants.astype(np.float32), *shape, int(np.diff(offsets).max()))


class Scorer(NamedTuple):
    """What `fill` needs besides the mixtures."""

    pdfs: Array  # (columns,)
    tiles: Array  # (tiles, views, dimensions made even, LANES) the frames
    views: int
    scratch: Array  # (largest, LANES)


class Deferred(NamedTuple):
    """A table of log-likelihoods in which NaN stands for one that has not been needed yet."""

    table: Array  # (frames, columns) float32
    mixtures: Mixtures
    scorer: Scorer

    @classmethod
    def of(cls, mixtures: Mixtures, views: Array, pdfs: Array) -> Self:
        """`views` (classes, frames, dim) are the frames as each class sees them."""
        scratch = np.empty(mixtures.largest * LANES, np.float32)
        scorer = Scorer(
            pdfs.astype(np.int32, copy=False), in_tiles(views, mixtures.centre), len(views), scratch
        )
        return cls(np.full((views.shape[1], len(pdfs)), np.nan, np.float32), mixtures, scorer)

    def completed(self) -> Array:
        _fill_all(*self)
        return self.table


_NO_REALS, _NO_INTEGERS = np.zeros(0, np.float32), np.zeros(0, np.int32)
_NO_MIXTURES = Mixtures(_NO_REALS, _NO_REALS, _NO_INTEGERS, _NO_INTEGERS, _NO_REALS, 0, 0)
_NO_SCORER = Scorer(_NO_INTEGERS, _NO_REALS, 0, _NO_REALS)


def as_deferred(block: Array | Deferred) -> Deferred:
    """A plain table is one that has nothing left to work out."""
    if isinstance(block, Deferred):
        return block
    return Deferred(np.require(block, np.float32, ["C", "W"]), _NO_MIXTURES, _NO_SCORER)


@kernel
def in_tiles(views: Array, centre: Array) -> Array:
    """See `Scorer.tiles`."""
    count, length, dim = views.shape
    tiles = np.zeros(((length + LANES - 1) // LANES, count, dim + dim % 2, LANES), np.float32)
    for view in range(count):
        for time in range(length):
            for d in range(dim):
                tiles[time // LANES, view, d, time % LANES] = views[view, time, d] - centre[d]
    return tiles.ravel()


@kernel
def score_tile(mixtures: Mixtures, tiles: Array, views: int, tile: int, pdf: Integer, scratch: Array) -> None:
    """Leave the log-likelihoods of one pdf, for a tile of LANES frames, at the start of `scratch`."""
    rows, pairs = mixtures.rows, (len(mixtures.centre) + 1) // 2
    first, end = mixtures.offsets[pdf], mixtures.offsets[pdf + 1]
    zero, peak = spread(np.float32(0)), spread(np.float32(-np.inf))
    for gaussian in range(first, end):
        place = (tile * views + mixtures.classes[gaussian]) * pairs * 2 * LANES
        a = 2 * gaussian * mixtures.width
        b = a + mixtures.width
        even = odd = zero  # two sums, so that a multiply-add need not wait for the one before
        for pair in range(pairs):
            d = 2 * pair
            term = load(tiles, place + d * LANES)
            term = multiply_add(term, spread(rows[np.uint64(a + d)]), spread(rows[np.uint64(b + d)]))
            even = multiply_add(term, term, even)
            term = load(tiles, place + (d + 1) * LANES)
            term = multiply_add(term, spread(rows[np.uint64(a + d + 1)]), spread(rows[np.uint64(b + d + 1)]))
            odd = multiply_add(term, term, odd)
        score = subtract(spread(mixtures.constants[gaussian]), add(even, odd))
        peak = maximum(store(scratch, (gaussian - first) * LANES, score), peak)
    if end - first > 1:
        sums = zero
        for index in range(end - first):
            sums = add(sums, exp(subtract(load(scratch, index * LANES), peak)))
        store(scratch, 0, add(peak, log(sums)))


@kernel
def fill(table: Array, mixtures: Mixtures, scorer: Scorer, time: int, column: int) -> None:
    """Score one column for the whole tile that holds `time`."""
    if scorer.views == 0:
        return
    scratch, start, pdf = scorer.scratch, time // LANES * LANES, np.int64(scorer.pdfs[column])
    score_tile(mixtures, scorer.tiles, scorer.views, time // LANES, pdf, scratch)
    for lane in range(min(LANES, len(table) - start)):
        table[np.uint64(start + lane), np.uint64(column)] = scratch[lane]


@kernel
def _fill_all(table: Array, mixtures: Mixtures, scorer: Scorer) -> None:
    for time in range(0, len(table), LANES):
        for column in range(table.shape[1]):
            fill(table, mixtures, scorer, time, column)


@kernel
def share(
    mixtures: Mixtures,
    views: Array,
    times: Array,
    pdfs: Array,
    weights: Array,
    out_times: Array,
    out_gaussians: Array,
    out_weights: Array,
) -> tuple[int, float]:
    """Share each weight among the Gaussians of its pdf. Gives the count of shares, and the log-likelihood."""
    rows, constants, offsets, classes, centre, width, largest = mixtures
    scores, seen = np.zeros(largest + LANES, np.float32), np.zeros(len(views) * width, np.float32)
    count, log_likelihood = 0, 0.0
    for item in range(len(times)):
        time, first = np.uint64(times[item]), offsets[pdfs[item]]
        size = offsets[pdfs[item] + 1] - first
        for view in range(len(views)):
            for d in range(len(centre)):
                seen[np.uint64(view * width + d)] = views[view, time, d] - centre[d]
        peak = np.float32(-np.inf)
        for index in range(size):
            gaussian = np.uint64(first + index)
            row, place, sums = 2 * (first + index) * width, classes[gaussian] * width, spread(np.float32(0))
            for d in range(0, width, LANES):
                term = multiply_add(load(seen, place + d), load(rows, row + d), load(rows, row + width + d))
                sums = multiply_add(term, term, sums)
            scores[index] = constants[gaussian] - total(sums)
            peak = max(peak, scores[index])
        for index in range(0, size, LANES):
            store(scores, index, exp(subtract(load(scores, index), spread(peak))))
        begun, mass = count, 0.0
        for index in range(size):  # written even if it is then passed over, which spares a branch
            at, kept = np.uint64(count), scores[index] > _NEGLIGIBLE
            out_times[at], out_gaussians[at], out_weights[at] = time, first + index, scores[index]
            mass += scores[index] * kept
            count += kept
        for index in range(begun, count):
            out_weights[np.uint64(index)] *= weights[item] / mass
        log_likelihood += weights[item] * (peak + np.log(np.float32(mass)))
    return count, log_likelihood
