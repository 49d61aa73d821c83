"""The base of every model's simulated paths."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Generic, Self

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, Value, as_node, concatenate, exceeds, running_total, total
from mcrisk.marketdata.parameters import Parameters
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.known_means import NO_KNOWN_MEANS, KnownMeans
from mcrisk.simulation.model import ModelType
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline, positions

RiskFactor = Callable[[Floats], Node]
"""One simulated quantity: from times on the grid to its values `[time]` on each path."""

_RATE_DELTA_SCALE = 0.01  # a rate product's value curves over a move of about 100 basis points


def standardised_motion(normals: Node, grid: Floats, times: Floats) -> Node:
    """W(t)/√t at some of a grid's times, from the standardised increments of its steps."""
    motion = concatenate([[0.0], running_total(normals * np.sqrt(np.diff(grid)))])
    return motion[positions(grid, times)] * np.where(times > 0, times, 1.0) ** -0.5


class Paths(ABC, Generic[ModelType]):
    """A model's simulated paths on the dates that some products need, as nodes of the graph."""

    description: ClassVar[str]
    """The models that give such paths, as in "a swap needs an interest-rate model"."""
    grid_type: ClassVar[type[TimeGrid[Any]]]

    def __init__(self, model: ModelType, timeline: Timeline, setup: Setup, driver: Driver) -> None:
        self.model, self.timeline, self.setup, self.driver = model, timeline, setup, driver
        self.parameters = Parameters(model, setup.bumps)
        self.grid = self.grid_type(model, timeline, setup)
        self.times, self.step_lengths = self.grid.times, self.grid.step_lengths
        self.warnings = model.model_warnings(timeline.horizon)
        self.jump_widths: list[float] = []
        """The width over which each of the payoff's jumps has been smoothed."""
        self.smoothing_bias_factor = 1.0
        """The bias of that smoothing, over that of a normal kernel of the same width."""
        self.has_early_kinks = False
        """Whether a payoff may have a kink before its final interval, which no formula smooths."""
        self.conditioned = False
        """Whether a closed form has taken the place of a draw."""
        self.gains_from_conditioning = False
        """Whether conditional Monte Carlo would take the place of a whole factor's draws."""

    @abstractmethod
    def _risk_factors(self) -> dict[str, RiskFactor]: ...

    @cached_property
    def risk_factors(self) -> dict[str, RiskFactor]:
        """All that the market's future depends on, by name, such as `price/0` or `short_rate`."""
        return self._risk_factors()

    def observe(self, name: str, times: Floats) -> Node:
        """`[time]`: the values of the risk factor of that name."""
        return self.risk_factors[name](times)

    def given(self, name: str, values: Node) -> Self:
        """These paths with one risk factor set to other values, for a closed form to be read at.
        The values are those at the times on which the factor will be observed."""
        scenario = copy.copy(self)
        scenario.risk_factors = self.risk_factors | {name: lambda _: values}
        return scenario

    def state(self, times: Floats) -> list[Node]:
        """Every risk factor's values, each `[time]`."""
        return [self.observe(name, times) for name in self.risk_factors]

    @abstractmethod
    def deflators(self, times: Floats) -> Node:
        """What one unit paid at each time is worth today, along the path."""

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        """Prices of zero-coupon bonds that pay 1, for times and maturities broadcast together."""
        raise NotImplementedError

    def known_means(self) -> KnownMeans:
        """Amounts on a few dates whose means the model knows, such as prices or discount factors.
        Sampling uses them to find where a wide distribution's mean lies, and to check a run."""
        return NO_KNOWN_MEANS

    def payment_deflators(self, flows: CashFlows) -> Node:
        """What one unit of each of these cash flows is worth today, along the path."""
        return self.deflators(flows.times)

    def present_value(self, flows: CashFlows, quantity: float = 1.0) -> Node:
        """The sum of the cash flows, each discounted along the path."""
        values = (quantity * self.payment_deflators(flows)) * flows.amounts
        return values[0] if len(values) == 1 else total(values)

    def indicator(self, value: Value, level: Value) -> Node:
        """1 where the value is above the level, else 0. Products write a payoff's jump with this,
        so that it can be smoothed for Greeks."""
        return exceeds(value, level)

    @abstractmethod
    def driving_normals(self, asset: int) -> Node:
        """`[step]`: the increments of the Brownian motion that moves an asset, or rates, up."""

    def normal_shifts(self, drifts: Floats) -> Floats | None:
        """`[factor, step]`: what, added to the normals, adds these drifts a year to each log price
        or to the short rate. None if that depends on the path, as under a random volatility."""
        return None

    @property
    def factor_normals(self) -> Node:
        """`[factor, step]`: the increments of the Brownian motions, the most important first."""
        return self.driver.brownian_normals

    def standardised_motion(self, times: Floats, asset: int) -> Node:
        """W(t)/√t of that Brownian motion: a standard normal at each time after today."""
        if not len(self.step_lengths):
            return as_node(np.zeros(len(times)))
        return standardised_motion(self.driving_normals(asset), self.times, times)

    @property
    def likelihood_ratio(self) -> Node | None:
        """The likelihood ratio of draws that cannot move smoothly with the model, such as a count
        of jumps: their density under the bumped model over that under the unbumped one."""
        return None

    def with_likelihood_ratio(self, value: Node, usual: Value = 0.0) -> Node:
        """The value times that ratio, so that its derivatives count those draws too.

        Only the excess over `usual`, a number near the mean, is multiplied: that lowers the noise.
        """
        ratio = self.likelihood_ratio
        return value if ratio is None else (value - usual) * ratio + usual

    @abstractmethod
    def deviations(self, time: float) -> Floats:
        """Roughly the standard deviation, by that time, of each spot or rate that delta moves."""

    def delta_scales(self) -> Floats:
        """How far each spot or rate must move for the value to curve. A bump is a share of it."""
        return np.array([_RATE_DELTA_SCALE])
