"""Kernels give right answers on a numba that lacks or has changed the private names that speechkit uses.

Each case runs this file as a program, with an empty cache, since the damage cannot be undone in a process.
"""

import builtins
import os
import subprocess
import sys

import numpy as np
import pytest

from tests import toy


def hide(*names):
    """Make speechkit's imports of these names fail. Numba itself still needs them."""
    real_import = builtins.__import__

    def guarded(module, namespace=None, local=None, wanted=(), level=0):
        if (namespace or {}).get("__name__", "").startswith("speechkit") and set(wanted or ()) & set(names):
            raise ImportError(module)
        return real_import(module, namespace, local, wanted, level)

    builtins.__import__ = guarded


def remove_from_results(name):
    from numba.core.compiler import CompileResult

    delattr(CompileResult, name)


def rename_the_cache():
    """The dispatcher holds its cache under another name, and speechkit can neither get nor set `_cache`."""
    from numba.core.dispatcher import Dispatcher

    def check_caller():
        if sys._getframe(2).f_globals["__name__"].startswith("speechkit"):
            raise AttributeError("_cache")

    Dispatcher._cache = property(
        lambda self: check_caller() or self.renamed,
        lambda self, value: check_caller() or setattr(self, "renamed", value),
    )


def change_the_caches_methods():
    """The dispatcher passes its cache one more argument, and calls a method that is new."""
    from numba.core.caching import NullCache

    from speechkit.runtime.compiling.kernel_cache import KernelCache

    def changed(method):
        return lambda self, *arguments: self.prepare() or method(self, *arguments, "more")

    NullCache.prepare = lambda self: None
    KernelCache.load_overload = changed(KernelCache.load_overload)
    KernelCache.save_overload = changed(KernelCache.save_overload)


DAMAGE = {
    "none": lambda: None,
    "lock and runtime": lambda: hide("global_compiler_lock", "rtsys"),
    "cpu_target": lambda: hide("cpu_target"),
    "serialize": lambda: hide("dumps"),
    "CompileResult": lambda: hide("CompileResult"),
    "_reduce": lambda: remove_from_results("_reduce"),
    "_rebuild": lambda: remove_from_results("_rebuild"),
    "_cache": rename_the_cache,
    "methods": change_the_caches_methods,
    "vector type": lambda: hide("register_model"),
    "llvmlite": lambda: hide("ir"),
}


def small_kernel():
    from speechkit.runtime import grouping

    order, _ = grouping.sort_by_group(np.array([2, 0, 1, 0]), 3)
    assert order.tolist() == [1, 3, 2, 0]
    return grouping._counting_sort


def vector_kernel():
    """Every vector operation is in it."""
    from speechkit.runtime.compiling import simd
    from speechkit.runtime.compiling.kernels import kernel

    @kernel
    def log_add(values):
        a, b = simd.load(values, 0), simd.load(values, simd.LANES)
        peak = simd.maximum(a, b)
        total = simd.add(simd.exp(simd.subtract(a, peak)), simd.exp(simd.subtract(b, peak)))
        simd.store(values, 0, simd.multiply_add(simd.spread(np.float32(2)), simd.log(total), peak))

    values = np.random.default_rng(0).normal(size=2 * simd.LANES).astype(np.float32)
    values[3] = -np.inf
    a, b = values.reshape(2, -1).copy()
    log_add(values)
    np.testing.assert_allclose(values, [*(2 * np.logaddexp(a, b) - np.maximum(a, b)), *b], atol=1e-5)
    return log_add


def run(damage, check, folder):
    """Gives whether the kernel had to be compiled, and what was logged."""
    done = subprocess.run(
        [sys.executable, "-m", "tests.runtime.test_numba_fallbacks", damage, check.__name__],
        cwd=toy.ROOT,
        env={**os.environ, "NUMBA_CACHE_DIR": str(folder)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout == "compiled", done.stderr


@pytest.mark.parametrize("damage", ["serialize", "_reduce", "_cache", "methods"])
def test_a_kernel_that_cannot_be_saved_still_runs(tmp_path, damage):
    assert run(damage, small_kernel, tmp_path) == (True, "")
    assert not list(tmp_path.rglob("*.cache"))


def test_a_kernel_that_cannot_be_loaded_is_compiled_again(tmp_path):
    cases = {"none": True, "lock and runtime": False, "_rebuild": True, "CompileResult": True}
    assert {damage: run(damage, small_kernel, tmp_path)[0] for damage in cases} == cases


@pytest.mark.parametrize(
    ("damage", "is_slow"),
    [("lock and runtime", False), ("cpu_target", True), ("vector type", True), ("llvmlite", True)],
)
def test_vector_operations_fall_back_to_arrays_only_if_they_must(tmp_path, damage, is_slow):
    _, log = run(damage, vector_kernel, tmp_path)
    assert ("scoring will be slow" in log) == is_slow


if __name__ == "__main__":
    DAMAGE[sys.argv[1]]()
    sys.stdout.write("compiled" if globals()[sys.argv[2]]().stats.cache_misses else "loaded")
