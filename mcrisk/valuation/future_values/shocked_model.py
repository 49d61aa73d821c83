"""Black–Scholes in a scenario of VaR: the price moves at once, and rests until the horizon."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from mcrisk.graph import Node, path_input
from mcrisk.models.black_scholes import BlackScholes, BlackScholesProcess
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME


class ShockedProcess(BlackScholesProcess["ShockedBlackScholes"]):
    """The lognormal price, on a clock that starts at the horizon."""

    @cached_property
    def shock(self) -> Node:
        """The factor by which the scenario moves the price. It is an input, as the normals are."""
        return path_input()

    def _shocks(self, times: Floats) -> Node:
        return 1.0 + (self.shock - 1.0) * (1.0 * (times > SAME_TIME))

    def _from_horizon(self, times: Floats) -> Floats:
        return np.maximum(times, self.model.horizon)

    @cached_property
    def _horizon_discount(self) -> Node:
        return super().deflators(np.array([self.model.horizon]))

    def deflators(self, times: Floats) -> Node:
        """To the horizon. What is paid before it earns no interest."""
        return super().deflators(self._from_horizon(times)) / self._horizon_discount

    def growth(self, times: Floats) -> Node:
        carried = super().growth(self._from_horizon(times)) * self._horizon_discount
        return carried * self._shocks(times)

    @cached_property
    def step_carry(self) -> Node:
        return self._rate.increments(self._from_horizon(self.times))[None]

    def variances(self, first: int, times: Floats) -> Node:
        return super().variances(first, self._from_horizon(times))

    def _simulate(self) -> Node:
        return super()._simulate() * self._shocks(self.times)


class ShockedBlackScholes(BlackScholes):
    """An asset with no yield, under which a product's mean payoff is its value at the horizon, with
    all that it has paid by then. With a horizon of 0 and a shock of 1 that is today's value."""

    process_type: ClassVar = ShockedProcess

    horizon: float
    """In years."""
