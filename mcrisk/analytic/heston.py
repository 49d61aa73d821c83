"""A European call under Heston, by Lewis's (2001) integral of the characteristic function."""

import numpy as np

from mcrisk.numerics.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def _characteristic(u: Floats, time: float, parameters: Floats) -> np.ndarray:
    """E[exp((iu + ½)·ln(S/F))], in the form that never crosses the logarithm's cut."""
    v0, kappa, theta, xi, rho = parameters
    square = u * u + 0.25
    beta = kappa - rho * xi * (0.5 + 1j * u)
    root = np.sqrt(beta * beta + xi * xi * square)
    limit = -square / (beta + root)
    ratio, decay = limit * xi * xi / (beta + root), np.exp(-root * time)
    level = limit * time - 2.0 / (xi * xi) * np.log((1.0 - ratio * decay) / (1.0 - ratio))
    return np.exp(kappa * theta * level + v0 * limit * (1.0 - decay) / (1.0 - ratio * decay))


def heston_call(
    forward: float, strike: float, time: float, parameters: Floats, panels: int
) -> float:
    """Undiscounted. `parameters` are v0, kappa, theta, xi and rho."""
    with np.errstate(all="ignore"):
        ladder = 2.0 ** np.arange(20, dtype=np.float64)
        alive = np.abs(_characteristic(ladder, time, parameters)) > 1e-13 * ladder
        edges = 2.0 * ladder[alive].max(initial=1.0) * np.linspace(0.0, 1.0, panels + 1) ** 2
        halves = 0.5 * np.diff(edges)[:, None]
        u = edges[:-1, None] + halves * (1.0 + _NODES)
        waves = np.exp(1j * u * np.log(forward / strike)) * _characteristic(u, time, parameters)
        integral = (halves * _WEIGHTS * waves.real / (u * u + 0.25)).sum()
    return float(forward - np.sqrt(forward * strike) / np.pi * integral)
