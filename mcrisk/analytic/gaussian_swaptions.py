"""European swaptions under Hull–White, many at a time, on any curves (Jamshidian, 1989).

A swap is a sum of terms, each a known amount or a forecast growth that is paid on some date. In
the forward measure of an option's expiry, a term that is worth v today is then worth, in today's
money, v·exp(−b·s·z − ½·b²·s²). Here z is a standard normal, s is the standard deviation of the
model's state at the expiry, and b is the term's slope in that state.
"""

from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, exp, normal_cdf, sum_by
from mcrisk.numerics.arrays import Integers


@dataclass(frozen=True)
class GaussianSwaps:
    """Some swaps, each seen from its own option's expiry. Arguments and results are `[swap]`."""

    count: int
    swaps: Integers
    """By term: the position of its swap."""
    values: Node
    """By term: v."""
    slopes: Node
    """By term: b."""

    def _by_swap(self, factors: Node) -> Node:
        return sum_by(self.swaps, self.values * factors, self.count)

    def state_risks(self) -> Node:
        """How fast each swap's value rises with the state, at a state and a deviation of 0."""
        return -self._by_swap(self.slopes)

    def values_at(self, deviations: Node, z: Node) -> Node:
        """Each swap's value at the expiry, in today's money."""
        loadings = self.slopes * deviations[self.swaps]
        return self._by_swap(exp(-loadings * (z[self.swaps] + 0.5 * loadings)))

    def values_beyond(self, deviations: Node, z: Node, sign: float = 1.0) -> Node:
        """Today's value of entering each swap if the normal ends above z or, with a sign of −1,
        below it. Where the swap is worth nothing at z, that is the swaption."""
        loadings = self.slopes * deviations[self.swaps]
        return self._by_swap(normal_cdf((z[self.swaps] + loadings) * -np.float64(sign)))
