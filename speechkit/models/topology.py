"""The topology of a set of HMMs: how many states each phone has, and the arcs between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of

MOST_STATES = 1000  # in one HMM

# The targets of arcs that leave a phone. CTC needs the second: only a blank may part two equal tokens.
EXIT, EXIT_TO_OTHER = -1, -2


@dataclass(frozen=True)
class Topology:
    """The states of every phone's HMM, laid end to end, and the arcs that leave each.

    An HMM is entered at its state 0, to which no arc returns. Other arcs may skip states, go back, or leave
    the phone from any state. Every state also has a self-loop, whose probability is in `Hmms`. An arc's
    cost is that of choosing it once the state is left, and counts with the costs of the graph, as in Kaldi.
    """

    state_counts: Array  # (phones,)
    first_arc: Array  # (states + 1,) where each state's arcs start
    targets: Array  # (arcs,) another state of the same phone, EXIT or EXIT_TO_OTHER
    costs: Array  # (arcs,) float32, in nats

    @classmethod
    def left_to_right(cls, state_counts: Sequence[int] | Array) -> Self:
        """HMMs with these numbers of states, in which each state leads only to the next."""
        counts = np.asarray(state_counts, np.int32)
        targets = concatenated_ranges(1, counts)
        targets[offsets_of(counts)[1:] - 1] = EXIT
        return cls(counts, np.arange(len(targets) + 1, dtype=np.int32), targets, np.zeros(len(targets), "f4"))

    @classmethod
    def from_arcs(cls, hmms: Sequence[Sequence[Mapping[int, float]]]) -> Self:
        """HMMs from `hmms[phone][state][target]`, the probability of that arc once the state is left."""
        states = [arcs for hmm in hmms for arcs in hmm]
        topology = cls(
            np.array([len(hmm) for hmm in hmms], np.int32),
            offsets_of(np.array([len(arcs) for arcs in states])),
            np.array([target for arcs in states for target in arcs], np.int32),
            np.array([math.log(1 / chance) for arcs in states for chance in arcs.values()], np.float32),
        )
        if not topology._is_valid():
            raise ValueError("each state needs arcs to later or earlier states but 0, or one that exits")
        return topology

    def followed_by(self, other: "Topology") -> "Topology":
        """The HMMs of this topology, and then those of `other`."""
        return Topology(
            np.concatenate([self.state_counts, other.state_counts]),
            np.concatenate([self.first_arc[:-1], self.first_arc[-1] + other.first_arc]),
            np.concatenate([self.targets, other.targets]),
            np.concatenate([self.costs, other.costs]),
        )

    @cached_property
    def first_state(self) -> Array:
        """(phones + 1,) Where each phone's states start, among those of all."""
        return offsets_of(self.state_counts)

    @cached_property
    def sources(self) -> Array:
        """(arcs,) The state that each arc leaves, counted within its phone."""
        return concatenated_ranges(0, self.state_counts).repeat(np.diff(self.first_arc))

    @cached_property
    def arc_counts(self) -> Array:
        """(phones,) The number of arcs in each HMM, with those that leave it."""
        return np.diff(self.first_arc[self.first_state])

    @cached_property
    def is_left_to_right(self) -> bool:
        """Whether every state leads only to the next, at no cost."""
        plain = Topology.left_to_right(self.state_counts)
        return np.array_equal(self.first_arc, plain.first_arc) and (
            np.array_equal(self.targets, plain.targets) and not self.costs.any()
        )

    @cached_property
    def depends_on_next(self) -> Array:
        """(phones,) True for the phones that have an EXIT_TO_OTHER arc."""
        return np.logical_or.reduceat(self.targets == EXIT_TO_OTHER, self.first_arc[self.first_state[:-1]])

    @cached_property
    def longest_step_back(self) -> int:
        """The most states that any arc goes back by. It is 0 if no HMM has a cycle."""
        return int((self.sources - self.targets).max(initial=0, where=self.targets >= 0))

    def _is_valid(self) -> bool:
        """Whether every arc is in range, and no two join the same states: determinisation needs that."""
        if self.state_counts.min() < 1 or np.diff(self.first_arc).min() < 1:
            return False
        targets, sizes = self.targets, self.state_counts.repeat(self.arc_counts)
        in_range = (targets >= EXIT_TO_OTHER) & (targets < sizes) & (targets != 0) & (targets != self.sources)
        states = np.arange(len(self.first_arc) - 1).repeat(np.diff(self.first_arc))
        pairs = np.unique(np.column_stack([states, targets.clip(EXIT)]), axis=0)
        return bool(in_range.all()) and len(pairs) == len(targets)

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name. Left-to-right HMMs need only their sizes."""
        if self.is_left_to_right:
            return {"phones.state_counts": self.state_counts}
        # With no `phones.state_counts`, a release that knows no other topology refuses the file.
        names = ("state_counts", "first_arc", "targets", "costs")
        return {f"topology.{name}": getattr(self, name) for name in names}

    @classmethod
    def load(cls, bundle: Bundle, phone_count: int) -> Self:
        """The topology that `arrays` stored in `bundle`, checked."""
        prefix = "topology" if "topology.state_counts" in bundle.arrays else "phones"
        counts = bundle.integers(f"{prefix}.state_counts", phone_count, least=1, below=MOST_STATES + 1)
        if prefix == "phones":
            return cls.left_to_right(counts)
        targets = bundle.integers("topology.targets", None, least=EXIT_TO_OTHER)
        first_arc = bundle.offsets("topology.first_arc", len(targets), least_step=1)
        costs = bundle.floats("topology.costs", len(targets), above=-1e30, below=1e30).astype(np.float32)
        topology = cls(counts, first_arc, targets, costs)
        if len(first_arc) != counts.sum() + 1 or not topology._is_valid():
            raise bundle.damaged("topology.targets")
        return topology
