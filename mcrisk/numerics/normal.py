"""The normal distribution function and its inverse, branch-free."""

import math

import numpy as np
from numpy import uint64

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.elementary import exp, log_of_normal_number
from mcrisk.numerics.intrinsics import from_bits, horner, polynomial, select, to_bits
from mcrisk.numerics.jit import borrowing_kernel, inlined, interleaved, kernel
from mcrisk.numerics.lanes import find_large

# fmt: off
_TAIL = (  # Chebyshev fit of Φ(−x)·exp(x²/2)·(x + 1) in (x − 5)/(x + 5), for 0 ≤ x ≤ 39
    0.46151582985003775, -0.0915522818340088, 0.03103036842596323, 0.01000235238520508,
    -0.026401042966294957, 0.024536963244459763, -0.015170415402485999, 0.006522000656244846,
    -0.0016760723488506491, 7.791691200143757e-06, 0.00018233420251531396,
    -5.360803814501582e-05, -9.89646889628134e-06, 9.061205795397122e-06, -6.89568345120625e-08,
    -1.3100089700228854e-06, 1.2471420099248941e-07, 1.9896232929933335e-07,
    -2.195811538892318e-08, -3.208575497095596e-08, 3.528157289739585e-10,
    4.037645813495844e-09, 7.719462671584014e-10,
)
_NEAR_ZERO = (  # Chebyshev fit of (Φ(x) − ½)/x in x² − 8, for |x| ≤ 4
    0.17594978076521386, -0.010540181126245766, 0.000873971937690527, -7.201040302698795e-05,
    5.49759527076155e-06, -3.8062521190893727e-07, 2.3792117529947427e-08,
    -1.3457859305997662e-09, 6.922184206105242e-11, -3.2560534980368965e-12,
    1.4085791286689587e-13, -5.6342670786450774e-15, 2.094096530525101e-16,
    -7.264056411254624e-18, 2.36157221979006e-19, -7.230245680846526e-21, 2.086142155558486e-22,
    -5.587875736333867e-24, 1.451000978270884e-25, -4.3457704871154246e-27,
    1.0148754805522698e-28,
)
# Wichura (1988), algorithm AS 241: three rational approximations of the quantile.
_CENTRE_TOP = (
    3.387132872796366608, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125,
    45921.953931549871457, 67265.770927008700853, 33430.575583588128105, 2509.0809287301226727,
)
_CENTRE_BOTTOM = (
    1.0, 42.313330701600911252, 687.1870074920579083, 5394.1960214247511077,
    21213.794301586595867, 39307.89580009271061, 28729.085735721942674, 5226.495278852854561,
)
_NEAR_TOP = (
    1.42343711074968357734, 4.6303378461565452959, 5.7694972214606914055, 3.64784832476320460504,
    1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833,
    7.7454501427834140764e-4,
)
_NEAR_BOTTOM = (
    1.0, 2.05319162663775882187, 1.6763848301838038494, 0.68976733498510000455,
    0.14810397642748007459, 0.0151986665636164571966, 5.475938084995344946e-4,
    1.05075007164441684324e-9,
)
_FAR_TOP = (
    6.6579046435011037772, 5.4637849111641143699, 1.7848265399172913358, 0.29656057182850489123,
    0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5,
    2.01033439929228813265e-7,
)
_FAR_BOTTOM = (
    1.0, 0.59983220655588793769, 0.13692988092273580531, 0.0148753612908506148525,
    7.868691311456132591e-4, 1.8463183175100546818e-5, 1.4215117583164458887e-7,
    2.04426310338993978564e-15,
)
# A minimax fit of Φ⁻¹(u)/(u − ½) in u·(1 − u), for 2⁻⁹ ≤ u ≤ 1 − 2⁻⁹.
_BODY_TOP = (
    9.121243024120176e-15, 4.659705601258376e-11, 4.3782059626395605e-08, 1.2291169338332497e-05,
    0.0012248599615502734, 0.04600412923906094, 0.6446188189758761, 3.0875323934301737,
    3.991302488727132, 0.6368830958686268,
)
_BODY_BOTTOM = (
    1.1579793921157546e-15, 6.9843197148931604e-12, 7.459759758492573e-09, 2.3735140204935918e-06,
    0.0002710710906134616, 0.011943007400111135, 0.20431388238153056, 1.2823164048808204,
    2.5177422354646217, 1.0,
)
# fmt: on
_BODY_END = 2.8856  # just under Φ⁻¹(1 − 2⁻⁹); beyond its range the fit keeps rising

