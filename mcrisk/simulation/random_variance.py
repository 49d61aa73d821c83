"""What a hedge needs to know of a variance with dv = κ(θ − v) dt + ξ√v dZ."""

import math
from dataclasses import dataclass

import numpy as np

from mcrisk.analytic.mean_reversion import decay_integral
from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class RandomVariance:
    """One asset's variance v on the paths, with its parameters."""

    kappa: Node
    theta: Node
    xi: Node
    rho: Node
    """The correlation of Z with the price."""
    levels: Node
    """`[date]`: v on the grid."""
    next_means: Node
    """`[step]`: the scheme's exact mean of v at its end, given its start."""
    price_ratios: Node
    """`[step]`: the price at its end, over the scheme's exact mean of that."""
    own_normals: Node
    """`[step]`: the part of Z's increments that is independent of the price's."""

    def means_from(self, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """`[length, start]`: the means of v after each length of time, and of ∫v dt over it."""
        kappa, theta = self.kappa.value, self.theta.value
        integrals = np.outer(decay_integral(self.kappa, lengths).value, starts - theta)
        means = starts - kappa * integrals, theta * lengths[:, None] + integrals
        return np.maximum(means[0], 0.0), np.maximum(means[1], 0.0)

    def volatility_deviation(self, years: float) -> float:
        """Roughly the standard deviation of √v after that time."""
        integral = decay_integral(self.kappa, np.array([years])).value[0]
        return 0.5 * float(self.xi.value) * math.sqrt(integral)
