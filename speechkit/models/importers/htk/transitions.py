"""From HTK's transition matrices to a `Topology`, whose HMMs have one entry, to which no arc returns."""

from dataclasses import dataclass

import numpy as np

from speechkit.models.topology import EXIT
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

_LOOP_RANGE = (1e-20, 1 - 1e-6)  # every state of ours has a self-loop, and can be left


@dataclass(frozen=True)
class Layout:
    """Our states for one of HTK's HMMs."""

    densities: Array  # (states, HTK's emitting states) the weight of each one's mixture in ours
    self_loops: Array  # (states,)
    arcs: Array  # (states, states + 1) the probability of each target once a state is left; the exit is last

    def targets(self) -> list[dict[int, float]]:
        """The arcs as `Topology.from_arcs` takes them."""
        names = [*range(len(self.arcs)), EXIT]
        return [{names[to]: float(row[to]) for to in np.flatnonzero(row)} for row in self.arcs]


def lay_out(transitions: Array, where: str) -> Layout:
    """The layout for a transition matrix, given that the HMM takes a frame. `where` starts a message.

    Every sequence of frames keeps its probability, unless there are several entry arcs. The first frame is
    then scored by a mixture of the states that may be entered, and only the duration's law is exact.
    """
    entry, moves = transitions[0, 1:-1], transitions[1:-1, 1:]
    count = len(entry)
    steps = moves - np.eye(count, count + 1) * moves
    if (
        not entry.any()
        or transitions[:-1, 0].any()
        or not steps.any(axis=1).all()
        or not _can_end(entry, steps)
    ):
        raise InputError(f"{where} has no way from its first state to its last, or a dead end; mend <TRANSP>")
    entry, densities, loops = entry / entry.sum(), np.eye(count), moves.diagonal()
    if entry[1:].any() or steps[:, 0].any():
        # A new first state. For one entry arc it is a copy, which lasts until that state is first left.
        is_copy = np.count_nonzero(entry) == 1
        densities, loops = np.vstack([entry, densities]), np.append(entry @ loops * is_copy, loops)
        steps = np.pad(np.vstack([entry @ (steps if is_copy else moves), steps]), [(0, 0), (1, 0)])
    return Layout(densities, loops.clip(*_LOOP_RANGE), steps / steps.sum(axis=1, keepdims=True))


def _can_end(entry: Array, steps: Array) -> bool:
    """Whether some path leads from the entry to the exit."""
    reached = entry > 0
    for _ in entry:
        reached = reached | steps[reached, :-1].any(axis=0)
    return bool(steps[reached, -1].any())
