"""Integrals of e^(−κt) for mean-reverting processes, which stay accurate as κ goes to 0."""

import math

import numpy as np

from mcrisk.graph import Node, smooth_function
from mcrisk.numerics.arrays import Floats

_SERIES_RANGE = 0.3  # of κt; below it the closed form of ∫B² cancels away its digits
_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(14)]
"""Taylor coefficients of ∫B²/t³ in κt, enough for double precision within that range."""


def _mean_decay(y: Floats) -> Floats:
    """(1 − e^(−y))/y, which is 1 at 0."""
    safe = np.where(y == 0, 1.0, y)
    return np.where(y == 0, 1.0, -np.expm1(-safe) / safe)


def decay_integral(kappa: Node, times: Floats) -> Node:
    """B(t) = ∫₀ᵗ e^(−κs) ds = (1 − e^(−κt))/κ."""
    return smooth_function(lambda k: times * _mean_decay(k * times), kappa)


def squared_decay_integral(kappa: Node, times: Floats) -> Node:
    """∫₀ᵗ B(s)² ds = (t − 2·B(t) + (1 − e^(−2κt))/(2κ))/κ²."""

    def integral(k: Floats) -> Floats:
        y = k * times
        is_small = np.abs(y) < _SERIES_RANGE
        large = np.where(is_small, 1.0, y)
        closed = (1.0 - 2.0 * _mean_decay(large) + _mean_decay(2.0 * large)) / large**2
        return times**3 * np.where(is_small, np.polyval(_SERIES[::-1], y), closed)

    return smooth_function(integral, kappa)


def mean_integral(start: Node, kappa: Node, theta: Node, times: Floats) -> Node:
    """E ∫₀ᵗ x ds = θt + (x₀ − θ)·B(t), for any x whose drift is κ(θ − x)."""
    return theta * times + (start - theta) * decay_integral(kappa, times)
