"""A two-way collateral agreement."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, absolute, exceeds, maximum, minimum, scan, where
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.fields import NonNegative


def _call_step(balance: Node, due: Node, smallest: Node) -> Node:
    return where(exceeds(smallest, absolute(due - balance)), balance, due)


class Collateral(Spec):
    """The same terms bind both sides."""

    threshold: NonNegative = 0.0
    """Money: only the value beyond it, either way, is collateralised."""
    minimum_transfer: NonNegative = 0.0
    """Money: a smaller call is not made."""
    independent_amount: float = 0.0
    """Money held from the counterparty on top of the calls; negative if we posted it."""
    margin_period_days: Annotated[float, Field(ge=0, le=3650)] = 0.0
    """Calendar days from the last call that is met to the close-out."""

    @property
    def margin_period(self) -> float:
        return self.margin_period_days / 365.0

    def call_times(self, grid: Floats) -> Floats:
        """For each time of the grid, that of the last call; today's stands for any before."""
        return np.maximum(grid - self.margin_period, 0.0)

    def called(self, today: Node, values: Node) -> Node:
        """The balance after each call, from the netted value today and at each one."""
        if not self.minimum_transfer:
            return self._due(values)
        (balances,) = scan(
            _call_step, [self._due(today)], due=self._due(values), smallest=self.minimum_transfer
        )
        return balances[1:]

    def _due(self, values: Node) -> Node:
        return maximum(values - self.threshold, 0.0) + minimum(values + self.threshold, 0.0)
