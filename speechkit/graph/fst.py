"""Weighted transducers as plain arrays: the form that a graph has while it is being built."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.grouping import sort_by_group

EPSILON = 0
# Labels from here up only keep paths apart so that a graph can be determinised. Search ignores them.
AUXILIARY = 1 << 30
FIRST_PHONE, BACKOFF, HOMOPHONE = AUXILIARY, AUXILIARY + 1, AUXILIARY + 2  # Kaldi's #-1, #0, and #1 upwards


@dataclass(frozen=True)
class Fst:
    """A weighted transducer. Costs are negated natural logarithms of probabilities."""

    source: Array  # (arcs,) int32, as are the next three
    target: Array
    input: Array
    output: Array
    cost: Array  # (arcs,) float32
    final: Array  # (states,) float32, and infinite where a path cannot end
    start: int = 0

    def by_source(self) -> tuple[Self, Array]:
        """The same transducer with each state's arcs together, and where each state's arcs start."""
        order, first_arc = sort_by_group(self.source, len(self.final))
        arcs = {name: getattr(self, name)[order] for name in ("source", "target", "input", "output", "cost")}
        return replace(self, **arcs), first_arc


class FstBuilder:
    """Builds an `Fst` arc by arc. State 0 exists from the beginning, and is the start."""

    def __init__(self) -> None:
        self._labels: list[int] = []
        self._costs: list[float] = []
        self.final = [np.inf]

    def state(self) -> int:
        """Add a state that is not final, and give its number."""
        self.final.append(np.inf)
        return len(self.final) - 1

    def arc(self, source: int, target: int, label: int, output: int = EPSILON, cost: float = 0.0) -> None:
        """Add an arc with the input `label`."""
        self._labels += (source, target, label, output)
        self._costs.append(cost)

    def path(self, source: int, target: int, labels: tuple[int, ...], output: int, cost: float) -> None:
        """Add a chain of arcs with the inputs `labels`. The first carries the output and the cost."""
        for label in labels[:-1]:
            self.arc(source, following := self.state(), label, output, cost)
            source, output, cost = following, EPSILON, 0.0
        self.arc(source, target, labels[-1], output, cost)

    def build(self) -> Fst:
        """The transducer as it stands."""
        source, target, labels, output = np.array(self._labels, np.int32).reshape(-1, 4).T.copy()
        costs, final = np.array(self._costs, np.float32), np.array(self.final, np.float32)
        return Fst(source, target, labels, output, costs, final)
