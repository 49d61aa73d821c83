"""SABR's Black volatility, by the expansion of Hagan, Kumar, Lesniewski and Woodward (2002)."""

from typing import Any

import numpy as np

from mcrisk.numerics.arrays import Floats

_SMALL_Z = 1e-4  # below this, z/x(z) is its series, which is then exact to 1e-12


def sabr_volatilities(
    log_moneyness: Floats, time: float, level: Any, beta: float, nu: Any, rho: Any
) -> Any:
    """At each k = ln(K/F). `level` is α·F^(β − 1), about the volatility at the money.

    The numbers may be complex, for derivatives by a complex step.
    """
    tilt = (1.0 - beta) * log_moneyness
    local = level * np.exp(-0.5 * tilt)
    z = -nu * log_moneyness / local
    is_small = np.abs(z) < _SMALL_Z
    safe = np.where(is_small, 1.0, z)
    sign = np.sign(safe.real)  # x(z, ρ) = −x(−z, −ρ), which avoids a cancellation
    root = np.sqrt(1.0 - 2.0 * rho * safe + safe * safe)
    x = sign * np.log((root + sign * (safe - rho)) / (1.0 - sign * rho))
    smile = np.where(is_small, 1.0 - rho * z / 2 + (2.0 - 3.0 * rho**2) * z * z / 12, safe / x)
    drift = ((1 - beta) * local) ** 2 + 6.0 * rho * beta * nu * local + (2 - 3 * rho**2) * nu**2
    return local * smile * (1.0 + drift * time / 24) / (1.0 + tilt**2 / 24 + tilt**4 / 1920)
