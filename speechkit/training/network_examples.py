"""A network's training set in memory: unspliced frames, each with its tied state."""

import logging
from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Array, Frames, ranges
from speechkit.errors import InputError
from speechkit.features.space import Space, uniform_reader
from speechkit.io.archive import Archive
from speechkit.io.entries import Entry
from speechkit.models.hmm import Hmms
from speechkit.search.alignment import Alignments
from speechkit.seeding import keyed_rng
from speechkit.tally import Tally

log = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.02  # of the utterances
_MOST_HELD_OUT = 100  # utterances
_CONSTANT = 1e-5  # a deviation below this share of the mean is rounding error


@dataclass(frozen=True)
class Examples:
    """Utterances end to end, each padded with copies of its end frames.

    An example is named by the first row of its window, so its spliced input is one run of memory.
    """

    frames: Frames  # (rows, dim)
    pdfs: Array  # (rows,) the target of the window that starts at each row
    training: Array  # rows
    held_out: Array  # rows
    mean: Array  # (dim,) float32
    deviation: Array  # (dim,) float32


def read_labelled(
    features: Archive, space: Space | None, alignments: Alignments, hmms: Hmms, tally: Tally
) -> dict[str, tuple[Frames, Array]]:
    """The frames and pdfs of each utterance. Without `space`, the first utterance sets the dimension."""
    read = (space.reader if space else uniform_reader)(features.name, features.header)

    def load(entry: Entry) -> tuple[Frames, Array]:
        frames = read(entry)
        return frames, alignments.of(entry.key, len(frames)).occupancy(hmms).pdfs

    labelled = dict(tally.each(load, features, total=features.count, label="reading"))
    if len(labelled) < 2:
        raise InputError(f"{features.name} has only one usable utterance, and one is held out; give more")
    return labelled


def pack(labelled: dict[str, tuple[Frames, Array]], left: int, right: int, *, seed: int) -> Examples:
    """Empties `labelled` as it goes, so that the frames are not held twice."""
    keys = sorted(labelled, key=lambda key: keyed_rng(seed, "held out", key).random())
    lengths = np.array([len(labelled[key][0]) for key in keys])
    ends = np.cumsum(lengths + left + right)
    starts = ends - lengths - left - right
    dim = labelled[keys[0]][0].shape[1]
    frames, pdfs = np.empty((ends[-1], dim), np.float32), np.zeros(ends[-1], np.int64)
    total, squares = np.zeros(dim), np.zeros(dim)
    for key, start, end in zip(keys, starts, ends, strict=True):
        own, targets = labelled.pop(key)
        frames[start:end] = own.take(np.arange(-left, len(own) + right), axis=0, mode="clip")
        pdfs[start : start + len(own)] = targets
        total += own.sum(axis=0, dtype=np.float64)
        squares += np.square(own, dtype=np.float64).sum(axis=0)
    mean = total / lengths.sum()
    deviation = np.sqrt(np.maximum(squares / lengths.sum() - mean**2, 0))
    deviation[deviation <= _CONSTANT * np.abs(mean)] = 1
    held = min(max(1, round(_HELD_OUT_SHARE * len(keys))), _MOST_HELD_OUT)
    training, held_out = ranges(starts[held:], lengths[held:]), ranges(starts[:held], lengths[:held])
    return Examples(frames, pdfs, training, held_out, mean.astype(np.float32), deviation.astype(np.float32))


def estimate_priors(examples: Examples, pdf_count: int) -> Array:
    """Each pdf's share of the training frames, with one frame added so that none is zero."""
    counts = np.bincount(examples.pdfs[examples.training], minlength=pdf_count)
    if unseen := np.count_nonzero(counts == 0):
        log.info("%d of %d tied states have no training frames", unseen, pdf_count)
    return ((counts + 1) / (counts + 1).sum()).astype(np.float32)
