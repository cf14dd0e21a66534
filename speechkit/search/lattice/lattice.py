"""A word lattice: the likely word sequences of an utterance, with their times and costs."""

from dataclasses import dataclass

import numpy as np

from speechkit.runtime.arrays import Array

NO_WORD = 0  # the label of an arc that is a pause, or that takes no time
PHONE, POSITION, STATE, FRAMES = range(4)  # the columns of a visit

ARC = np.dtype(
    [
        ("source", "i4"),
        ("target", "i4"),
        ("word", "i4"),  # 1 + an index into `words`, or NO_WORD
        ("first_visit", "i4"),  # its rows of `visits`, which arcs may share
        ("end_visit", "i4"),
        ("graph", "f8"),  # the cost of the language model, the pronunciation and any silence
        ("acoustic", "f8"),  # minus the log-likelihoods and the log-probabilities of transitions, unscaled
    ],
    align=True,
)


@dataclass(frozen=True)
class Lattice:
    """An acyclic graph in which each arc is one word or pause, from its source's time to its target's.

    Node 0 is the start, and the last node is the only end. Every arc goes to a later node, and lies on some
    path between those two. Arcs are sorted by source. A path costs, in nats,
    `graph + acoustic / lm_weight + word_ins_penalty × words`.
    """

    words: tuple[str, ...]
    times: Array  # (nodes,) int32, in rows of scores
    arcs: Array  # (arcs,) of the type ARC
    visits: Array  # (visits, 4) int32: the HMM states that arcs pass through; none in a foreign lattice

    def costs(self, lm_weight: float, word_ins_penalty: float) -> Array:
        """(arcs,) The cost of each arc under these weights."""
        arcs = self.arcs
        return arcs["graph"] + arcs["acoustic"] / lm_weight + word_ins_penalty * (arcs["word"] != NO_WORD)
