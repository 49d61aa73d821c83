"""A two-way collateral agreement."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, absolute, exceeds, maximum, minimum, normal_cdf, scan, where
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.fields import NonNegative

_SMOOTHING = 0.1
"""Of the minimum transfer: the width over which a call is phased in, for a pathwise derivative."""


def _call_step(balance: Node, due: Node, minimum_transfer: Node) -> Node:
    """The collateral balance after one margin call: what is due, unless the transfer is too
    small."""
    return where(exceeds(minimum_transfer, absolute(due - balance)), balance, due)


def _smoothed_call_step(balance: Node, due: Node, minimum_transfer: Node) -> Node:
    """The same with no jump: a call near the minimum is made in part."""
    call = due - balance
    return balance + call * normal_cdf((absolute(call) / minimum_transfer - 1.0) / _SMOOTHING)


class Collateral(Spec):
    """The terms of a credit support annex. The same ones bind both sides."""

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
        """The margin period of risk, in years."""
        return self.margin_period_days / 365.0

    def call_times(self, grid: Floats) -> Floats:
        """The time of the last margin call that is met before each date, and never before today."""
        return np.maximum(grid - self.margin_period, 0.0)

    def called(self, today: Node, values: Node, is_smoothed: bool = False) -> Node:
        """`[date]`: the collateral balance after each call, from the netted value today and at
        each."""
        if not self.minimum_transfer:
            return self._due(values)
        (balances,) = scan(
            _smoothed_call_step if is_smoothed else _call_step,
            [self._due(today)],
            due=self._due(values),
            minimum_transfer=self.minimum_transfer,
        )
        return balances[1:]

    def _due(self, values: Node) -> Node:
        """The collateral that a netted value calls for: the part beyond the threshold, either
        way."""
        if not self.threshold:  # two kinks that meet would give a value of 0 twice its derivative
            return values
        return maximum(values - self.threshold, 0.0) + minimum(values + self.threshold, 0.0)
