"""Polynomial interpolation between Chebyshev knots on [−1, 1]."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mcrisk.numerics.arrays import Floats


def chebyshev_knots(count: int) -> Floats:
    """The roots of the Chebyshev polynomial of that degree, in rising order."""
    return np.asarray(chebpts1(count), np.float64)


@cache
def _to_coefficients(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebvander(chebyshev_knots(count), count - 1)), np.float64)


def lagrange_weights(points: Floats, count: int) -> Floats:
    """`[..., knot]`: the weight of each knot's value in the polynomial's value at each point."""
    return np.asarray(chebvander(points, count - 1) @ _to_coefficients(count), np.float64)
