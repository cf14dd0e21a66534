"""How a set of features was made, and whether two sets live in the same space."""

import base64
import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import zip_longest
from typing import Any, Self

import numpy as np

from speechkit.features.history_checks import step_fault
from speechkit.io.annotations.ctm import FrameClock
from speechkit.io.archive.entries import Attributes, Entry, Header
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.runtime.options import flag

CMVN = "apply-cmvn"
DELTAS = "add-deltas"
SPLICING = "splice-feats"
ADAPTATION = "apply-transform"
ENHANCEMENT = "enhancement"  # a note on an adaptation that fits no speaker
PROJECTION = "project"
STRUCTURE = "compute-structure"
EMBEDDINGS = "compute-embeddings"
HCOPY = "HCopy"  # the front end of a model from HTK
_FOREIGN = "foreign"
_MATRIX = re.compile("matrix:([1-9][0-9]{0,6})x([1-9][0-9]{0,6}):")  # and then float32 in base 64
_OTHER_COMPONENTS = "compute-embeddings gave it another projection"
_SHIFTS = (1e-7, 1e4)  # seconds; the least is HTK's unit


def damaged_history(fault: str, name: str = "an input") -> InputError:
    """The error for a history that has this `fault`, and is stored in the file `name`."""
    return InputError(f"the feature history of {name} is damaged: {fault}; make that file again")


@dataclass(frozen=True)
class Step:
    """The record of what one tool did to features. Keys are its options, and values are JSON's types."""

    name: str
    space: Mapping[str, Any] | None  # what defines the feature space; None for a step that stays within it
    notes: Mapping[str, Any] = field(default_factory=dict)  # recorded, but never compared

    def __str__(self) -> str:
        settings = {**(self.space or {}), **self.notes}
        return " ".join(
            [self.name, *(f"{flag(name)}={_option_text(value)}" for name, value in settings.items())]
        )


def encode_matrix(matrix: Array) -> str:
    """A matrix as text that a step can hold, in float32."""
    rows, columns = matrix.shape
    return f"matrix:{rows}x{columns}:{base64.b64encode(matrix.astype('<f4').tobytes()).decode()}"


def decode_matrix(text: str) -> Array | None:
    """The float32 matrix that `encode_matrix` gave this text for, or None if it is not one of numbers."""
    if not (head := _MATRIX.match(text)):
        return None
    try:
        values = np.frombuffer(base64.b64decode(text[head.end() :], validate=True), "<f4")
        return values.reshape(int(head[1]), int(head[2])) if np.isfinite(values).all() else None
    except ValueError:
        return None


