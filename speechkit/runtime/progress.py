"""How the library reports progress without knowing about terminals."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

Display = Callable[[Iterable[Any], str, int], Iterable[Any]]
display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(items: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    """Pass `items` through the installed display, if there is one.

    Work of unknown size is not shown. In a pipe only the first tool knows the size, so one bar appears.
    """
    show = display.get()
    return items if show is None or total is None else show(items, label, total)
