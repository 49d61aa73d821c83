"""Bonds and bond options under Vasicek and Hull–White (Brigo and Mercurio, 2006, §3.3).

The short rate is a known curve plus a state x, where dx = −κx dt + σ dW and x starts at 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.black import standard_deviation
from mcrisk.analytic.mean_reversion import decay_integral, squared_decay_integral
from mcrisk.graph import Node, log, normal_cdf
from mcrisk.numerics.arrays import Floats

_LARGEST_LOG_MOVE = 30.0  # of the longest bond, over the states in which exercise may change
_LARGEST_EXPONENT = 600.0  # keeps exp finite at the ends of that range


@dataclass(frozen=True)
class GaussianState:
    """The state x: an Ornstein–Uhlenbeck process with speed κ and volatility σ."""

    kappa: Node
    sigma: Node

    def variance(self, times: Floats) -> Node:
        """Var x(t) = σ²·(1 − e^(−2κt))/(2κ)."""
        return self.sigma * self.sigma * decay_integral(2.0 * self.kappa, times)

    def integral_variance(self, times: Floats) -> Node:
        """Var ∫₀ᵗ x ds = σ²·∫₀ᵗ B(s)² ds."""
        return self.sigma * self.sigma * squared_decay_integral(self.kappa, times)

    def bond_exponents(self, times: Floats, maturities: Floats) -> tuple[Node, Node]:
        """C and B in the bond's price P(t, T) = P(0, T)/P(0, t)·exp(−C − B·x(t)).

        B = B(T − t), and the convexity is C = ½·B²·Var x(t) + B·Cov(x(t), ∫₀ᵗ x ds).
        """
        slope = decay_integral(self.kappa, maturities - times)
        so_far = decay_integral(self.kappa, times)
        covariance = 0.5 * self.sigma * self.sigma * so_far * so_far
        return slope * (0.5 * slope * self.variance(times) + covariance), slope

    def bond_variances(self, times: ArrayLike, starts: Floats, ends: Floats) -> Node:
        """The variance of ln P(start, end), as seen from each earlier time."""
        slope = decay_integral(self.kappa, ends - starts)
        return slope * slope * self.variance(np.subtract(starts, times))


def critical_log_bond(levels: Floats, slopes: Floats, amounts: Floats) -> float | None:
    """ln of the last bond's price at expiry, in the state where Σ amount·bond is 0.

    Each bond is then exp(level − slope·x). None unless the sum rises through 0 with x.
    """
    from scipy.optimize import brentq  # slow to import, and only this needs it

    def value(state: float) -> float:
        return float(amounts @ np.exp(np.minimum(levels - slopes * state, _LARGEST_EXPONENT)))

    limit = _LARGEST_LOG_MOVE / slopes[-1]
    if not value(-limit) < 0 < value(limit):
        return None
    return float(levels[-1] - slopes[-1] * brentq(value, -limit, limit, xtol=1e-15))


def jamshidian_option(
    sign: float, amounts: Floats, bonds: Node, variances: Node, critical: float
) -> Node:
    """The right to sign·Σ amount·bond when the first bond matures (Jamshidian, 1989).

    Every bond falls as the one state rises, so the option is exercised on one side of the state
    where the last bond's log is `critical`, and is a sum of asset-or-nothing options on the bonds.
    `bonds` and their log `variances` up to the expiry are `[bond, time]`.
    """
    deviations = standard_deviation(variances)
    d2 = (log(bonds[-1] / bonds[0]) - critical) / deviations[-1] - 0.5 * deviations[-1]
    return (sign * amounts) @ (bonds * normal_cdf(-sign * (d2 + deviations)))
