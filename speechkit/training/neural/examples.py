"""A network's training set: unspliced frames, each with its tied state."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, fetch
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.seeding import keyed_rng
from speechkit.search.alignment import Alignments
from speechkit.training.neural.options import ShapeOptions
from speechkit.training.neural.pools import Piece, cut_pieces, frames_in

log = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.02  # of the utterances
_MOST_HELD_OUT = 100  # utterances
_CONSTANT = 1e-5  # a deviation below this share of the mean is rounding error


@dataclass(frozen=True)
class NetworkExamples:
    """The training and held-out pieces, and the mean and deviation that normalise the network's input."""

    training: Sequence[Piece]  # with the utterances in a random order
    held_out: Sequence[Piece]
    mean: Array  # (dim,) float32
    deviation: Array  # (dim,) float32
    digest: bytes  # of the pieces, to tell whether a checkpoint is of the same job


def read_labelled(
    features: Archive,
    space: FeatureSpace | None,
    alignments: Alignments,
    hmms: Hmms,
    shape: ShapeOptions,
    failures: FailureCounter,
    store: Store,
) -> dict[str, list[Piece]]:
    """By key, the pieces of each usable utterance of `features`, labelled with the pdfs of its alignment.

    Without `space`, the first utterance sets the dimension.
    """
    read = (space.reader if space else uniform_reader)(features.name, features.header)

    def load(entry: Entry) -> list[Piece]:
        frames = read(entry)
        pdfs = alignments.of(entry.key, len(frames)).occupancy(hmms).pdfs
        return cut_pieces(frames, pdfs, shape.left_context, shape.right_context, store)

    labelled = dict(failures.map_utterances(load, features, total=features.count, label="reading"))
    if len(labelled) < 2:
        raise InputError(f"{features.name} has only one usable utterance, and one is held out; give more")
    return labelled


def split_examples(labelled: Mapping[str, Sequence[Piece]], *, seed: int) -> NetworkExamples:
    """Divide the utterances at random into training and held-out ones, and measure the frames of both."""
    keys = sorted(labelled, key=lambda key: keyed_rng(seed, "held out", key).random())
    held = min(max(1, round(_HELD_OUT_SHARE * len(keys))), _MOST_HELD_OUT)
    held_out = [piece for key in keys[:held] for piece in labelled[key]]
    training = [piece for key in keys[held:] for piece in labelled[key]]
    digest, dim = hashlib.sha256(b"%d" % len(held_out)), training[0].frames.shape[1]
    total, squares = np.zeros(dim), np.zeros(dim)
    for piece in (*held_out, *training):
        frames = fetch(piece.frames)
        digest.update(b"%d" % len(frames) + frames.tobytes() + fetch(piece.pdfs).tobytes())
        without_context = frames[piece.left : piece.left + len(piece.pdfs)]
        total += without_context.sum(axis=0, dtype=np.float64)
        squares += np.square(without_context, dtype=np.float64).sum(axis=0)
    count = frames_in(held_out) + frames_in(training)
    mean = total / count
    deviation = np.sqrt(np.maximum(squares / count - mean**2, 0))
    deviation[deviation <= _CONSTANT * np.abs(mean)] = 1
    return NetworkExamples(
        training, held_out, mean.astype(np.float32), deviation.astype(np.float32), digest.digest()
    )


def estimate_priors(examples: NetworkExamples, pdf_count: int) -> Array:
    """(pdfs,) Each pdf's fraction of the training frames, with one frame added so that none is zero."""
    counts = np.zeros(pdf_count, np.int64)
    for piece in examples.training:
        counts += np.bincount(fetch(piece.pdfs), minlength=pdf_count)
    if unseen := np.count_nonzero(counts == 0):
        log.info("%d of %d tied states have no training frames", unseen, pdf_count)
    return ((counts + 1) / (counts + 1).sum()).astype(np.float32)
