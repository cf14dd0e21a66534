"""Faults that are the user's to mend. Each message is one line: what, where, and what to do."""

from collections.abc import Iterable
from itertools import islice


class InputError(Exception):
    """Input that the whole job cannot use."""


class UtteranceError(InputError):
    """A fault in one utterance, which can be skipped. `FailureCounter` adds the key to the message."""


class OptionError(InputError):
    """An option's value is out of range, or contradicts another's."""


def first_few(names: Iterable[str], most: int = 5) -> str:
    """The first `most` names joined by commas, for a message, with an ellipsis if there are more."""
    shown = list(islice(names, most + 1))
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