NORMAL_CDF_NEAR_ZERO = 4.0


@inlined
def normal_cdf_near_zero(x: float) -> float:
    """Φ(x) for |x| ≤ 4, to an absolute error of 1e-15, at a third of the general case's cost."""
    return 0.5 + x * polynomial(x * x - 8.0, _NEAR_ZERO)


@inlined
def normal_cdf(x: float) -> float:
    """Φ(x), the standard normal distribution function, accurate far into the lower tail."""
    size = select(abs(x) > 39.0, 39.0, abs(x))
    # x² is split into an exact square and a small rest, or its rounding would spoil the far tail.
    head = from_bits(to_bits(size) & uint64(0xFFFFFFFFF8000000))
    rest = -0.5 * (size - head) * (size + head)
    gaussian = exp(-0.5 * head * head) * (1.0 + rest * (1.0 + rest * (0.5 + rest * (1.0 / 6.0))))
    tail = gaussian * polynomial((size - 5.0) / (size + 5.0), _TAIL) / (size + 1.0)
    return select(x > 0.0, 1.0 - tail, tail)


@inlined
def _central_quantile(probability: float) -> float:
    """Φ⁻¹ of a probability between 0.075 and 0.925."""
    offset = probability - 0.5
    x = 0.180625 - offset * offset
    return offset * polynomial(x, _CENTRE_TOP) / polynomial(x, _CENTRE_BOTTOM)


@inlined
def _tail_quantile(probability: float) -> float:
    """Φ⁻¹ of a probability below 0.075 or above 0.925."""
    offset = probability - 0.5
    depth = math.sqrt(-log_of_normal_number(select(offset < 0.0, probability, 1.0 - probability)))
    near, far = depth - 1.6, depth - 5.0
    top = select(far > 0.0, polynomial(far, _FAR_TOP), polynomial(near, _NEAR_TOP))
    bottom = select(far > 0.0, polynomial(far, _FAR_BOTTOM), polynomial(near, _NEAR_BOTTOM))
    return math.copysign(top / bottom, offset)


@interleaved
@borrowing_kernel
def words_to_normals(words: Integers, later: float, out: Floats, places: Integers) -> None:
    """Write Φ⁻¹(½ + word/2³² + later) to `out`, for random signed 32-bit words.

    `later`, between 0 and 2⁻³², holds the digits after the words'. `places` is scratch space.
    One rational function serves 99.6% of the draws, to a relative error of 4e-11 that alternates
    in sign. The tails are then redone to full precision.
    """
    for i in range(len(words)):
        centred = words[i] * 2.0**-32 + later
        product = 0.25 - centred * centred
        out[i] = centred * horner(product, _BODY_TOP) / horner(product, _BODY_BOTTOM)
    count = find_large(out, _BODY_END, places)
    while count:  # too few to fill a vector
        count -= uint64(1)
        out[places[count]] = _tail_quantile(0.5 + (words[places[count]] * 2.0**-32 + later))


@kernel
def uniforms_to_normals(values: Floats) -> None:
    """Apply Φ⁻¹ in place to a flat array of numbers in [2.3e-308, 1), to full precision.

    The tails cost four times the centre and hold 15% of the draws, so they are packed apart.
    """
    places, tails = np.empty(512, dtype=np.uint64), np.empty(512)
    for start in range(0, values.size, 512):
        block = values[start : start + 512]
        count = uint64(0)
        for i in range(block.size):
            places[count] = i
            count += uint64(abs(block[i] - 0.5) > 0.425)
        for i in range(count):
            tails[i] = block[places[i]]
        for i in range(block.size):
            block[i] = _central_quantile(block[i])
        for i in range(count):
            tails[i] = _tail_quantile(tails[i])
        for i in range(count):
            block[places[i]] = tails[i]
