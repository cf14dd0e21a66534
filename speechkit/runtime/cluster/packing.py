"""Functions, items and results as bytes. Dask sees only those, so its scheduler needs no speechkit."""

import io
import pkgutil
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle


def _with_empty_cache(function: Callable[..., Any], size: int | None) -> Callable[..., Any]:
    return lru_cache(size)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Caches and each thread's own state start empty on the other side."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, threading.local):
            return type(thing), ()
        if callable(thing) and hasattr(thing, "__wrapped__"):
            module, name = getattr(thing, "__module__", ""), getattr(thing, "__qualname__", "")
            # numba would send a kernel's code, and the worker would compile it in spite of its cache.
            if getattr(sys.modules.get(module), name, None) is thing:
                return pkgutil.resolve_name, (f"{module}:{name}",)
            if hasattr(thing, "cache_parameters"):
                return _with_empty_cache, (thing.__wrapped__, thing.cache_parameters()["maxsize"])
        return super().reducer_override(thing)


def pack(thing: object) -> bytes:
    """`pickle.loads` undoes it."""
    packed = io.BytesIO()
    _Pickler(packed).dump(thing)
    return packed.getvalue()
