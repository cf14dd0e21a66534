"""The units that have an HMM: silence, the unknown word, and phones or whole words."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.models.topology import Topology
from speechkit.runtime.arrays import Array

SILENCE = 0
UNKNOWN = 1


class Position(IntEnum):
    """Where a phone stands in its word."""

    NONE = 0  # silence between words
    BEGIN = 1
    INTERNAL = 2
    END = 3
    SINGLE = 4


POSITIONS = len(Position)


def special_phone(name: str) -> int | None:
    """SILENCE for `sil`, UNKNOWN for `spn`, and otherwise None. Kaldi's lexicons name both: `<unk> spn`."""
    return {"sil": SILENCE, "spn": UNKNOWN}.get(name.lower())


@dataclass(frozen=True)
class PhoneSet:
    """The names of a model's phones, or of its whole words, and the topology of their HMMs."""

    names: tuple[str, ...]  # `sil` and `spn` come first
    topology: Topology
    whole_word: bool = False

    def __len__(self) -> int:
        return len(self.names)

    @property
    def state_counts(self) -> Array:
        """(phones,) The number of states in each HMM."""
        return self.topology.state_counts

    @property
    def first_state(self) -> Array:
        """(phones + 1,) Where each phone's states start, among those of all."""
        return self.topology.first_state

    @cached_property
    def _ordinary(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names) if index > UNKNOWN}

    def index(self, name: str) -> int | None:
        """The number of the phone called `name`, or None if there is none."""
        return self._ordinary.get(name, special_phone(name))

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        return {
            "phones.names": np.array(self.names, object),
            **self.topology.arrays(),
            "phones.whole_word": np.array([self.whole_word], np.int32),
        }

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The phones that `arrays` stored in `bundle`, checked."""
        names = bundle.texts("phones.names")
        if len(names) <= UNKNOWN:
            raise bundle.damaged("phones.names")
        topology = Topology.load(bundle, len(names))
        if topology.depends_on_next[SILENCE]:  # silence also stands for the end of an utterance
            raise bundle.damaged("topology.targets")
        return cls(names, topology, bool(bundle.integers("phones.whole_word", 1)[0]))
