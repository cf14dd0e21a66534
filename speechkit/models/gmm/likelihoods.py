"""The inner loops of Gaussian mixtures: log-likelihoods as a search comes to need them, and posteriors.

A Gaussian's log-likelihood is  c − Σ (a x + b)²,  which costs two fused multiply-adds for each dimension.
A matrix product with [x, x²] costs the same, but is fast only if it scores far more states than a beam holds.

Arrays are flat, and the hottest indices unsigned, which spares the kernels views and tests for negative ones.
"""

from typing import NamedTuple, Self

import numpy as np

from speechkit.runtime.arrays import Array, Integer
from speechkit.runtime.compiling.kernels import brief_kernel, kernel
from speechkit.runtime.compiling.simd import (
    LANES,
    add,
    exp,
    load,
    log,
    maximum,
    multiply_add,
    spread,
    store,
    subtract,
)

_NEGLIGIBLE = np.exp(-10.0)  # a Gaussian this much less likely than the best of its mixture gets no share


class Mixtures(NamedTuple):
    rows: Array  # (gaussians, 2, dimensions made even) a and b
    constants: Array  # (gaussians,) c
    offsets: Array  # (pdfs + 1,)
    classes: Array  # (gaussians,) which view of the frames each one sees
    centre: Array  # (dim,) taken from frames and means alike, so that float32 serves features far from zero
    largest: int  # Gaussians in one mixture

    @classmethod
    def of(cls, offsets: Array, weights: Array, means: Array, variances: Array) -> Self:
        count, dim = means.shape
        centre, scales = means.mean(axis=0).astype(np.float32), np.sqrt(0.5 / variances, dtype=np.float32)
        rows = np.zeros((count, 2, dim + dim % 2), np.float32)
        rows[:, 0, :dim], rows[:, 1, :dim] = scales, (centre - means) * scales
        constants = np.log(weights) + np.log(scales).sum(axis=1, dtype=np.float64) - dim * np.log(np.pi) / 2
        shape = offsets.astype(np.int32), np.zeros(count, np.int32), centre
        return cls(rows.reshape(-1), constants.astype(np.float32), *shape, int(np.diff(offsets).max()))


class TiledFrames(NamedTuple):
    """What `fill` needs besides the mixtures."""

    pdfs: Array  # (columns,)
    tiles: Array  # (tiles, views, dimensions made even, LANES) the frames
    views: int
    scratch: Array  # (largest + 1, LANES)


class LazyScores(NamedTuple):
    """A table of log-likelihoods in which NaN stands for one that has not been needed yet."""

    table: Array  # (frames, columns) float32
    mixtures: Mixtures
    scorer: TiledFrames

    @classmethod
    def of(cls, mixtures: Mixtures, views: Array, pdfs: Array) -> Self:
        """`views` (classes, frames, dim) are the frames as each class sees them."""
        scratch = np.empty((mixtures.largest + 1) * LANES, np.float32)
        scorer = TiledFrames(
            pdfs.astype(np.int32, copy=False), in_tiles(views, mixtures.centre), len(views), scratch
        )
        return cls(np.full((views.shape[1], len(pdfs)), np.nan, np.float32), mixtures, scorer)

    def completed(self) -> Array:
        _fill_all(*self)
        return self.table


_NO_REALS, _NO_INTEGERS = np.zeros(0, np.float32), np.zeros(0, np.int32)
_NO_MIXTURES = Mixtures(_NO_REALS, _NO_REALS, _NO_INTEGERS, _NO_INTEGERS, _NO_REALS, 0)
_NO_SCORER = TiledFrames(_NO_INTEGERS, _NO_REALS, 0, _NO_REALS)


def as_lazy(block: Array | LazyScores) -> LazyScores:
    """A plain table is one that has nothing left to work out."""
    if isinstance(block, LazyScores):
        return block
    return LazyScores(np.require(block, np.float32, ["C", "W"]), _NO_MIXTURES, _NO_SCORER)


