"""What an archive is, in any form: one header, then entries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from speechkit.runtime.arrays import Array

FORMAT_VERSION = 1

Attributes: TypeAlias = Mapping[str, Any]  # strings and numbers; anything richer is a JSON string


@dataclass(frozen=True)
class Header:
    """What an archive says about itself, ahead of its entries."""

    kind: str  # features, alignment, transform, model or graph
    attributes: Attributes = field(default_factory=dict)
    shared: Mapping[str, Array] = field(default_factory=dict)  # arrays that belong to every entry


@dataclass(frozen=True)
class Entry:
    """One array of an archive, such as an utterance's features, with its key and attributes."""

    key: str
    array: Array
    attributes: Attributes = field(default_factory=dict)


Write: TypeAlias = Callable[[Entry], None]
