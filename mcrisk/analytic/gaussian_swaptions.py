"""European swaptions under Hull–White, many at a time, on any curves (Jamshidian, 1989).

A swap is a sum of payments, each a known amount or an index's growth from a start to an end. In
the forward measure of an option's expiry, one that is worth v today is then worth, in today's
money, v·exp(−b·s·z − ½·b²·s²). Here z is a standard normal, s is the standard deviation of the
model's state at the expiry, and b is the payment's slope in that state.
"""

from dataclasses import dataclass

from mcrisk.analytic.mean_reversion import decay_integral
from mcrisk.graph import Node, exp, normal_cdf, sum_by
from mcrisk.numerics.arrays import Floats, Integers


def payment_slopes(kappa: Node, times: Floats) -> Node:
    """b = B(start) − B(end) + B(payment), where B(t) = (1 − e^(−κt))/κ, from those three rows of
    years after the expiry.

    So a term index keeps today's ratio to the discount curve, and a payment lag has no convexity
    adjustment.
    """
    starts, ends, payments = (decay_integral(kappa, row) for row in times)
    return starts - ends + payments


@dataclass(frozen=True)
class GaussianSwaps:
    """Some swaps, each seen from its own option's expiry. Arguments and results are `[swap]`."""

    count: int
    swaps: Integers
    """By payment: the position of its swap."""
    values: Node
    """By payment: v."""
    slopes: Node
    """By payment: b."""

    def _by_swap(self, factors: Node) -> Node:
        return sum_by(self.swaps, self.values * factors, self.count)

    def state_risks(self) -> Node:
        """How fast each swap's value rises with the state, at a state and a deviation of 0."""
        return -self._by_swap(self.slopes)

    def values_at(self, deviations: Node, z: Node) -> Node:
        """Each swap's value at the expiry, in today's money."""
        loadings = self.slopes * deviations[self.swaps]
        return self._by_swap(exp(-loadings * (z[self.swaps] + 0.5 * loadings)))

    def values_beyond(self, deviations: Node, z: Node) -> Node:
        """Today's value of entering each swap if the normal ends above z. Where a payer swap is
        worth nothing at z, that is the swaption."""
        loadings = self.slopes * deviations[self.swaps]
        return self._by_swap(normal_cdf(-(z[self.swaps] + loadings)))
