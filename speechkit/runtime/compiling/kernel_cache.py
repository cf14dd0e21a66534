"""Keeps a kernel's machine code between runs, in place of numba's own cache.

That one does not notice a change in another file, cannot read from a read-only folder, and imports the whole
compiler before it loads anything, which is a third of a short run.
"""

import functools
import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from speechkit.runtime import cache

_log = logging.getLogger(__name__)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _mentioned(thing: Any, is_ours: Callable[[str], bool]) -> Iterator[Any]:
    """What a function or a class names: in annotations, as a global, or as an attribute of our modules."""
    yield from inspect.get_annotations(thing).values()
    if isinstance(thing, FunctionType):
        names = sorted(_names(thing.__code__))
        for value in (thing.__globals__[name] for name in names if name in thing.__globals__):
            if not isinstance(value, ModuleType):
                yield value
            elif is_ours(value.__name__):
                yield from (vars(value)[name] for name in names if name in vars(value))


def _ingredients(function: Any) -> list[object]:
    """All that is compiled into a kernel: the constants and the source files of whatever it reaches."""

    def is_ours(module: str) -> bool:
        return module.partition(".")[0] in ("speechkit", function.__module__.partition(".")[0])

    found: list[object] = []
    seen, files, waiting = set(), set(), [function]
    while waiting:
        thing = inspect.unwrap(waiting.pop())
        if isinstance(thing, tuple):
            waiting.extend(thing)
        elif isinstance(thing, np.ndarray):
            found.append((thing.dtype.str, thing.shape, thing.tobytes()))
        elif isinstance(thing, int | float | str | np.generic):
            found.append(thing)
        elif isinstance(thing, FunctionType | type) and is_ours(thing.__module__) and thing not in seen:
            seen.add(thing)
            files.add(inspect.getfile(thing))
            waiting.extend(_mentioned(thing, is_ours))
    return [*found, *sorted(hashlib.sha256(Path(file).read_bytes()).digest() for file in files)]


@functools.cache
def _announce() -> None:
    if (folder := cache.writable_folder()) is not None:
        _log.info("compiling inner loops, which takes some seconds; they are kept in %s", folder)
    else:
        _log.warning(
            "compiling inner loops, and every run will do so again, because no cache folder can be written; "
            "set NUMBA_CACHE_DIR to one that can"
        )


class KernelCache:
    """What a numba dispatcher asks of its cache. That takes private names, so any surprise is a miss."""

    cache_path = None

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        settings = {name: sorted(v) if isinstance(v, set) else v for name, v in options.items()}
        self._edition: str | None = None
        with suppress(OSError, TypeError):  # there is no source to read
            self._edition = _digest(settings, _ingredients(function))

    def _variant(self, signature: Any, codegen: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        return _digest(str(signature), codegen.magic_tuple(), numba.config.BOUNDSCHECK, versions)

    def load_overload(self, signature: Any, context: Any) -> Any:
        variant = self._variant(signature, context.codegen())
        if self._edition and (stored := cache.read(self._name, self._edition, variant)):
            # The first is much quicker, and nearly always enough.
            for prepare in (lambda: rtsys.initialize(context), context.refresh):
                with suppress(Exception):
                    prepare()
                    return CompileResult._rebuild(context, *pickle.loads(stored))
        _announce()
        context.refresh()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._edition and not result.library.has_dynamic_globals:  # which are addresses in this process
            with suppress(AttributeError):
                variant = self._variant(signature, result.codegen)
                cache.write(self._name, self._edition, variant, dumps(result._reduce()))
