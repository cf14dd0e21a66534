"""The one way inner loops are compiled: on first use, cached on disk, and without the GIL.

Importing numba takes longer than many a tool runs, so it waits until a kernel is called.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


class _Deferred:
    """Stands for what numba will make of a function, both in Python and inside other kernels."""

    def __init__(self, function: Callable[..., Any], make: Callable[[], Any]) -> None:
        update_wrapper(self, function)
        self._name = function.__qualname__
        self._make = make
        self._made: Any = None

    def _real(self) -> Any:
        if self._made is None:
            import numba

            with numba.core.compiler_lock.global_compiler_lock:
                if self._made is None:
                    self._made = self._make()
        return self._made

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._real()(*arguments, **named)

    def __getattr__(self, name: str) -> Any:
        """Numba's public attributes, such as `signatures` and `inspect_asm`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real(), name)

    def __reduce__(self) -> str:
        """Goes to another process by name, as a function does."""
        return self._name

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the object in a kernel."""
        real = self._real()
        from numba.core.registry import cpu_target

        cpu_target.typing_context.refresh()  # it learns of a new intrinsic
        return cpu_target.typing_context.resolve_value_type(real)


def _compiled(function: F, **options: Any) -> F:
    options = {"nogil": True, "error_model": "numpy", **options}

    def make() -> Any:
        import numba

        from speechkit.runtime.compiling.kernel_cache import KernelCache

        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = KernelCache(function, options)
        return dispatcher

    return cast(F, _Deferred(function, make))


def kernel(function: F) -> F:
    return _compiled(function)


def vector_kernel(function: F) -> F:
    """A kernel whose sums may be reordered and fused for SIMD. Infinities still behave."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def brief_kernel(function: F) -> F:
    """A kernel that keeps the GIL, since getting that back from another thread would take longer than it."""
    return _compiled(function, nogil=False)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """`numba.extending.intrinsic`: instructions written out by `function`, for kernels to call."""

    def make() -> Any:
        from numba import extending

        return extending.intrinsic(function)

    return _Deferred(function, make)