@brief_kernel
def in_tiles(views: Array, centre: Array) -> Array:
    """See `TiledFrames.tiles`."""
    count, length, dim = views.shape
    tiles = np.zeros(((length + LANES - 1) // LANES, count, dim + dim % 2, LANES), np.float32)
    for view in range(count):
        for time in range(length):
            for d in range(dim):
                tiles[time // LANES, view, d, time % LANES] = views[view, time, d] - centre[d]
    return tiles.ravel()


@kernel
def score_tile(
    mixtures: Mixtures, tiles: Array, views: int, tile: Integer, pdf: Integer, scratch: Array
) -> None:
    """Put one pdf's log-likelihoods for a tile of LANES frames at the start of `scratch`.

    After them come the likelihoods of each of its Gaussians, over those of the best.
    """
    rows, pairs = mixtures.rows, (len(mixtures.centre) + 1) // 2
    first, end = mixtures.offsets[pdf], mixtures.offsets[pdf + 1]
    zero, peak = spread(np.float32(0)), spread(np.float32(-np.inf))
    for gaussian in range(first, end):
        place = (tile * views + mixtures.classes[gaussian]) * pairs * 2 * LANES
        a = 4 * pairs * gaussian
        b = a + 2 * pairs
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
        peak = maximum(store(scratch, (gaussian - first + 1) * LANES, score), peak)
    sums = zero
    for place in range(LANES, (end - first + 1) * LANES, LANES):
        sums = add(sums, store(scratch, place, exp(subtract(load(scratch, place), peak))))
    store(scratch, 0, add(peak, log(sums)))


@kernel
def fill(table: Array, mixtures: Mixtures, scorer: TiledFrames, time: int, column: int) -> None:
    """Score one column for the whole tile that holds `time`."""
    if scorer.views == 0:
        return
    scratch, start, pdf = scorer.scratch, time // LANES * LANES, np.int64(scorer.pdfs[column])
    score_tile(mixtures, scorer.tiles, scorer.views, time // LANES, pdf, scratch)
    for lane in range(min(LANES, len(table) - start)):
        table[np.uint64(start + lane), np.uint64(column)] = scratch[lane]


@kernel
def _fill_all(table: Array, mixtures: Mixtures, scorer: TiledFrames) -> None:
    for time in range(0, len(table), LANES):
        for column in range(table.shape[1]):
            fill(table, mixtures, scorer, time, column)


@kernel
def gaussian_posteriors(
    mixtures: Mixtures,
    views: Array,
    times: Array,
    weights: Array,
    first_item: Array,
    out_times: Array,
    out_gaussians: Array,
    out_weights: Array,
) -> tuple[int, float]:
    """Share each weight among the Gaussians of its pdf. Gives the count of shares, and the log-likelihood.

    The items of pdf p start at `first_item[p]`, so that LANES of them at a time can make a tile.
    """
    centre, rows = mixtures.centre, (len(mixtures.centre) + 1) // 2 * 2
    tile = np.zeros(len(views) * rows * LANES, np.float32)
    scratch = np.empty((mixtures.largest + 1) * LANES, np.float32)
    count, log_likelihood = 0, 0.0
    for pdf in range(len(first_item) - 1):
        first, size = mixtures.offsets[pdf], mixtures.offsets[pdf + 1] - mixtures.offsets[pdf]
        for start in range(first_item[pdf], first_item[pdf + 1], LANES):
            lanes = min(LANES, first_item[pdf + 1] - start)
            for view in range(len(views)):
                for lane in range(lanes):
                    time, place = np.uint64(times[start + lane]), view * rows * LANES + lane
                    for d in range(len(centre)):
                        tile[np.uint64(place + d * LANES)] = views[view, time, d] - centre[d]
            score_tile(mixtures, tile, len(views), np.int64(0), pdf, scratch)
            for lane in range(lanes):
                begun, mass, time = count, 0.0, times[start + lane]
                for index in range(size):  # written even if it is then passed over, which spares a branch
                    at, ratio = np.uint64(count), scratch[np.uint64((index + 1) * LANES + lane)]
                    out_gaussians[at], out_weights[at] = first + index, ratio
                    count += ratio > _NEGLIGIBLE
                for kept in range(np.uint64(begun), np.uint64(count)):
                    mass += out_weights[kept]
                scale = weights[start + lane] / mass
                for kept in range(np.uint64(begun), np.uint64(count)):
                    out_times[kept], out_weights[kept] = time, scale * out_weights[kept]
                log_likelihood += weights[start + lane] * scratch[lane]
    return count, log_likelihood
