"""Elementary functions for kernels: max, min, exp, log and power.

exp, log and power are exact in float64, and polynomials in float32. The C library's versions take
one number at a time. The polynomials use only arithmetic and bit operations, so they take `lanes`
too, and a loop over them vectorises. Their relative error is under 1e-5 over the model's range.
"""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import overload

from abm.kernels.compiling import inlined
from abm.kernels.lanes import Lanes, as_bits, intrinsic, pick

f32 = np.float32

_LN2 = f32(np.log(2))
_LOG2_E = f32(1 / np.log(2))
_ROUNDER = f32(1.5 * 2**23 + 127)  # with the bias of a float32's exponent
_SQRT_HALF_BITS = int(f32(np.sqrt(0.5)).view(np.int32))


@inlined
def larger(a: Any, b: Any) -> Any:
    """Return `max(a, b)` without a branch, for numbers or lanes."""
    return pick(a > b, a, b)


@inlined
def smaller(a: Any, b: Any) -> Any:
    """Return `min(a, b)` without a branch, for numbers or lanes."""
    return pick(a < b, a, b)


@cache
def from_physics(equation: Any) -> Any:
    """Compile a plain function of `abm.physics` as it is written, for kernels to inline.

    The functions that it calls are compiled likewise, and its `max` and `min` become `larger` and
    `smaller`. The plain function is left as it was.
    """
    names = equation.__globals__ | {"max": larger, "min": smaller}
    for name in equation.__code__.co_names:
        if isinstance(names.get(name), FunctionType):
            names[name] = from_physics(names[name])
    return inlined(FunctionType(equation.__code__, names))


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """Return the position of an integer's lowest set bit."""
    return bits(bits), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.false_bit)


def exp(x: Any) -> Any:
    return np.exp(x)


def quick_exp(x: Any) -> Any:
    """Return `exp(x)`, by a shorter polynomial in float32.

    Random draws use `exp` itself, because any change in it would change every seed's results.
    """
    return np.exp(x)


def log(x: Any) -> Any:
    return np.log(x)


def power(base: Any, exponent: Any) -> Any:
    """Return `base ** exponent`, for a base of 0 or more."""
    return base**exponent


@intrinsic
def _two_to(typing_context: Any, rounded: Any) -> Any:
    """Return the power of two whose exponent is in the lowest bits of `rounded`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, whole = as_bits(builder, args[0])
        return builder.bitcast(builder.shl(bits, whole(23)), args[0].type)

    return rounded(rounded), emit


@intrinsic
def _split(typing_context: Any, value: Any) -> Any:
    """Return m and n such that `value` = m × 2^n, with m within a factor √2 of 1."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (bits, whole), kind = as_bits(builder, args[0]), args[0].type
        twos = builder.ashr(builder.sub(bits, whole(_SQRT_HALF_BITS)), whole(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(twos, whole(23))), kind)
        parts = mantissa, builder.sitofp(twos, kind)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(value, 2)(value), emit


def _exp_float32(x: Any) -> Any:
    # The lower limit keeps products clear of subnormal numbers, which are slow.
    twos = smaller(larger(x, f32(-60)), f32(80)) * _LOG2_E
    rounded = twos + _ROUNDER  # its lowest bits now hold the nearest whole number
    r = (twos - (rounded - _ROUNDER)) * _LN2
    series = f32(1 / 6) + r * (f32(1 / 24) + r * f32(1 / 120))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * series))
    return series * _two_to(rounded)


def _quick_exp_float32(x: Any) -> Any:
    x = smaller(larger(x, f32(-60)), f32(80))
    rounded = x * _LOG2_E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    # Of all quartics that are 1 at 0, this has the least relative error: 2.8e-6.
    series = f32(0.50003014) + r * (f32(0.16787474) + r * f32(0.04151385))
    series = f32(1) + r * (f32(0.99996684) + r * series)
    return series * _two_to(rounded)


def _log_float32(x: Any) -> Any:
    mantissa, twos = _split(x)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    return twos * _LN2 + s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))


@inlined
def raise_each(values: np.ndarray, exponent: Any) -> None:
    """Raise float32 values to a power, in place. Two short loops take half the time of one."""
    for i in range(len(values)):
        values[i] = exponent * log(values[i])
    for i in range(len(values)):
        values[i] = exp(values[i])


_INLINE: Any = {"error_model": "numpy", "forceinline": True}


def _is_float32(kind: Any) -> bool:
    return kind == types.float32 or isinstance(kind, Lanes)


@overload(exp, jit_options=_INLINE, strict=False)
def _compiled_exp(x: Any) -> Callable[..., Any]:
    return _exp_float32 if _is_float32(x) else lambda x: np.exp(x)


@overload(quick_exp, jit_options=_INLINE, strict=False)
def _compiled_quick_exp(x: Any) -> Callable[..., Any]:
    return _quick_exp_float32 if _is_float32(x) else lambda x: np.exp(x)


@overload(log, jit_options=_INLINE, strict=False)
def _compiled_log(x: Any) -> Callable[..., Any]:
    return _log_float32 if _is_float32(x) else lambda x: np.log(x)


@overload(power, jit_options=_INLINE, strict=False)
def _compiled_power(base: Any, exponent: Any) -> Callable[..., Any]:
    if _is_float32(base):
        return lambda base, exponent: quick_exp(exponent * log(base))
    return lambda base, exponent: base**exponent
