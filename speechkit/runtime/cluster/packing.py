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
    """Pickles kernels by name, and makes caches and thread-local state start empty on the other side."""

    def reducer_override(self, value: Any) -> Any:
        """How to pickle thread-local data (empty), kernels (by name) and cached functions (no cache)."""
        if isinstance(value, threading.local):
            return type(value), ()
        if callable(value) and hasattr(value, "__wrapped__"):
            module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
            # numba would send a kernel's code, and the worker would compile it in spite of its cache.
            if getattr(sys.modules.get(module), name, None) is value:
                return pkgutil.resolve_name, (f"{module}:{name}",)
            if hasattr(value, "cache_parameters"):
                return _with_empty_cache, (value.__wrapped__, value.cache_parameters()["maxsize"])
        return super().reducer_override(value)


def pack(value: object) -> bytes:
    """Pickle a function, a closure or data into bytes that `pickle.loads` reads."""
    packed = io.BytesIO()
    _Pickler(packed).dump(value)
    return packed.getvalue()
