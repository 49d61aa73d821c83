"""Hull–White on a discount curve, with an index that is forecast on a curve of its own."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcrisk.analytic.gaussian_swaptions import payment_slopes
from mcrisk.graph import Node, exp, sum_by
from mcrisk.marketdata.curves import RateCurve, rate_integral
from mcrisk.models.gaussian_rates import HullWhite, HullWhitePaths
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.simulation.timeline import positions


@dataclass(frozen=True, eq=False)
class IndexSwaps:
    """Swaps as rows that each pay an amount times the index's growth from a start to an end."""

    swaps: Integers
    """The position of the row's swap."""
    amounts: Floats
    times: Floats
    """`[3, row]`: the start, the end and the payment. All are the same for a known amount."""


class IndexHullWhitePaths(HullWhitePaths):
    """The index keeps today's ratio of its forward discount factors to the discount curve's."""

    def values_today(self, swaps: IndexSwaps) -> Node:
        """`[row]`."""
        assert isinstance(self.model, IndexHullWhite)
        index = rate_integral(self.model.index_rate, self.parameters, ("index_rate",))
        starts, ends, payments = swaps.times
        return exp(self._log_discount(payments) + index(ends) - index(starts)) * swaps.amounts

    def swap_values(self, swaps: IndexSwaps, times: Floats) -> Node:
        """`[swap]`: each one's value at its own time, before any of its periods has started.

        A row's forward value is multiplied by exp(−b·y − ½·b²·Var x), for its slope b, where
        y = x + Cov(x, ∫x) has no drift in that time's forward measure.
        """
        state, (starts, ends, payments) = self._state, swaps.times
        # A growth that is paid at its end moves as a bond to its start, and shares that bond's row.
        moves_as = np.where(ends == payments, starts, swaps.times)
        keys = np.vstack([swaps.swaps, moves_as])
        _, firsts, merged = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        owners = swaps.swaps[firsts]
        slopes = payment_slopes(state.kappa, moves_as[:, firsts] - times[owners])
        convexities = 0.5 * slopes * state.variance(times)[owners] + state.covariance(times)[owners]
        levels = exp(-slopes * convexities - self._log_discount(times)[owners])
        weights = sum_by(merged.ravel(), self.values_today(swaps), len(firsts)) * levels
        x = self._histories[0][positions(self.times, times)[owners]]
        return sum_by(owners, exp(x * -slopes), len(times), weights)


class IndexHullWhite(HullWhite):
    """The model of a book's Bermudan swaptions. No request names it."""

    paths_type: ClassVar = IndexHullWhitePaths

    index_rate: RateCurve
    """Today's curve of the index."""
