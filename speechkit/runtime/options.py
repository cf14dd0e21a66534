"""Option groups: frozen dataclasses whose fields carry their own help and range.

The library takes the dataclass, and the command line derives its flags from it, so each is defined once.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

from speechkit.runtime.errors import OptionError

T = TypeVar("T")


def option(
    default: T,
    text: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    choices: Sequence[str] | None = None,
    shown_as: str | None = None,
) -> T:
    """Declare a field of an `Options` class, with its default and its help `text`, which gives the unit.

    A value must be at least `least`, over `above`, at most `most` and among `choices`, where those are given.
    `shown_as` stands for the value in the help.
    """
    limits = {"least": least, "above": above, "most": most, "choices": choices}
    return dataclasses.field(default=default, metadata={"help": text, "metavar": shown_as, **limits})


def flag(name: str) -> str:
    """The flag for a field's name: `--frame-length` for `frame_length`."""
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The base of every option group. A field outside its declared range raises `OptionError`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None and (rule := _broken_rule(value, **field.metadata)):
                raise OptionError(f"{flag(field.name)} is {value}, but must be {rule}")


def _broken_rule(value: Any, **limits: Any) -> str | None:
    """The limit that `value` breaks, in words that follow "must be", or None."""
    if value != value:
        return "a number"
    if limits["least"] is not None and value < limits["least"]:
        return f"at least {limits['least']}"
    if limits["above"] is not None and value <= limits["above"]:
        return f"above {limits['above']}"
    if limits["most"] is not None and value > limits["most"]:
        return f"at most {limits['most']}"
    if limits["choices"] is not None and value not in limits["choices"]:
        return "one of " + ", ".join(limits["choices"])
    return None