def _option_text(value: Any) -> str:
    """An option's value as it is typed on a command line. A matrix shows only its shape and checksum."""
    if isinstance(value, str) and (head := _MATRIX.match(value)):
        return f"<{head[1]}x{head[2]}:{zlib.crc32(value.encode()):08x}>"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class History:
    """The record of how features were made: the front end, and each step since.

    The default is the history of foreign features, which another program made.
    """

    steps: tuple[Step, ...] = (Step(_FOREIGN, {}),)
    frame_shift: float = 0.01  # seconds, exactly: a whole number of samples over the sample rate

    @property
    def is_foreign(self) -> bool:
        """Whether another program made the features, so that their front end is unknown."""
        return self.steps[0].name == _FOREIGN

    @property
    def is_structure(self) -> bool:
        """Whether the rows are the edges of a structure, and no longer frames in time."""
        return any(step.name == STRUCTURE for step in self.steps)

    @property
    def adaptations(self) -> int:
        """The number of transforms that were applied to the features."""
        return sum(step.name == ADAPTATION for step in self.steps)

    def is_adapted_beyond(self, other: "History") -> bool:
        """Whether these features were adapted to speakers more often than `other`, counting VTLN warps."""

        def speaker_adaptations(history: History) -> int:
            enhancements = sum(ENHANCEMENT in step.notes for step in history.steps)
            return history.adaptations - enhancements + bool(history.steps[0].notes.get("vtln_map"))

        return speaker_adaptations(self) > speaker_adaptations(other)

    @property
    def projections(self) -> tuple[Step, ...]:
        """The steps that applied a model's LDA or STC matrix, in order."""
        return tuple(step for step in self.steps if step.name == PROJECTION)

    @property
    def snips_edges(self) -> bool:
        """Whether the front end is known to keep only the frames that fit within the audio."""
        return bool((self.steps[0].space or {}).get("snip_edges"))

    @property
    def boundary_delay(self) -> float:
        """The seconds from `t × frame_shift` to midway between the centres of frames t − 1 and t."""
        if not self.snips_edges:
            return 0.0
        front_end = self.steps[0].space or {}
        return max(0.0, (front_end.get("frame_length", 0) / 1000 - self.frame_shift) / 2)

    def clock(self, entry: Entry) -> FrameClock:
        """The map from the frame numbers of `entry` to times in seconds."""
        return FrameClock(self.frame_shift, self.boundary_delay, entry.attributes.get("duration"))

    def delta_order(self, dim: int) -> int:
        """The number of blocks of deltas that follow the static columns, in frames of `dim` columns."""
        layouts = [step.space for step in self.steps if step.space is not None and step.name != CMVN]
        order = layouts[-1].get("delta_order", 0) if layouts else 0
        return 0 if dim % (order + 1) else int(order)

    def then(self, step: Step) -> "History":
        """This history with `step` added at its end."""
        return History((*self.steps, step), self.frame_shift)

    def attributes(self) -> dict[str, Any]:
        """This history as the attributes of an archive or a model file."""
        return {"history": json.dumps([asdict(step) for step in self.steps]), "frame_shift": self.frame_shift}

    def header(self) -> Header:
        """The header of an archive of these features."""
        return Header("features", self.attributes())

    @classmethod
    def from_attributes(cls, attributes: Attributes, name: str = "an input") -> Self:
        """Read a history from the attributes of the file `name`. If they hold none, the features are foreign.

        A history that is ours but damaged raises `InputError`.
        """
        try:
            steps = json.loads(attributes["history"])
        except (KeyError, TypeError, ValueError, RecursionError):
            if str(attributes.get("history")).startswith('[{"name":'):
                raise damaged_history("it is not valid JSON", name) from None
            steps = None
        is_ours = isinstance(steps, list) and (
            not steps or any(isinstance(step, dict) and "space" in step for step in steps)
        )
        if not is_ours:  # another program may use these names for its own ends
            return cls()
        for number, step in enumerate(steps, start=1):
            if fault := step_fault(step):
                raise damaged_history(f"step {number} {fault}", name)
        if steps and steps[0]["space"] is None:
            raise damaged_history("step 1 has no settings", name)
        shift = attributes.get("frame_shift", cls.frame_shift)
        if not isinstance(shift, int | float | np.floating) or not _SHIFTS[0] <= shift <= _SHIFTS[1]:
            raise damaged_history("the attribute frame_shift is not a plausible number of seconds", name)
        return cls(tuple(Step(**step) for step in steps) or cls.steps, float(shift))

    def difference(self, wanted: "History") -> str | None:
        """Describe the first difference between this feature space and `wanted`, or None if they match.

        If either is foreign, only their projections are compared.
        """
        if self.projections and wanted.projections and self.projections[-1] != wanted.projections[-1]:
            return "it went through another model's LDA or STC projection"
        if self.is_foreign or wanted.is_foreign:
            return None
        steps_made, steps_wanted = (
            [step for step in history.steps if step.space is not None] for history in (self, wanted)
        )
        for step_made, step_wanted in zip_longest(steps_made, steps_wanted):
            if step_made is None or step_wanted is None or step_made.name != step_wanted.name:
                made, needed = (
                    " | ".join(step.name for step in steps) for steps in (steps_made, steps_wanted)
                )
                return f"it went through `{made}`, not `{needed}`"
        for step_made, step_wanted in zip(steps_made, steps_wanted, strict=True):
            actual, expected = step_made.space or {}, step_wanted.space or {}
            for name in [*expected, *actual]:
                if actual.get(name) != expected.get(name):
                    if name == "projection":
                        return _OTHER_COMPONENTS
                    had, needs = _option_text(actual.get(name)), _option_text(expected.get(name))
                    return f"{step_made.name} had {flag(name)}={had}, not {needs}"
        return None

    def require(self, wanted: "History", *, name: str, wanted_by: str) -> None:
        """Raise unless these features, called `name`, are in the space `wanted`, which `wanted_by` needs."""
        if difference := self.difference(wanted):
            remedy = "make the features the same way"
            if difference == _OTHER_COMPONENTS:
                remedy = f"make it with `{EMBEDDINGS} --projection {wanted_by}`, and without --dim"
            raise InputError(f"{name} does not match {wanted_by}: {difference}; {remedy}")
