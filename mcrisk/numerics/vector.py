"""The elementary functions over flat arrays, where NumPy's own are scalar on AVX2.

`out` is never `x`: LLVM checks for overlap at run time, and would take its scalar loop.
"""

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.elementary import EXP_NEAR_ZERO, exp, exp_near_zero, log
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.normal import normal_cdf

_BLOCK = 512  # values tried at once with the short polynomial; they fit in the first cache


@kernel
def vector_exp(x: Floats, out: Floats) -> None:
    """eˣ of each value. The short polynomial is tried first; where it holds, the bits agree."""
    far = False
    for start in range(0, x.size, _BLOCK):
        block, results = x[start : start + _BLOCK], out[start : start + _BLOCK]
        far &= start % (8 * _BLOCK) != 0
        if not far:
            for i in range(block.size):
                results[i] = exp_near_zero(block[i])
                far |= abs(block[i]) > EXP_NEAR_ZERO
        if far:
            for i in range(block.size):
                results[i] = exp(block[i])


@kernel
def vector_log(x: Floats, out: Floats) -> None:
    """Write ln(x) to `out`."""
    for i in range(x.size):
        out[i] = log(x[i])


@kernel
def vector_normal_cdf(x: Floats, out: Floats) -> None:
    """Write Φ(x) to `out`."""
    for i in range(x.size):
        out[i] = normal_cdf(x[i])
