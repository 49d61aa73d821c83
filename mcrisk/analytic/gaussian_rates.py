"""Bonds and bond options under Vasicek and Hull–White (Brigo and Mercurio, 2006, §3.3).

The short rate is a known curve plus a state x, where dx = −κx dt + σ(t) dW and x starts at 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.black import standard_deviation
from mcrisk.analytic.mean_reversion import decay_integral, squared_decay_integral
from mcrisk.graph import Node, exp, log, normal_cdf, reshape
from mcrisk.numerics.arrays import Floats

_LARGEST_LOG_MOVE = 30.0  # of the longest bond, over the states in which exercise may change
_LARGEST_EXPONENT = 600.0  # keeps exp finite at the ends of that range


@dataclass(frozen=True)
class GaussianState:
    """The state x: an Ornstein–Uhlenbeck process with speed κ and a volatility σ that may step."""

    kappa: Node
    sigma: Node
    """A number, or `[piece]`: one before the first knot, and one after each. It may vary by
    path."""
    knots: Floats = field(default_factory=lambda: np.zeros(0))
    """The times at which σ steps, in order."""

    def sigmas_after(self, times: Floats) -> Node:
        """σ just after each time."""
        return reshape(self.sigma, self.sigma.size)[np.searchsorted(self.knots, times, "right")]

    def _moment(self, at_unit_sigma: Callable[[Floats], Node], times: Floats) -> Node:
        """∫₀ᵗ σ(u)²·f(t − u) du, where `at_unit_sigma` gives ∫₀ᵗ f."""
        if not len(self.knots):
            return self.sigma * self.sigma * at_unit_sigma(times)
        distinct, places = np.unique(times, return_inverse=True)
        edges = np.concatenate([[0.0], self.knots, [np.inf]])
        since_edge = at_unit_sigma(np.maximum(distinct[:, None] - edges, 0.0))
        moments = (since_edge[:, :-1] - since_edge[:, 1:]) @ (self.sigma * self.sigma)
        return reshape(moments[places.ravel()], *np.shape(times))

    def variance(self, times: Floats) -> Node:
        """Var x(t), which for a constant σ is σ²·(1 − e^(−2κt))/(2κ)."""
        return self._moment(partial(decay_integral, 2.0 * self.kappa), times)

    def integral_variance(self, times: Floats) -> Node:
        """Var ∫₀ᵗ x ds, which for a constant σ is σ²·∫₀ᵗ B(s)² ds."""
        return self._moment(partial(squared_decay_integral, self.kappa), times)

    def covariance(self, times: Floats) -> Node:
        """Cov(x(t), ∫₀ᵗ x ds), which for a constant σ is ½·σ²·B(t)²."""

        def at_unit_sigma(lengths: Floats) -> Node:
            so_far = decay_integral(self.kappa, lengths)
            return 0.5 * so_far * so_far

        return self._moment(at_unit_sigma, times)

    def conditional_variance(self, times: ArrayLike, ends: Floats) -> Node:
        """Var x(end), given x at each earlier time."""
        lengths = np.subtract(ends, times)
        if not len(self.knots):
            return self.variance(lengths)
        known = exp(-2.0 * self.kappa * lengths) * self.variance(np.asarray(times, np.float64))
        return self.variance(ends) - known

    def bond_exponents(self, times: Floats, maturities: Floats) -> tuple[Node, Node]:
        """C and B in the bond's price P(t, T) = P(0, T)/P(0, t)·exp(−C − B·x(t)).

        B = B(T − t), and the convexity is C = ½·B²·Var x(t) + B·Cov(x(t), ∫₀ᵗ x ds).
        """
        slope = decay_integral(self.kappa, maturities - times)
        return slope * (0.5 * slope * self.variance(times) + self.covariance(times)), slope

    def bond_variances(self, times: ArrayLike, starts: Floats, ends: Floats) -> Node:
        """The variance of ln P(start, end), as seen from each earlier time."""
        slope = decay_integral(self.kappa, ends - starts)
        return slope * slope * self.conditional_variance(times, starts)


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
