"""exp, log and Φ in single precision, for generated steps. Each is good to a few last places."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy import float32, int32

from mcrisk.numerics.intrinsics import bit_cast, horner
from mcrisk.numerics.jit import inlined

SMALLEST_CONSTANT = 1e-18
"""Stands for any smaller guard against 0 in a step; its square is still a number."""

_LN2_HIGH, _LN2_LOW = float32(0.693359375), float32(-2.12194440e-4)
_ROUNDER = float32(1.5 * 2.0**23)  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3F3504F3
# Taylor series have no error near 0, where a fit's would add up over a path's steps.
_EXP = tuple(1.0 / math.factorial(power) for power in range(8))
_LOG = (2.0, 2 / 3, 2 / 5, 2 / 7, 2 / 9)  # 2 artanh(s)/s in s²
# fmt: off
_TAIL = (  # Chebyshev fit of Φ(−x)·exp(x²/2)/t in t = 1/(1 + x/4), for 0 ≤ x ≤ 13
    0.0998299383, 0.0979793473, 0.107496638, 0.018522581, 0.235127491, -0.253597445, 0.337592686,
    -0.172758602, 0.0298073604,
)
# fmt: on


@intrinsic
def select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice between two single-precision floats that never becomes a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float32(types.boolean, types.float32, types.float32), generate


@intrinsic
def _to_bits(typing_context: Any, number: Any) -> Any:
    return types.int32(types.float32), bit_cast


@intrinsic
def _from_bits(typing_context: Any, bits: Any) -> Any:
    return types.float32(types.int32), bit_cast


@inlined
def exp(x: Any) -> Any:
    """eˣ: 0 below x = −87, and infinite above 88."""
    shifted = x * float32(1.4426950408889634) + _ROUNDER
    exponent = shifted - _ROUNDER
    rest = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    result = horner(rest, _EXP) * _from_bits(int32((_to_bits(shifted) + 127) << 23))
    return select(x > 88.0, math.inf, select(x < -87.0, 0.0, result))


@inlined
def log(x: Any) -> Any:
    """ln x, with subnormal numbers taken as 0."""
    bits = int32(_to_bits(x) - _SQRT_HALF_BITS)
    mantissa = _from_bits(int32((bits & 0x7FFFFF) + _SQRT_HALF_BITS))
    s = (mantissa - float32(1.0)) / (mantissa + float32(1.0))
    result = float32(int32(bits >> 23)) * float32(math.log(2.0)) + s * horner(s * s, _LOG)
    below = select(x >= 0.0, -math.inf, math.nan)
    return select(x == math.inf, x, select(x >= 2.0**-126, result, below))


@inlined
def normal_cdf(x: Any) -> Any:
    """Φ(x), accurate in the lower tail down to x = −13."""
    t = float32(4.0) / (float32(4.0) + abs(x))
    tail = exp(float32(-0.5) * x * x) * t * horner(t, _TAIL)
    return select(x > 0.0, float32(1.0) - tail, tail)
