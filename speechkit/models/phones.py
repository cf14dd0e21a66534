"""The units that have an HMM: silence, the unknown word, and phones or whole words."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.runtime.arrays import Array, offsets_of

SILENCE = 0
UNKNOWN = 1
MOST_STATES = 1000


class Position(IntEnum):
    """Where a phone stands in its word."""

    NONE = 0  # silence between words
    BEGIN = 1
    INTERNAL = 2
    END = 3
    SINGLE = 4


POSITIONS = len(Position)


def special_phone(name: str) -> int | None:
    """A lexicon may name silence and the unknown word, as Kaldi's do: `!SIL sil` and `<unk> spn`."""
    return {"sil": SILENCE, "spn": UNKNOWN}.get(name.lower())


@dataclass(frozen=True)
class PhoneSet:
    names: tuple[str, ...]  # `sil` and `spn` come first
    state_counts: Array  # (phones,) each HMM runs from left to right, with no skips
    whole_word: bool = False

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def first_state(self) -> Array:
        """(phones + 1,) With every HMM's states laid end to end, where each HMM starts."""
        return offsets_of(self.state_counts)

    @cached_property
    def _ordinary(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names) if index > UNKNOWN}

    def index(self, name: str) -> int | None:
        return self._ordinary.get(name, special_phone(name))

    def arrays(self) -> dict[str, Array]:
        return {
            "phones.names": np.array(self.names, object),
            "phones.state_counts": self.state_counts,
            "phones.whole_word": np.array([self.whole_word], np.int32),
        }

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        names = bundle.texts("phones.names")
        if len(names) <= UNKNOWN:
            raise bundle.damaged("phones.names")
        counts = bundle.integers("phones.state_counts", len(names), least=1, below=MOST_STATES + 1)
        return cls(names, counts, bool(bundle.integers("phones.whole_word", 1)[0]))
