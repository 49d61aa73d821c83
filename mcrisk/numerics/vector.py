"""The elementary functions over flat arrays, where NumPy's own are scalar on AVX2."""

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.elementary import exp, log
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.normal import normal_cdf


@kernel
def vector_exp(x: Floats, out: Floats) -> None:
    for i in range(x.size):
        out[i] = exp(x[i])


@kernel
def vector_log(x: Floats, out: Floats) -> None:
    for i in range(x.size):
        out[i] = log(x[i])


@kernel
def vector_normal_cdf(x: Floats, out: Floats) -> None:
    for i in range(x.size):
        out[i] = normal_cdf(x[i])
