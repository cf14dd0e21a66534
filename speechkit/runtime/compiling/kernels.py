"""The one way inner loops are compiled: on first use, cached on disk, and without the GIL.

Importing numba takes longer than many a tool runs, so it waits until a kernel is called.
Each use of a private name of numba's has a fallback, which gives the same answers.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def _compiler_lock() -> AbstractContextManager[Any]:
    """Numba's private lock on compiling, or else none: a lock of our own could deadlock against that one."""
    try:
        from numba.core.compiler_lock import global_compiler_lock
    except ImportError:
        return nullcontext()
    return global_compiler_lock if isinstance(global_compiler_lock, AbstractContextManager) else nullcontext()


class Deferred:
    """Stands for what `make` will build of a function on first use, both in Python and inside kernels."""

    def __init__(self, function: Callable[..., Any], make: Callable[[], Any]) -> None:
        update_wrapper(self, function)
        self._name = function.__qualname__
        self._make = make
        self._built: list[Any] = []  # if threads race without a lock, all use the first

    def _resolve(self) -> Any:
        """Numba's dispatcher or intrinsic, which is built on the first call."""
        if not self._built:
            _register_deferred()
            with _compiler_lock():
                if not self._built:
                    self._built.append(self._make())
        return self._built[0]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._resolve()(*arguments, **named)

    def __getattr__(self, name: str) -> Any:
        """Pass on numba's public attributes, such as `signatures` and `inspect_asm`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._resolve(), name)

    def __reduce__(self) -> str:
        """Pickle by name, as a function does."""
        return self._name


def _numba_type(deferred: Deferred, _context: Any) -> Any:
    """Numba's type for a kernel or an intrinsic that it meets inside a kernel."""
    import numba

    callee = deferred._resolve()
    if isinstance(callee, Deferred) or numba.extending.is_jitted(callee):
        return numba.typeof(callee)
    # No public call types an intrinsic. If this private one fails, `simd.py` does without intrinsics.
    from numba.core.registry import cpu_target

    cpu_target.typing_context.refresh()  # it learns of a new intrinsic
    return cpu_target.typing_context.resolve_value_type(callee)


@cache
def _register_deferred() -> None:
    """Let kernels call a `Deferred`."""
    from numba.extending import typeof_impl

    typeof_impl.register(Deferred)(_numba_type)


def _compiled(function: F, **options: Any) -> F:
    """A stand-in for `numba.njit(**options)(function)`, whose machine code is cached on disk."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def make() -> Any:
        import numba

        from speechkit.runtime.compiling.kernel_cache import KernelCache

        dispatcher = numba.njit(**options)(function)
        with suppress(AttributeError):  # without this private attribute, every run compiles
            dispatcher._cache = KernelCache(function, options, dispatcher._cache)
        return dispatcher

    return cast(F, Deferred(function, make))


def kernel(function: F) -> F:
    """Make a kernel of a function: numba compiles it on first use, and it runs without the GIL."""
    return _compiled(function)


def vector_kernel(function: F) -> F:
    """Make a kernel whose sums may be reordered and fused for SIMD. Infinities still behave."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def brief_kernel(function: F) -> F:
    """Make a kernel that keeps the GIL, for work that is quicker than getting the GIL back."""
    return _compiled(function, nogil=False)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a `numba.extending.intrinsic` on first use: instructions that `function` emits into kernels.

    It needs private names of numba's, so give it a fallback, as `simd.py` does.
    """

    def make() -> Any:
        from numba import extending

        return extending.intrinsic(function)

    return Deferred(function, make)
