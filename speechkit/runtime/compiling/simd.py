"""Sixteen float32 numbers side by side, for kernels whose sums must stay in vector registers.

LLVM vectorises loops, but keeps their running sums in memory. These operations name its vector type outright,
which it then lays out in whatever registers the machine has. They exist only inside kernels.

Emitting them takes numba's and llvmlite's low-level interfaces. Where those fail, each operation is its
fallback on small arrays, which is far slower and agrees to rounding.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import Deferred, intrinsic

LANES = 16

Typed = tuple[Any, Callable[..., Any]]  # a signature, and what writes the instructions

_ONE = 0x3F800000  # the bits of 1.0
_MANTISSA = 23  # bits
_LEAST_EXPONENT = np.float32(-100 * math.log(2))

_intrinsics: dict[str, Any] = {}  # each operation's vector form, by name


@cache
def _vectors_work() -> bool:
    """Whether numba compiles vector operations, and they give the right answer. Only compiling asks."""
    import numba

    load, store, spread, maximum, exp, log = (
        _intrinsics[name] for name in ("load", "store", "spread", "maximum", "exp", "log")
    )

    def clip_below(values: Array) -> None:
        store(values, 0, log(exp(maximum(load(values, 0), spread(values[1])))))

    values = np.linspace(-4, -1, LANES, dtype=np.float32)
    expected = np.maximum(values, values[1])
    with suppress(Exception):
        numba.njit(clip_below)(values)
        if np.allclose(values, expected, atol=1e-5):
            return True
    logging.getLogger(__name__).warning(
        "numba %s cannot compile vector instructions, so scoring will be slow; install another version",
        numba.__version__,
    )
    return False


def _operation(fallback: Callable[..., Any]) -> Callable[[Callable[..., Typed]], Callable[..., Any]]:
    """A decorator that makes an intrinsic of a function, or else compiles `fallback`, which takes arrays."""

    def decorate(function: Callable[..., Typed]) -> Callable[..., Any]:
        vector_form = _intrinsics[function.__name__] = intrinsic(function)

        def make() -> Any:
            import numba

            return vector_form if _vectors_work() else numba.njit(fallback)

        return Deferred(function, make)

    return decorate


@cache
def _vector_type() -> Any:
    """Numba's type for a vector of LANES float32 numbers."""
    from llvmlite import ir
    from numba.extending import models, register_model, types

    kind = type("Lanes", (types.Type,), {})
    vector = ir.VectorType(ir.FloatType(), LANES)
    register_model(kind)(lambda manager, numba_type: models.PrimitiveModel(manager, numba_type, vector))
    return kind("lanes")


def _constant(value: float) -> Any:
    """An LLVM vector with `value` in every lane: int32 or float32, as `value` is an int or a float."""
    from llvmlite import ir

    element = ir.IntType(32) if isinstance(value, int) else ir.FloatType()
    return ir.Constant(ir.VectorType(element, LANES), [value] * LANES)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit a b + c, as one instruction where the machine has one. `builder` is LLVM's IR builder."""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _greater(builder: Any, a: Any, b: Any) -> Any:
    """Emit the greater of a and b in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Emit a polynomial of x by Horner's rule. The coefficients start with the constant term."""
    total = _constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _fused(builder, total, x, _constant(coefficient))
    return total


def _lanewise(count: int, write: Callable[..., Any]) -> Typed:
    """The signature and the code of an operation on `count` vectors, which `write` emits."""
    return _vector_type()(*[_vector_type()] * count), lambda context, builder, signature, operands: write(
        builder, *operands
    )


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    """Emit a vector pointer to `array[start]`, where those are the first two operands."""
    data = context.make_array(signature.args[0])(context, builder, operands[0]).data
    return builder.bitcast(builder.gep(data, [operands[1]]), _constant(0.0).type.as_pointer())


def _store_array(array: Array, start: int, values: Array) -> Array:
    array[start : start + LANES] = values
    return values


