"""What HTK does to static features as it reads them: the qualifiers _Z, _D, _A, _T and _N."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.features.context import add_deltas
from speechkit.features.history import History, Step, damaged_history
from speechkit.io.archive.entries import Header
from speechkit.io.htk.kinds import ParameterKind
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

QUALIFIERS = "HParm"  # the name of the step, after the part of HTK that does this
HTK_FILES = "HTK"  # the first step of features that only HTK can make
WINDOWS = ("deltawindow", "accwindow", "thirdwindow")
MOST_WINDOW = 100


@dataclass(frozen=True)
class Qualifiers:
    """A parameter kind, and the frames on each side of the regression for each of its derivatives."""

    kind: ParameterKind
    windows: tuple[int, ...]

    def step(self) -> Step:
        """The history step for these qualifiers."""
        windows = dict(zip(WINDOWS, self.windows, strict=False))
        order = 0 if "N" in self.kind else len(self.windows)  # which counts equal blocks
        return Step(QUALIFIERS, {"targetkind": str(self.kind), "delta_order": order, **windows})

    @classmethod
    def of(cls, step: Step) -> Self:
        """The qualifiers that a history step records, checked."""
        settings = step.space or {}
        kind = ParameterKind.parse(str(settings.get("targetkind")))
        windows = tuple(settings.get(name, 0) for name in WINDOWS[: kind.delta_order if kind else 0])
        if kind is None or not all(type(size) is int and 1 <= size <= MOST_WINDOW for size in windows):
            raise damaged_history(f"its step {QUALIFIERS} has an invalid kind or window")
        return cls(kind, windows)

    def apply(self, static: Frames, mean: Array) -> Frames:
        """Turn (time, static columns) into frames of this kind. `mean` is that of the whole utterance."""
        blocks = [static]
        for window in self.windows:  # each a regression on the last, which near the ends is not Kaldi's way
            blocks.append(add_deltas(blocks[-1], delta_order=1, delta_window=window)[:, static.shape[1] :])
        if "Z" in self.kind:
            blocks[0] = static - (np.append(mean[:-1], 0) if "E" in self.kind else mean)
        if "N" in self.kind:
            blocks[0] = blocks[0][:, :-1]
        return np.concatenate(blocks, axis=1, dtype=np.float32)


def htk_conversion(header: Header, wanted: History, mismatch: str) -> Callable[[Frames], Frames] | None:
    """The function that turns the frames of HTK's files into the kind that a model from HTK takes.

    It is None if they need no change, or if either is not HTK's. `header` is the files', and `wanted` the
    model's history. Files that cannot serve raise an `InputError`, which opens with `mismatch`.
    """
    code, step = header.attributes.get("htk_kind"), [s for s in wanted.steps if s.space is not None][-1]
    if step.name != QUALIFIERS or not isinstance(code, int | np.integer):
        return None
    qualifiers, stored = Qualifiers.of(step), ParameterKind.from_code(int(code))
    kind, shift = qualifiers.kind, History.from_attributes(header.attributes).frame_shift
    if "frame_shift" in (wanted.steps[0].space or {}) and abs(shift / wanted.frame_shift - 1) > 0.02:
        raise InputError(
            f"{mismatch}: its frames are {1000 * shift:g} ms apart, not {1000 * wanted.frame_shift:.3g}; "
            "code the speech with the model's configuration"
        )
    if stored == kind:
        return None
    if (
        stored is None
        or stored.base != kind.base
        or not set(kind.energies) <= set(stored.energies)
        or "N" in stored
        or ("Z" in stored and "Z" not in kind)
    ):
        raise InputError(
            f"{mismatch}: its kind is {stored or code}, from which {kind} cannot be made; "
            "code the speech with the model's configuration"
        )

    def convert(frames: Frames) -> Frames:
        if (size := stored.static_dim(frames.shape[1])) is None:
            raise InputError(f"{mismatch}: {stored} cannot have {frames.shape[1]} columns; code it again")
        first = size - len(stored.energies)
        static = frames[:, [*range(first), *(first + stored.energies.index(name) for name in kind.energies)]]
        return qualifiers.apply(static, static.mean(axis=0, dtype=np.float64))

    return convert
