"""How a set of features was made, and whether two sets live in the same space."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import zip_longest
from typing import Any, Self

from speechkit.io.annotations.ctm import Clock
from speechkit.io.archive.entries import Attributes, Entry, Header
from speechkit.runtime.errors import InputError
from speechkit.runtime.options import flag

ADAPTATION = "apply-transform"
ENHANCEMENT = "enhancement"  # a note on an adaptation that fits no speaker
PROJECTION = "project"
STRUCTURE = "compute-structure"
_FOREIGN = "foreign"


@dataclass(frozen=True)
class Step:
    """One tool's work. Keys are the tool's options, and values are anything that JSON holds."""

    name: str
    space: Mapping[str, Any] | None  # what defines the feature space; None for a step that stays within it
    notes: Mapping[str, Any] = field(default_factory=dict)  # recorded, but never compared

    def __str__(self) -> str:
        settings = {**(self.space or {}), **self.notes}
        return " ".join([self.name, *(f"{flag(name)}={_shown(value)}" for name, value in settings.items())])


def _shown(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class History:
    """The front end and each step since. The default is that of features from another program."""

    steps: tuple[Step, ...] = (Step(_FOREIGN, {}),)
    frame_shift: float = 0.01  # seconds, exactly: a whole number of samples over the sample rate

    @property
    def is_foreign(self) -> bool:
        return self.steps[0].name == _FOREIGN

    @property
    def is_structure(self) -> bool:
        return any(step.name == STRUCTURE for step in self.steps)

    @property
    def adaptations(self) -> int:
        return sum(step.name == ADAPTATION for step in self.steps)

    def is_adapted_beyond(self, other: "History") -> bool:
        """Whether these features were fitted to their speakers more often, by transforms or by warps."""

        def fittings(history: History) -> int:
            enhancements = sum(ENHANCEMENT in step.notes for step in history.steps)
            return history.adaptations - enhancements + bool(history.steps[0].notes.get("vtln_map"))

        return fittings(self) > fittings(other)

    @property
    def projections(self) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step.name == PROJECTION)

    @property
    def boundary_delay(self) -> float:
        """Seconds after `t × frame_shift` at which the centres of frames t − 1 and t are equally far."""
        front_end = self.steps[0].space or {}
        if not front_end.get("snip_edges"):
            return 0.0
        return max(0.0, (front_end.get("frame_length", 0) / 1000 - self.frame_shift) / 2)

    def clock(self, entry: Entry) -> Clock:
        return Clock(self.frame_shift, self.boundary_delay, entry.attributes.get("duration"))

    def delta_order(self, dim: int) -> int:
        """How many blocks of deltas follow the static columns, in frames of this width."""
        layouts = [step.space for step in self.steps if step.space is not None and step.name != "apply-cmvn"]
        order = layouts[-1].get("delta_order", 0) if layouts else 0
        return 0 if dim % (order + 1) else int(order)

    def then(self, step: Step) -> "History":
        return History((*self.steps, step), self.frame_shift)

    def attributes(self) -> dict[str, Any]:
        return {"history": json.dumps([asdict(step) for step in self.steps]), "frame_shift": self.frame_shift}

    def header(self) -> Header:
        """The header of an archive of these features."""
        return Header("features", self.attributes())

    @classmethod
    def from_attributes(cls, attributes: Attributes) -> Self:
        try:
            shift = float(attributes.get("frame_shift", cls.frame_shift))
            steps = tuple(Step(**step) for step in json.loads(attributes["history"]))
        except (KeyError, TypeError, ValueError):  # another program may use these names for its own ends
            return cls()
        return cls(steps or cls.steps, shift)

    def difference(self, wanted: "History") -> str | None:
        """Say how this space first departs from `wanted`. Of foreign features, only projections are known."""
        if self.projections and wanted.projections and self.projections[-1] != wanted.projections[-1]:
            return "it went through another model's LDA or STC projection"
        if self.is_foreign or wanted.is_foreign:
            return None
        ours, theirs = (
            [step for step in history.steps if step.space is not None] for history in (self, wanted)
        )
        for have, want in zip_longest(ours, theirs):
            if have is None or want is None or have.name != want.name:
                made, needed = (" | ".join(step.name for step in steps) for steps in (ours, theirs))
                return f"it went through `{made}`, not `{needed}`"
        for have, want in zip(ours, theirs, strict=True):
            found, expected = have.space or {}, want.space or {}
            for name in [*expected, *found]:
                if found.get(name) != expected.get(name):
                    had, needs = _shown(found.get(name)), _shown(expected.get(name))
                    return f"{have.name} had {flag(name)}={had}, not {needs}"
        return None

    def require(self, wanted: "History", *, name: str, wanted_by: str) -> None:
        """Refuse the archive called `name` unless it is in the space that `wanted_by` was made for."""
        if difference := self.difference(wanted):
            raise InputError(
                f"{name} does not match {wanted_by}: {difference}; make the features the same way"
            )
