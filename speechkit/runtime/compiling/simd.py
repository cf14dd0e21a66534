"""Sixteen float32 numbers side by side, for kernels whose sums must stay in vector registers.

LLVM vectorises loops, but keeps their running sums in memory. These operations name its vector type outright,
which it then lays out in whatever registers the machine has. They exist only inside kernels.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from speechkit.runtime.compiling.kernels import intrinsic

LANES = 16

Typed = tuple[Any, Callable[..., Any]]  # a signature, and what writes the instructions

_ONE = 0x3F800000  # the bits of 1.0
_MANTISSA = 23  # bits


@cache
def _lanes() -> Any:
    """Numba's type for them."""
    from llvmlite import ir
    from numba.extending import models, register_model, types

    kind = type("Lanes", (types.Type,), {})
    vector = ir.VectorType(ir.FloatType(), LANES)
    register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, vector))
    return kind("lanes")


def _all(value: float) -> Any:
    """A constant in every lane: an integer or a real number, as `value` is."""
    from llvmlite import ir

    element = ir.IntType(32) if isinstance(value, int) else ir.FloatType()
    return ir.Constant(ir.VectorType(element, LANES), [value] * LANES)


def _fused(code: Any, a: Any, b: Any, c: Any) -> Any:
    return code.fadd(code.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _greater(code: Any, a: Any, b: Any) -> Any:
    return code.select(code.fcmp_ordered(">", a, b), a, b)


def _polynomial(code: Any, x: Any, coefficients: Sequence[float]) -> Any:
    total = _all(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _fused(code, total, x, _all(coefficient))
    return total


def _lanewise(count: int, write: Callable[..., Any]) -> Typed:
    return _lanes()(*[_lanes()] * count), lambda context, code, signature, operands: write(code, *operands)


def _address(context: Any, code: Any, signature: Any, operands: Any) -> Any:
    data = context.make_array(signature.args[0])(context, code, operands[0]).data
    return code.bitcast(code.gep(data, [operands[1]]), _all(0.0).type.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Typed:
    """From a flat float32 array."""

    def write(context: Any, code: Any, signature: Any, operands: Any) -> Any:
        return code.load(_address(context, code, signature, operands), align=4, typ=_all(0.0).type)

    return _lanes()(array, start), write


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Typed:
    def write(context: Any, code: Any, signature: Any, operands: Any) -> Any:
        code.store(operands[2], _address(context, code, signature, operands), align=4)
        return operands[2]

    return values(array, start, values), write


@intrinsic
def spread(typing: Any, number: Any) -> Typed:
    """One float32 in every lane."""

    def write(context: Any, code: Any, signature: Any, operands: Any) -> Any:
        first = code.insert_element(_all(0.0), operands[0], _all(0).type.element(0))
        return code.shuffle_vector(first, first, _all(0))

    return _lanes()(number), write


@intrinsic
def add(typing: Any, a: Any, b: Any) -> Typed:
    return _lanewise(2, lambda code, a, b: code.fadd(a, b))


@intrinsic
def subtract(typing: Any, a: Any, b: Any) -> Typed:
    return _lanewise(2, lambda code, a, b: code.fsub(a, b))


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """a b + c"""
    return _lanewise(3, _fused)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Typed:
    return _lanewise(2, _greater)


@intrinsic
def exp(typing: Any, x: Any) -> Typed:
    """For x ≤ 0, to about 2e-7. It is 2ⁿ 2ᶠ, for a whole n and an f within ±½, and never under 2⁻¹⁰⁰."""

    def write(code: Any, x: Any) -> Any:
        power = _greater(code, code.fmul(x, _all(1 / math.log(2))), _all(-100.0))
        whole = code.fptosi(code.fsub(power, _all(0.5)), _all(0).type)
        fraction = code.fsub(power, code.sitofp(whole, x.type))
        series = _polynomial(code, fraction, [math.log(2) ** n / math.factorial(n) for n in range(7)])
        return code.fmul(series, code.bitcast(code.add(code.shl(whole, _all(_MANTISSA)), _all(_ONE)), x.type))

    return _lanewise(1, write)


@intrinsic
def log(typing: Any, x: Any) -> Typed:
    """For x > 0, to about 2e-7. With x = 2ⁿ m, it is n log 2 + 2 artanh((m − 1) / (m + 1))."""

    def write(code: Any, x: Any) -> Any:
        bits = code.sub(code.bitcast(x, _all(0).type), _all(_ONE))
        whole = code.sitofp(code.ashr(bits, _all(_MANTISSA)), x.type)
        mantissa = code.bitcast(code.or_(code.and_(bits, _all((1 << _MANTISSA) - 1)), _all(_ONE)), x.type)
        z = code.fdiv(code.fsub(mantissa, _all(1.0)), code.fadd(mantissa, _all(1.0)))
        series = _polynomial(code, code.fmul(z, z), [2 / n for n in range(1, 13, 2)])
        return _fused(code, z, series, code.fmul(whole, _all(math.log(2))))

    return _lanewise(1, write)
