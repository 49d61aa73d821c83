"""Gamma variates as a smooth, rising function of a normal, which strata and Sobol points need."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcrisk.numerics.arrays import Floats

_LARGEST_NORMAL = 9.0  # no generated normal lies beyond


@lru_cache(maxsize=16)
def gamma_from_normal(shape: float) -> Callable[[Floats], Floats]:
    """The Gamma(shape, 1) quantile at Φ(z), from a spline of its logarithm."""
    from scipy import interpolate, special  # slow to import, and only a simulation needs them

    z = np.linspace(-_LARGEST_NORMAL, _LARGEST_NORMAL, 1025)
    tails = special.ndtr(-np.abs(z))
    values = np.where(z < 0, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    spline = interpolate.CubicSpline(z, np.log(np.maximum(values, 1e-300)))
    return lambda normals: np.exp(spline(normals.clip(-_LARGEST_NORMAL, _LARGEST_NORMAL)))
