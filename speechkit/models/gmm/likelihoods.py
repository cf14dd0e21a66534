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

_NEGLIGIBLE = np.exp(-10.0)  # a Gaussian this much less likely than the best of its mixture gets no posterior


class Mixtures(NamedTuple):
    """Gaussian mixtures in the form that the kernels take."""

    rows: Array  # (gaussians, 2, dimensions made even) a and b
    constants: Array  # (gaussians,) c
    offsets: Array  # (pdfs + 1,)
    classes: Array  # (gaussians,) the class whose transform of the frames each one scores
    centre: Array  # (dim,) taken from frames and means alike, so that float32 serves features far from zero
    scratch_size: int  # numbers that `score_tile` writes for the largest mixture

    @classmethod
    def of(cls, offsets: Array, weights: Array, means: Array, variances: Array) -> Self:
        """The coefficients of the mixtures with these parameters, which are those of `Gmms`."""
        count, dim = means.shape
        centre, scales = means.mean(axis=0).astype(np.float32), np.sqrt(0.5 / variances, dtype=np.float32)
        rows = np.zeros((count, 2, dim + dim % 2), np.float32)
        rows[:, 0, :dim], rows[:, 1, :dim] = scales, (centre - means) * scales
        constants = np.log(weights) + np.log(scales).sum(axis=1, dtype=np.float64) - dim * np.log(np.pi) / 2
        shape = offsets.astype(np.int32), np.zeros(count, np.int32), centre
        scratch_size = (int(np.diff(offsets).max()) + 1) * LANES
        return cls(rows.reshape(-1), constants.astype(np.float32), *shape, scratch_size)


class TiledFrames(NamedTuple):
    """Frames laid out LANES at a time for `score_tile`, with the pdfs to score and room for its results."""

    pdfs: Array  # (columns,)
    tiles: Array  # (tiles, classes, dimensions made even, LANES) the frames, less the mixtures' centre
    classes: int  # 0 if there is nothing to score
    scratch: Array

    @classmethod
    def of(cls, mixtures: Mixtures, by_class: Array, pdfs: Array) -> Self:
        """`by_class` (classes, frames, dim) are the frames after each class's transform."""
        tiles, scratch = _in_tiles(by_class, mixtures.centre), np.empty(mixtures.scratch_size, np.float32)
        return cls(pdfs.astype(np.int32, copy=False), tiles, len(by_class), scratch)


class LazyScores(NamedTuple):
    """A table of log-likelihoods in which NaN stands for one that has not been needed yet."""

    table: Array  # (frames, columns) float32
    mixtures: Mixtures
    tiled: TiledFrames

    @classmethod
    def of(cls, mixtures: Mixtures, by_class: Array, pdfs: Array) -> Self:
        """An empty table with a column for each of `pdfs`. The frames are as in `TiledFrames.of`."""
        table = np.full((by_class.shape[1], len(pdfs)), np.nan, np.float32)
        return cls(table, mixtures, TiledFrames.of(mixtures, by_class, pdfs))

    def completed(self) -> Array:
        """The table, with every score worked out."""
        _fill_all(*self)
        return self.table


_NO_REALS, _NO_INTEGERS = np.zeros(0, np.float32), np.zeros(0, np.int32)
_NO_MIXTURES = Mixtures(_NO_REALS, _NO_REALS, _NO_INTEGERS, _NO_INTEGERS, _NO_REALS, 0)
_NO_FRAMES = TiledFrames(_NO_INTEGERS, _NO_REALS, 0, _NO_REALS)


def as_lazy(block: Array | LazyScores) -> LazyScores:
    """The block as `LazyScores`. A plain table becomes one that has nothing left to work out."""
    if isinstance(block, LazyScores):
        return block
    return LazyScores(np.require(block, np.float32, ["C", "W"]), _NO_MIXTURES, _NO_FRAMES)


@brief_kernel
def _in_tiles(by_class: Array, centre: Array) -> Array:
    """`TiledFrames.tiles`, from frames of the shape (classes, frames, dim)."""
    count, length, dim = by_class.shape
    tiles = np.zeros(((length + LANES - 1) // LANES, count, dim + dim % 2, LANES), np.float32)
    for group in range(count):
        for time in range(length):
            for d in range(dim):
                tiles[time // LANES, group, d, time % LANES] = by_class[group, time, d] - centre[d]
    return tiles.ravel()


@kernel
def score_tile(
    mixtures: Mixtures, tiles: Array, class_count: int, tile: Integer, pdf: Integer, scratch: Array
) -> None:
    """Put one pdf's log-likelihoods for a tile of LANES frames at the start of `scratch`.

    After them come the likelihoods of each of its Gaussians, over those of the best.
    """
    rows, pairs = mixtures.rows, (len(mixtures.centre) + 1) // 2
    first, end = mixtures.offsets[pdf], mixtures.offsets[pdf + 1]
    zero, peak = spread(np.float32(0)), spread(np.float32(-np.inf))
    for gaussian in range(first, end):
        place = (tile * class_count + mixtures.classes[gaussian]) * pairs * 2 * LANES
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
def fill(table: Array, mixtures: Mixtures, tiled: TiledFrames, time: int, column: int) -> None:
    """Write one column of a `LazyScores` table, for the whole tile that holds `time`."""
    if tiled.classes == 0:
        return
    scratch, start, pdf = tiled.scratch, time // LANES * LANES, np.int64(tiled.pdfs[column])
    score_tile(mixtures, tiled.tiles, tiled.classes, time // LANES, pdf, scratch)
    for lane in range(min(LANES, len(table) - start)):
        table[np.uint64(start + lane), np.uint64(column)] = scratch[lane]


@kernel
def _fill_all(table: Array, mixtures: Mixtures, tiled: TiledFrames) -> None:
    """Write every score of a `LazyScores` table."""
    for time in range(0, len(table), LANES):
        for column in range(table.shape[1]):
            fill(table, mixtures, tiled, time, column)


@kernel
def gaussian_posteriors(
    mixtures: Mixtures,
    by_class: Array,
    times: Array,
    weights: Array,
    first_item: Array,
    out_times: Array,
    out_gaussians: Array,
    out_weights: Array,
) -> tuple[int, float]:
    """Split each item's weight among the Gaussians of its pdf, by their posteriors at the item's time.

    Fills the three `out_` arrays. Gives how many posteriors they hold, and the weighted log-likelihood.
    The items of pdf p start at `first_item[p]`, so that LANES of them at a time can make a tile.
    """
    centre, rows = mixtures.centre, (len(mixtures.centre) + 1) // 2 * 2
    tile = np.zeros(len(by_class) * rows * LANES, np.float32)
    scratch = np.empty(mixtures.scratch_size, np.float32)
    count, log_likelihood = 0, 0.0
    for pdf in range(len(first_item) - 1):
        first, size = mixtures.offsets[pdf], mixtures.offsets[pdf + 1] - mixtures.offsets[pdf]
        for start in range(first_item[pdf], first_item[pdf + 1], LANES):
            lanes = min(LANES, first_item[pdf + 1] - start)
            for group in range(len(by_class)):
                for lane in range(lanes):
                    time, place = np.uint64(times[start + lane]), group * rows * LANES + lane
                    for d in range(len(centre)):
                        tile[np.uint64(place + d * LANES)] = by_class[group, time, d] - centre[d]
            score_tile(mixtures, tile, len(by_class), np.int64(0), pdf, scratch)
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
