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

from speechkit.runtime import cache

_log = logging.getLogger(__name__)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _names(code: CodeType) -> set[str]:
    """The global and attribute names that some code uses, with those of the functions nested in it."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _references(definition: Any, is_ours: Callable[[str], bool]) -> Iterator[Any]:
    """Yield what a function or a class names: in annotations, as a global, or in one of our modules."""
    yield from inspect.get_annotations(definition).values()
    if isinstance(definition, FunctionType):
        names = sorted(_names(definition.__code__))
        for value in (definition.__globals__[name] for name in names if name in definition.__globals__):
            if not isinstance(value, ModuleType):
                yield value
            elif is_ours(value.__name__):
                yield from (vars(value)[name] for name in names if name in vars(value))


def _dependencies(function: Any) -> list[object]:
    """All that is compiled into a kernel: the constants, and digests of the source files, that it reaches."""

    def is_ours(module: str) -> bool:
        return module.partition(".")[0] in ("speechkit", function.__module__.partition(".")[0])

    constants: list[object] = []
    seen, files, waiting = set(), set(), [function]
    while waiting:
        value = inspect.unwrap(waiting.pop())
        if isinstance(value, tuple):
            waiting.extend(value)
        elif isinstance(value, np.ndarray):
            constants.append((value.dtype.str, value.shape, value.tobytes()))
        elif isinstance(value, int | float | str | np.generic):
            constants.append(value)
        elif isinstance(value, FunctionType | type) and is_ours(value.__module__) and value not in seen:
            seen.add(value)
            files.add(inspect.getfile(value))
            waiting.extend(_references(value, is_ours))
    return [*constants, *sorted(hashlib.sha256(Path(file).read_bytes()).digest() for file in files)]


@functools.cache
def _announce() -> None:
    """Tell the user, once in a run, that kernels are being compiled and where they are cached."""
    if (folder := cache.writable_folder()) is not None:
        _log.info("compiling inner loops, which takes some seconds; they are kept in %s", folder)
    else:
        _log.warning(
            "compiling inner loops, and every run will do so again, because no cache folder can be written; "
            "set NUMBA_CACHE_DIR to one that can"
        )


def _start_runtime(context: Any) -> None:
    """Set up numba's memory management alone, without the rest of the compiler."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)


class KernelCache:
    """Stands in for the cache of one numba dispatcher, and loads and saves its machine code.

    All of this is private to numba. So any fault is a miss, and whatever else the dispatcher asks for goes
    to `default`, the cache that it came with, which stores nothing.
    """

    def __init__(self, function: Any, options: dict[str, Any], default: Any) -> None:
        self._default = default
        self._name = f"{function.__module__}.{function.__name__}"
        settings = {name: sorted(v) if isinstance(v, set) else v for name, v in options.items()}
        self._edition: str | None = None
        with suppress(OSError, TypeError):  # there is no source to read
            self._edition = _digest(settings, _dependencies(function))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._default, name)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        """The compiled kernel for the dispatcher's signature and context, or None to have it compiled."""
        with suppress(Exception):
            return self._load(*arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        """Store the kernel that the dispatcher has compiled for a signature, if that can be done."""
        with suppress(Exception):
            self._save(*arguments, **named)

    def _variant(self, signature: Any, codegen: Any) -> str:
        """A digest of the argument types, the processor, and the versions of Python, numba and NumPy."""
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        return _digest(str(signature), codegen.magic_tuple(), numba.config.BOUNDSCHECK, versions)

    def _load(self, signature: Any, context: Any) -> Any:
        """The stored machine code for `signature`, or None if it has to be compiled."""
        from numba.core.compiler import CompileResult

        variant = self._variant(signature, context.codegen())
        if self._edition and (stored := cache.read(self._name, self._edition, variant)):
            # The first is much quicker, and nearly always enough.
            for prepare in (lambda: _start_runtime(context), context.refresh):
                with suppress(Exception):
                    prepare()
                    return CompileResult._rebuild(context, *pickle.loads(stored))
        _announce()
        context.refresh()
        return None

    def _save(self, signature: Any, result: Any) -> None:
        """Store the machine code that was just compiled for `signature`."""
        from numba.core.serialize import dumps

        if self._edition and not result.library.has_dynamic_globals:  # which are addresses in this process
            variant = self._variant(signature, result.codegen)
            cache.write(self._name, self._edition, variant, dumps(result._reduce()))