@_operation(lambda array, start: array[start : start + LANES].copy())
def load(typing: Any, array: Any, start: Any) -> Typed:
    """The vector `array[start : start + LANES]` of a flat float32 array. Bounds are not checked."""

    def write(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_address(context, builder, signature, operands), align=4, typ=_constant(0.0).type)

    return _vector_type()(array, start), write


@_operation(_store_array)
def store(typing: Any, array: Any, start: Any, values: Any) -> Typed:
    """Write a vector to `array[start : start + LANES]`, and return it. Bounds are not checked."""

    def write(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[2], _address(context, builder, signature, operands), align=4)
        return operands[2]

    return values(array, start, values), write


@_operation(lambda number: np.full(LANES, number, np.float32))
def spread(typing: Any, number: Any) -> Typed:
    """The vector with one float32 number in every lane."""

    def write(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = builder.insert_element(_constant(0.0), operands[0], _constant(0).type.element(0))
        return builder.shuffle_vector(first, first, _constant(0))

    return _vector_type()(number), write


@_operation(lambda a, b: a + b)
def add(typing: Any, a: Any, b: Any) -> Typed:
    """a + b in each lane."""
    return _lanewise(2, lambda builder, a, b: builder.fadd(a, b))


@_operation(lambda a, b: a - b)
def subtract(typing: Any, a: Any, b: Any) -> Typed:
    """a − b in each lane."""
    return _lanewise(2, lambda builder, a, b: builder.fsub(a, b))


@_operation(lambda a, b, c: a * b + c)
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """a b + c in each lane."""
    return _lanewise(3, _fused)


@_operation(lambda a, b: np.where(a > b, a, b))
def maximum(typing: Any, a: Any, b: Any) -> Typed:
    """The greater of a and b in each lane."""
    return _lanewise(2, _greater)


@_operation(lambda x: np.exp(np.where(x > _LEAST_EXPONENT, x, _LEAST_EXPONENT)))
def exp(typing: Any, x: Any) -> Typed:
    """The exponential of each lane, for x ≤ 0, to about 2e-7 and never under 2⁻¹⁰⁰.

    It is 2ⁿ 2ᶠ, for a whole n and an f within ±½.
    """

    def write(builder: Any, x: Any) -> Any:
        power = _greater(builder, builder.fmul(x, _constant(1 / math.log(2))), _constant(-100.0))
        whole = builder.fptosi(builder.fsub(power, _constant(0.5)), _constant(0).type)
        fraction = builder.fsub(power, builder.sitofp(whole, x.type))
        series = _polynomial(builder, fraction, [math.log(2) ** n / math.factorial(n) for n in range(7)])
        return builder.fmul(
            series,
            builder.bitcast(builder.add(builder.shl(whole, _constant(_MANTISSA)), _constant(_ONE)), x.type),
        )

    return _lanewise(1, write)


@_operation(lambda x: np.log(x))
def log(typing: Any, x: Any) -> Typed:
    """The natural logarithm of each lane, for x > 0, to about 2e-7.

    With x = 2ⁿ m, it is n log 2 + 2 artanh((m − 1) / (m + 1)).
    """

    def write(builder: Any, x: Any) -> Any:
        bits = builder.sub(builder.bitcast(x, _constant(0).type), _constant(_ONE))
        whole = builder.sitofp(builder.ashr(bits, _constant(_MANTISSA)), x.type)
        mantissa = builder.bitcast(
            builder.or_(builder.and_(bits, _constant((1 << _MANTISSA) - 1)), _constant(_ONE)), x.type
        )
        z = builder.fdiv(builder.fsub(mantissa, _constant(1.0)), builder.fadd(mantissa, _constant(1.0)))
        series = _polynomial(builder, builder.fmul(z, z), [2 / n for n in range(1, 13, 2)])
        return _fused(builder, z, series, builder.fmul(whole, _constant(math.log(2))))

    return _lanewise(1, write)
