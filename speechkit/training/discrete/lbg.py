"""Codebooks by splitting and Lloyd's iteration: the algorithm of Linde, Buzo and Gray."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from speechkit.features.front_ends import lpc
from speechkit.features.history import History
from speechkit.models.discrete.codebooks import EUCLIDEAN, WLR, Codebook, Codebooks
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_ordered

log = logging.getLogger(__name__)

_MOST_CODEWORDS = 2**16
_NUDGE = 0.01  # of the way to a cell's farthest vector
_CONVERGED = 0.003  # the share by which a round must lower the distortion


@dataclass(frozen=True, kw_only=True)
class VqOptions(Options):
    """The sizes of the codebooks, and the work spent on them."""

    spectrum_size: int = option(
        256, "Codewords for the spectrum, or for other static features.", least=1, most=_MOST_CODEWORDS
    )
    delta_size: int = option(256, "Codewords for each block of deltas.", least=1, most=_MOST_CODEWORDS)
    power_size: int = option(64, "Codewords for compute-lpc's power.", least=1, most=_MOST_CODEWORDS)
    iterations: int = option(20, "Most rounds of re-estimation after each split.", least=1)
    max_frames: int = option(100_000, "Train on at most this many frames, evenly spaced.", least=1)


class CodebookBlock(NamedTuple):
    """`width` neighbouring columns of the features, which share a codebook of `size` codewords."""

    name: str
    width: int
    size: int
    distance: str = EUCLIDEAN


def blocks_of(history: History, dim: int, options: VqOptions) -> list[CodebookBlock]:
    """Divide the `dim` columns of features with this history among codebooks, from left to right.

    LPC features get the three of Hirata et al. (1989), §4.1: the spectrum by the WLR distance, the Δ-cepstrum
    and the power. Others get one for the static columns and one for each order of deltas.
    """
    steps = [step for step in history.steps if step.space is not None]
    if [step.name for step in steps] == [lpc.NAME] and dim > 1 and dim % 3 == 1:
        return [
            CodebookBlock("spectrum", 2 * (dim // 3), options.spectrum_size, WLR),
            CodebookBlock("Δ-cepstrum", dim // 3, options.delta_size),
            CodebookBlock("power", 1, options.power_size),
        ]
    order = history.delta_order(dim)
    width = dim // (order + 1)
    deltas = [CodebookBlock("Δ" * number, width, options.delta_size) for number in range(1, order + 1)]
    return [CodebookBlock("static", width, options.spectrum_size), *deltas]


def _lloyd(book: Codebook, vectors: Array, iterations: int) -> tuple[Codebook, Array, Array]:
    """Lloyd's iteration: move each codeword to the mean of its cell, and drop empty cells.

    Gives the new codebook, and the cell and the distortion of each vector.
    """
    previous = np.inf
    for _ in range(iterations):
        cells, errors = (ranked[:, 0] for ranked in book.nearest(vectors))
        counts = np.bincount(cells)
        sums = np.column_stack([np.bincount(cells, column) for column in vectors.T])
        used = counts > 0
        book = Codebook(book.distance, sums[used] / counts[used, None])
        if (distortion := errors.sum(dtype=np.float64)) >= (1 - _CONVERGED) * previous:
            break
        previous = distortion
    cells, errors = (ranked[:, 0] for ranked in book.nearest(vectors))
    return book, cells, np.maximum(errors, 0)


def _split(book: Codebook, vectors: Array, cells: Array, errors: Array, most: int) -> Codebook:
    """The codebook with up to `most` of its codewords split in two, those of the worst cells first.

    Only cells of at least the mean distortion are split, so that tight clusters use up no codewords.
    """
    codewords = book.codewords.copy()
    distortions = np.bincount(cells, errors, len(codewords))
    count = min(max(1, (distortions >= distortions.mean()).sum()), most)
    worst = np.argsort(-distortions, kind="stable")[:count]
    farthest = [np.where(cells == cell, errors, -1).argmax() for cell in worst]
    nudges = _NUDGE * (vectors[farthest] - codewords[worst])
    added = codewords[worst] + nudges
    codewords[worst] -= nudges
    return Codebook(book.distance, np.concatenate([codewords, added]))


def train_codebook(vectors: Array, size: int, distance: str, iterations: int = 20) -> tuple[Codebook, float]:
    """Train a codebook on `vectors` (n, dim) by the LBG algorithm. Gives it and its mean distortion.

    It has fewer than `size` codewords if the vectors cannot fill it.
    """
    book, cells, errors = _lloyd(Codebook(distance, vectors[:1]), vectors, 1)
    while (previous_size := len(book.codewords)) < size:
        book, cells, errors = _lloyd(
            _split(book, vectors, cells, errors, size - previous_size), vectors, iterations
        )
        if len(book.codewords) <= previous_size:
            break
    return book, float(errors.mean(dtype=np.float64))


def even_sample(utterances: Iterable[Frames], total: int, most: int) -> Frames:
    """At most `most` frames, evenly spaced over `utterances`, which have `total` frames in all."""
    step, parts, passed = -(-total // most), [], 0
    for frames in utterances:
        parts.append(frames[-passed % step :: step].copy())  # a view would hold the whole utterance
        passed += len(frames)
    return np.concatenate(parts)


def train_codebooks(sample: Frames, history: History, options: VqOptions, jobs: int = 1) -> Codebooks:
    """Train a codebook for each block of the columns of `sample` (frames, dim), and log its distortion."""
    blocks = blocks_of(history, sample.shape[1], options)
    columns = np.split(sample, np.cumsum([block.width for block in blocks])[:-1], axis=1)

    def train(number: int) -> tuple[Codebook, float]:
        """The codebook for one block of columns, and its distortion."""
        block = blocks[number]
        return train_codebook(
            np.ascontiguousarray(columns[number]), block.size, block.distance, options.iterations
        )

    books = []
    for block, (book, distortion) in zip(
        blocks, map_ordered(train, range(len(blocks)), jobs=jobs), strict=True
    ):
        size = len(book.codewords)
        log.info(
            "%s: %d codewords, %s distortion %.4g over %d frames",
            block.name,
            size,
            book.distance,
            distortion,
            len(sample),
        )
        if size < block.size:
            log.warning(
                "the frames fill only %d of %d %s codewords; add speech, or ask for fewer",
                size,
                block.size,
                block.name,
            )
        books.append(book)
    return Codebooks(tuple(books), history)
