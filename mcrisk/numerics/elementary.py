"""Branch-free exp and log: a call to the C library would keep a loop scalar.

The coefficients are Chebyshev fits on the reduced ranges named beside them.
"""

import math

from numpy import uint64

from mcrisk.numerics.intrinsics import from_bits, polynomial, select, to_bits
from mcrisk.numerics.jit import inlined

_LN2_HIGH = 0.6931471803691238  # ends in zero bits, so its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_TWO_POWER_52_BITS = 0x4330000000000000
_MANTISSA = 0x000FFFFFFFFFFFFF

# fmt: off
_EXP = (  # (eʳ − 1 − r)/r² for |r| ≤ ln 2 / 2
    0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065,
    0.0013888888917196719, 0.00019841269863040545, 2.4801521322368692e-05,
    2.7557268480310024e-06, 2.7620075879983367e-07, 2.5100375832561234e-08,
)
_LOG = (  # (2 artanh(s)/s − 2)/s² in s², for |s| ≤ 0.1716
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
    0.18182889125261723, 0.15331721600556042, 0.14616449685043406,
)
# fmt: on


EXP_NEAR_ZERO = 0.3465


@inlined
def exp_near_zero(x: float) -> float:
    """eˣ for |x| ≤ ln 2 / 2, at half the cost of the general case."""
    return 1.0 + (x + x * x * polynomial(x, _EXP))


@inlined
def exp(x: float) -> float:
    """eˣ, with results under 3e-308 flushed to 0."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    exponent = shifted - _ROUNDER
    rest = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    # Half the power of two, since 2¹⁰²⁴ itself overflows.
    half_scale = from_bits((to_bits(shifted) + uint64(1022)) << uint64(52))
    result = (2.0 * exp_near_zero(rest)) * half_scale
    return select(x > 709.782712893384, math.inf, select(x < -708.0, 0.0, result))


@inlined
def log_of_normal_number(x: float) -> float:
    """ln x for a finite x of at least 2.3e-308."""
    bits = to_bits(x) + uint64(_ONE_BITS - _SQRT_HALF_BITS)
    exponent = from_bits((bits >> uint64(52)) | uint64(_TWO_POWER_52_BITS)) - (2.0**52 + 1023.0)
    excess = from_bits((bits & uint64(_MANTISSA)) + uint64(_SQRT_HALF_BITS)) - 1.0
    s = excess / (2.0 + excess)
    square = s * s
    mantissa_log = excess - s * (excess - square * polynomial(square, _LOG))
    return exponent * _LN2_HIGH + (exponent * _LN2_LOW + mantissa_log)


@inlined
def log(x: float) -> float:
    """ln x, with subnormal numbers taken as 0."""
    below = select(x >= 0.0, -math.inf, math.nan)
    result = select(x >= 2.2250738585072014e-308, log_of_normal_number(x), below)
    return select(x == math.inf, x, result)


@inlined
def unit_interval(bits: uint64) -> float:
    """The top 52 bits as the midpoint of one of 2⁵² equal cells of (0, 1)."""
    return from_bits((bits >> uint64(12)) | uint64(_ONE_BITS)) - (1.0 - 2.0**-53)
