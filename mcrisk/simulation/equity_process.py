"""The dynamics of an equity model: what a new one must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from mcrisk.graph import Node, constant, path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.parameters import Parameters
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.common_factor import CommonMoves
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity_model import EquityModelType
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.random_variance import RandomVariance


class GeometricMeans(NamedTuple):
    """What a model knows of two geometric averages, L and S."""

    log_means: Node
    """`[2]`, before they are scaled."""
    smaller: Node
    """E[min(L, S)]."""
    exercise: tuple[float, Node] | None
    """A width w, and the means of Φ(ln(L/S)/w) under the measures of each date's price, of L, of S
    and of cash. None if those are too costly."""


class EquityProcess(ABC, Generic[EquityModelType]):
    """A stochastic process of prices, which turns the driver's normals into paths on a grid."""

    def __init__(
        self, grid: TimeGrid[EquityModelType], parameters: Parameters, driver: Driver
    ) -> None:
        self.model, self.grid, self.parameters, self.driver = grid.model, grid, parameters, driver
        self.scheme, self.times, self.step_lengths = (
            grid.setup.scheme,
            grid.times,
            grid.step_lengths,
        )

    # Today's prices and the drift.

    @property
    @abstractmethod
    def spots(self) -> Node:
        """`[asset]`: today's prices."""

    @abstractmethod
    def deflators(self, times: Floats) -> Node:
        """`[time]`: discount factors."""

    @abstractmethod
    def growth(self, times: Floats) -> Node:
        """`[asset, time]`: exp ∫(r − q) dt, by which a price grows on average."""

    @property
    @abstractmethod
    def step_carry(self) -> Node:
        """`[asset, step]`: the log of each step's growth."""

    def expected_price(self, price: Node, asset: int, times: Floats) -> Node:
        """The mean price at the second of two times, given that at the first, if no dividend is
        paid and no jump comes between them."""
        growth = self.growth(times)[asset]
        return price * (growth[1] / growth[0])

    def approximate_forwards(self, times: Floats) -> Node:
        """`[asset, time]`: forward prices, were every dividend paid in full."""
        return self.spots[:, None] * self.growth(times)

    def forwards(self, times: Floats) -> Node | None:
        """`[asset, time]`: expected prices, or None if they are not known exactly."""
        return self.approximate_forwards(times)

    @property
    def shift(self) -> Node:
        """How far below 0 a price may go."""
        return constant(0.0)

    @property
    def jump_width_scale(self) -> float:
        """What a smoothed jump's width is multiplied by. Smoothing is a share of the price plus
        its shift, so this matters only if the shift dwarfs the price."""
        return 1.0

    # The paths.

    @cached_property
    def normals(self) -> Node:
        """`[factor, step]`: independent Brownian increments, scaled to standard normals."""
        return self.driver.increments(self.step_lengths, self._factor_sizes())

    @property
    def loadings(self) -> Node:
        """`[asset, factor]`, rows of length 1: how the factors combine to move each price."""
        return constant([[1.0]])

    def _factor_sizes(self) -> Floats:
        """`[variable, factor]`: roughly how far each factor moves each variable."""
        return self.loadings.value * self.total_deviations[:, None]

    @cached_property
    def prices(self) -> Node:
        """`[asset, date]`: the simulated prices on the grid. If the grid conditions on the
        volatility, they are the prices' means given its path."""
        return self._simulate()

    @abstractmethod
    def _simulate(self) -> Node:
        """Step the prices along the grid, from `self.normals`."""

    def step_warnings(self) -> list[JobWarning]:
        """Of a bias from the steps that comparing two step sizes would not show."""
        return []

    def prices_before_dividends(self) -> Node:
        """`[asset, step]`: prices at the end of each step, before any dividend is paid there."""
        return self.prices[:, 1:]

    def volatility_factors(self) -> dict[str, RiskFactor]:
        """Any risk factors other than the prices, such as a stochastic volatility, by name."""
        return {}

    @property
    def likelihood_ratio(self) -> Node | None:
        """See `Paths.likelihood_ratio`."""
        return None

    # The volatility, and the closed forms that rest on it.

    @property
    def is_lognormal(self) -> bool:
        """Whether Black's formula holds exactly between any two dates."""
        return False

    @abstractmethod
    def proxy_deviations(self) -> Node:
        """`[asset, step]`: σ√Δt of a lognormal model that is close to this one."""

    @property
    def total_deviations(self) -> Floats:
        """`[asset]`: roughly the standard deviation of each log price on the last date."""
        return np.linalg.norm(self.proxy_deviations().value, axis=1)

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        """σ√Δt of the log price between successive times, from the price at each one's start.
        A model whose volatility has a state of its own overrides `variances` instead."""
        raise NotImplementedError

    def step_deviations(self, prices: Node) -> Node:
        """`[asset, step]`: the standard deviation that the prices' own factors give each step's
        log return, on a path with these prices. Likelihood-ratio weights rest on it."""
        return self.local_deviations(prices[:, :-1], self.times)

    def step_means(self, deviations: Node) -> Node:
        """`[asset, step]`: the mean that goes with those deviations, given any other factors."""
        return self.step_carry - 0.5 * deviations * deviations

    @cached_property
    def common_moves(self) -> CommonMoves | None:
        """The normal move that all the log prices share in each step, if the model has one."""
        if not (self.is_lognormal and self.scheme.lognormal):
            return None
        return CommonMoves.of_lognormal(self.loadings, self.proxy_deviations(), self.normals)

    def chance_of_no_variance(self, steps: int) -> float:
        """At most the chance that the price has no variance of its own for this many steps."""
        return 0.0

    def variances(self, first: int, times: Floats) -> Node:
        """σ²Δt of the log price between successive times, at the volatility that each path has
        on the grid's dates from number `first` on."""
        deviations = self.local_deviations(at_interval_starts(self.prices, first, times), times)
        return deviations * deviations

    def local_variances(self, prices: Floats, times: Floats, asset: int) -> Floats:
        """`[interval, price]`: σ²Δt between successive times, if an asset is at each price. The
        times are the grid's, but for the last. A random volatility is put at its usual level."""
        lengths = np.diff(times)
        if self.volatility_factors():
            rates = self.proxy_deviations().value[asset] ** 2 / self.step_lengths
            return (rates.take(np.arange(len(lengths)), mode="clip") * lengths)[:, None]
        starts = path_input(self.model.assets, len(lengths))
        deviations = self.local_deviations(starts, times)[asset]
        levels = np.broadcast_to(prices, (*starts.shape, len(prices))).copy()
        tile = Tile(Program([deviations]), len(prices), {starts: levels})
        tile.run()
        return np.nan_to_num(tile[deviations] ** 2, posinf=0.0)

    def random_variance(self, asset: int) -> RandomVariance | None:
        """An asset's variance, if it follows a square-root process."""
        return None

    def variance_given_volatility(self, date: int) -> Node:
        """The variance of the log price on the grid's date of that number, given the volatility's
        path. Only a model that `conditions_on_volatility` needs to give it."""
        raise NotImplementedError

    def volatility_controls(self, maturity: float, forward: Node, variance: Node) -> list[Node]:
        """Amounts with a mean of 0 that move with any European payoff, from the price's mean and
        its log variance given the volatility's path."""
        return []

    def variance_slopes(self, variances: Node, lengths: Floats) -> Node | None:
        """`[step]`: the regression slope of a step's variance σ²Δt on the log price, given that
        variance. Only a model whose volatility has a state of its own needs to give it."""
        return None

    def jump_growth(self, start: float, end: float) -> Node | None:
        """The factor by which jumps multiply the price between two dates, if the model has any."""
        return None

    def vanilla_value(self, sign: float, strike: float, maturity: float, asset: int) -> Node | None:
        """A European option's undiscounted value, where a model has a formula beyond Black's."""
        return None

    def geometric_means(
        self, forwards: Node, dates: Floats, shares: Floats
    ) -> GeometricMeans | None:
        """For two geometric averages Π(price/forward)^share, with `shares[date, 2]`, where a model
        has a formula beyond Black's. `forwards` are the means to which they are to be scaled."""
        return None

    def vanilla_martingale(
        self, sign: float, strike: float, times: Floats, pick: Callable[[Node], Node]
    ) -> tuple[Node, Node] | None:
        """A martingale close to the undiscounted value of a European option that expires at the
        last of the times: on the dates that `pick` takes from them, and today."""
        return None


def at_interval_starts(history: Node, first: int, times: Floats) -> Node:
    """From `[asset, date]`, one date for each interval between the times, from number `first`."""
    return history[:, first : first + len(times) - 1]
