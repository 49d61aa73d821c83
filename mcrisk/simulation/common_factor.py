"""Pre-integration: one normal that moves every price is integrated out of a payoff.

Correlated log returns are a move that all the assets share, plus a rest that is independent of it.
The shared move is that of their portfolio of least variance. A weighted sum Z of those moves
therefore multiplies every price at time t by the same exp(c(t)·Z), and so their worst, their best
and any basket too. Given all else, each comparison with a barrier is a threshold for Z, and the
payoff's mean over Z is a sum of normal distribution functions. That mean has no jumps, which suits
Sobol points and pathwise Greeks.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcrisk.graph import Node, constant, exp, reshape, running_total, sqrt, total
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.terminal import LognormalPrice
from mcrisk.simulation.timeline import positions

COMMON_FACTOR = "common_factor"
"""The target of a bump that moves the first step's shared normal, and leaves the prices alone."""

_GROWTH_IN_TIME = 0.7
"""c(t) goes as t to this power. At 1, Z is the path's end, which hardly smooths the first dates; at
a half it explains less of the last. Measured on autocallables, the variance is least between."""


@dataclass(frozen=True)
class CommonMoves:
    """The part of each step's log return that every asset has: a deviation times the normal
    Σ direction·normals. That normal is independent of all else, the deviations included."""

    deviations: Node
    """`[step]`."""
    directions: Node
    """`[factor, step]`: for each step a unit vector, which is the same on every path."""
    normals: Node
    """`[factor, step]`."""
    share: float
    """Roughly their deviation, over that of the most volatile asset."""

    @classmethod
    def of_one_factor(cls, factor: int, deviations: Node, normals: Node, share: float) -> Self:
        """For one asset, with a factor that moves its price and nothing else."""
        directions = np.zeros(normals.shape)
        directions[factor] = 1.0
        return cls(deviations, constant(directions), normals, share)

    @classmethod
    def of_lognormal(cls, loadings: Node, deviations: Node, normals: Node) -> Self | None:
        """From `[asset, factor]`, `[asset, step]` and `[factor, step]`. None if the correlation is
        singular or a volatility is 0, since the prices then need share no move."""
        if np.linalg.matrix_rank(loadings.value) < len(loadings) or not deviations.value.all():
            return None
        # These shifts of the normals add 1 to each log return. The step of Newton's method changes
        # nothing but rounding; it gives them their derivative by the loadings.
        inverse, wanted = np.linalg.inv(loadings.value), 1.0 / deviations
        shifts = inverse @ wanted
        shifts += inverse @ (wanted - loadings @ shifts)
        common = 1.0 / sqrt(total(shifts * shifts))
        share = np.linalg.norm(common.value) / np.linalg.norm(deviations.value, axis=1).max()
        return cls(common, shifts * common, normals, float(share))


@dataclass(frozen=True)
class CommonFactor:
    """A standard normal Z that multiplies every price on some dates by exp(deviation·Z)."""

    normal: Node
    deviations: Node
    """`[date]`."""

    @classmethod
    def of(cls, moves: CommonMoves, grid: Floats, times: Floats, bump: float = 0.0) -> Self:
        """The factor that starts at the first of these times, on the others."""
        dates = positions(grid, times)
        growth = np.interp(grid, grid[dates], (grid[dates] - grid[dates[0]]) ** _GROWTH_IN_TIME)
        weights = np.diff(growth) / np.diff(grid) ** 0.5
        weights /= np.linalg.norm(weights)
        size = moves.normals.size
        normal = reshape(moves.directions * weights, size) @ reshape(moves.normals, size)
        deviations = running_total(weights * moves.deviations)[dates[1:] - 1]
        return cls(normal + bump * weights[0] if bump else normal, deviations)

    def last_growth(self) -> LognormalPrice:
        """The distribution, given all but Z, of the factor by which the last date's prices would
        differ from the path's own if Z were drawn again."""
        deviation = self.deviations[-1]
        forward = exp(deviation * (0.5 * deviation - self.normal))
        return LognormalPrice(forward, deviation * deviation, constant(0.0))
