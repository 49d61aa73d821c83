"""Heston's model: a European call, and the time at which the price's variance explodes."""

import math

import numpy as np

from mcrisk.graph import Node, smooth_function
from mcrisk.numerics.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 128  # of Gauss–Legendre quadrature; an ordinary call has converged long before
_NEGLIGIBLE = 1e-13  # the integral is cut off where its integrand has fallen to this
_TOLERANCE = 1e-9  # as a share of the call; twice the panels must agree within it


def _characteristic(u: Floats, time: float, parameters: Floats) -> np.ndarray:
    """E[exp((iu + ½)·ln(S/F))], in the form that never crosses the logarithm's branch cut."""
    v0, kappa, theta, xi, rho = parameters
    square = u * u + 0.25
    beta = kappa - rho * xi * (0.5 + 1j * u)
    root = np.sqrt(beta * beta + xi * xi * square)
    limit = -square / (beta + root)
    ratio, decay = limit * xi * xi / (beta + root), np.exp(-root * time)
    level = limit * time - 2.0 / (xi * xi) * np.log((1.0 - ratio * decay) / (1.0 - ratio))
    return np.exp(kappa * theta * level + v0 * limit * (1.0 - decay) / (1.0 - ratio * decay))


def _lewis_integral(
    forward: Floats, strike: float, time: float, parameters: Floats, panels: int
) -> Floats:
    """F − √(FK)/π·∫ Re[exp(iu·ln(F/K))·φ(u)]/(u² + ¼) du, over u > 0."""
    with np.errstate(all="ignore"):
        cut_offs = 2.0 ** np.arange(20, dtype=np.float64)
        matters = np.abs(_characteristic(cut_offs, time, parameters)) > _NEGLIGIBLE * cut_offs
        edges = 2.0 * cut_offs[matters].max(initial=1.0) * np.linspace(0.0, 1.0, panels + 1) ** 2
        halves = 0.5 * np.diff(edges)[:, None]
        u = edges[:-1, None] + halves * (1.0 + _NODES)
        waves = np.exp(1j * u * np.log(forward / strike)) * _characteristic(u, time, parameters)
        integral = (halves * _WEIGHTS * waves.real / (u * u + 0.25)).sum()
    return np.array(forward - np.sqrt(forward * strike) / np.pi * integral)


def heston_call(forward: Node, strike: float, time: float, parameters: Node) -> Node | None:
    """A call's undiscounted value by Lewis's (2001) integral, or None if that has not converged.

    `parameters` are v0, kappa, theta, xi and rho.
    """
    value = smooth_function(
        lambda f, numbers: _lewis_integral(f, strike, time, numbers, _PANELS), forward, parameters
    )
    finer = _lewis_integral(forward.value, strike, time, parameters.value, 2 * _PANELS)
    return value if abs(finer - value.value) < _TOLERANCE * value.value else None


def second_moment_explosion_time(kappa: float, xi: float, rho: float) -> float:
    """The time from which E[S²] is infinite, which may be never (Andersen and Piterbarg, 2007)."""
    drift = 2.0 * rho * xi - kappa
    discriminant = drift * drift - 2.0 * xi**2
    if discriminant >= 0 and drift <= 0:
        return math.inf
    root = max(math.sqrt(abs(discriminant)), 1e-9)
    if discriminant < 0:
        return 2.0 / root * math.atan2(root, drift)
    return 2.0 / root * math.atanh(min(root / drift, math.nextafter(1.0, 0.0)))
