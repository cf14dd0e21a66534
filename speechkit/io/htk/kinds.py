"""HTK's parameter kinds, such as MFCC_0_D_A, which say what each column of a frame holds."""

from dataclasses import dataclass
from typing import Self

_BASES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
_BASE_BITS = 0o77
# In the order in which they are written. _C and _K say only how a file is stored, and are dropped.
_QUALIFIERS = {"0": 1 << 13, "E": 1 << 6, "D": 1 << 8, "A": 1 << 9, "T": 1 << 15, "N": 1 << 7, "Z": 1 << 11}


@dataclass(frozen=True)
class ParameterKind:
    """A base kind and its qualifiers.

    A frame has the base's coefficients, then c0 (_0), then the log energy (_E). Blocks of their first (_D),
    second (_A) and third (_T) derivatives follow. _N drops the last static column, and _Z removes the mean.
    """

    base: str
    qualifiers: frozenset[str]

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """The kind with this name, in any case and any order of qualifiers, or None if there is none."""
        base, *qualifiers = name.upper().split("_")
        if base not in _BASES or not set(qualifiers) <= {*_QUALIFIERS, "C", "K"}:
            return None
        return cls(base, frozenset(qualifiers) - {"C", "K"})

    @classmethod
    def from_code(cls, code: int) -> Self | None:
        """The kind that the header of a parameter file gives as `code`, or None if there is none."""
        if code & _BASE_BITS >= len(_BASES):
            return None
        qualifiers = frozenset(name for name, bit in _QUALIFIERS.items() if code & bit)
        return cls(_BASES[code & _BASE_BITS], qualifiers)

    def __str__(self) -> str:
        return "_".join([self.base, *(name for name in _QUALIFIERS if name in self)])

    def __contains__(self, qualifier: str) -> bool:
        return qualifier in self.qualifiers

    @property
    def delta_order(self) -> int:
        """The number of blocks of derivatives."""
        return len(self.qualifiers & {"D", "A", "T"})

    @property
    def energies(self) -> list[str]:
        """The qualifiers whose columns end each block, in order."""
        return [name for name in "0E" if name in self]

    def static_dim(self, dim: int) -> int | None:
        """The static columns, with any that _N drops, behind frames of `dim`. None if `dim` cannot be."""
        static, rest = divmod(dim + ("N" in self), 1 + self.delta_order)
        return None if rest or static <= len(self.energies) else static
