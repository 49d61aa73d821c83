"""Several one-asset equity models, joined by the correlation of their prices."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, cast

import numpy as np

from mcrisk.graph import Node, concatenate, factor_loadings, stack
from mcrisk.marketdata.correlation import correlation_matrix
from mcrisk.marketdata.curves import Rate
from mcrisk.marketdata.parameters import Parameters
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import correlation_root
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.random_variance import RandomVariance
from mcrisk.simulation.scheme import Scheme


class _MemberParameters(Parameters):
    """One member's numbers, which the joined model holds under `members.<asset>`."""

    def __init__(self, joined: Parameters, asset: int) -> None:
        self._joined, self._asset = joined, asset

    def field(self, *location: str | int) -> Any:
        return self._joined.field("members", self._asset, *location)

    def get(self, *location: str | int) -> Node:
        return self._joined.get("members", self._asset, *location)


class _MemberDriver(Driver):
    """Gives one member its share of the joined model's normals."""

    def __init__(self, joined: Driver, normals: Callable[[], Node]) -> None:
        self._joined, self._normals, self.weights = joined, normals, joined.weights

    def increments(self, step_lengths: Floats, loadings: Floats) -> Node:
        return self._normals()

    def extra_normals(self, *shape: int) -> Node:
        return self._joined.extra_normals(*shape)


class JoinedProcess(EquityProcess["JoinedModel"]):
    """Each member's own process, on normals that give the prices' Brownian motions their
    correlation. The first factors move the prices; each stochastic volatility has one more."""

    @cached_property
    def _members(self) -> list[EquityProcess[Any]]:
        members = []
        for asset, model in enumerate(self.model.members):
            grid: TimeGrid[Any] = copy.copy(self.grid)
            grid.model = model
            grid.setup = replace(grid.setup, scheme=own_scheme(model, self.scheme))
            driver = _MemberDriver(self.driver, partial(self._member_normals, asset))
            parameters = _MemberParameters(self.parameters, asset)
            members.append(model.process_type(grid, parameters, driver))
        return members

    def _each(self, figure: Callable[[EquityProcess[Any]], Node]) -> Node:
        """The members' `[1, ...]` as `[asset, ...]`."""
        return concatenate([figure(member) for member in self._members])

    @cached_property
    def _price_loadings(self) -> Node:
        """`[asset, asset]`, whatever the rank: a bumped correlation must use the same normals."""
        assets = self.model.assets
        root = factor_loadings(correlation_matrix(self.parameters.get("correlation"), assets))
        return root @ np.eye(root.shape[1], assets)

    @cached_property
    def _two_factor_assets(self) -> list[int]:
        return [i for i, member in enumerate(self._members) if member.loadings.shape[1] == 2]

    @cached_property
    def loadings(self) -> Node:
        assets = self.model.assets
        return self._price_loadings @ np.eye(assets, assets + len(self._two_factor_assets))

    def _factor_sizes(self) -> Floats:
        prices, extra = super()._factor_sizes(), self._two_factor_assets
        sizes = [self._members[asset]._factor_sizes()[1:].sum() for asset in extra]
        own = np.eye(len(extra), prices.shape[1], prices.shape[1] - len(extra)) * np.c_[sizes]
        return np.vstack([prices, own])

    @cached_property
    def _price_normals(self) -> Node:
        return self._price_loadings @ self.normals[: self.model.assets]

    def _member_normals(self, asset: int) -> Node:
        """`[factor, step]`. With loadings (a, b), the factors a·W + b·U and b·W − a·U are
        independent, and move the price by W. U is the member's own, so a volatility is correlated
        with the other assets only through its own price."""
        price = self._price_normals[asset]
        if asset not in self._two_factor_assets:
            return price[None]
        own = self.normals[self.model.assets + self._two_factor_assets.index(asset)]
        loadings = self._members[asset].loadings[0]
        return stack(
            [loadings[0] * price + loadings[1] * own, loadings[1] * price - loadings[0] * own]
        )

    @cached_property
    def spots(self) -> Node:
        return self._each(lambda member: member.spots)

    def deflators(self, times: Floats) -> Node:
        return self._members[0].deflators(times)

    def growth(self, times: Floats) -> Node:
        return self._each(lambda member: member.growth(times))

    @cached_property
    def step_carry(self) -> Node:
        return self._each(lambda member: member.step_carry)

    def _simulate(self) -> Node:
        return self._each(lambda member: member.prices)

    def volatility_factors(self) -> dict[str, RiskFactor]:
        return {
            f"volatility/{asset}": factor
            for asset, member in enumerate(self._members)
            for factor in member.volatility_factors().values()
        }

    @property
    def is_lognormal(self) -> bool:
        return all(member.is_lognormal for member in self._members)

    def proxy_deviations(self) -> Node:
        return self._each(lambda member: member.proxy_deviations())

    def variances(self, first: int, times: Floats) -> Node:
        variances = [member.variances(first, times) for member in self._members]
        return concatenate(variances)

    def local_variances(self, prices: Floats, times: Floats, asset: int) -> Floats:
        return self._members[asset].local_variances(prices, times, 0)

    def random_variance(self, asset: int) -> RandomVariance | None:
        return self._members[asset].random_variance(0)

    def vanilla_value(self, sign: float, strike: float, maturity: float, asset: int) -> Node | None:
        return self._members[asset].vanilla_value(sign, strike, maturity, 0)


def own_scheme(member: EquityModel, scheme: Scheme) -> Scheme:
    """A member's part in the joined model's scheme. One with an exact step always takes that."""
    exact = member.schemes[0]
    return exact if exact.steps_per_year is None and scheme not in member.schemes else scheme


class JoinedModel(EquityModel):
    """Prices in one currency, each with its own one-asset model. A book makes it from its fits;
    a request cannot name it.

    The members are diffusions of one type, or lognormal, and any dividends are in their yields.
    """

    paths_type: ClassVar = EquityPaths
    process_type: ClassVar = JoinedProcess
    greek_fields: ClassVar = {}

    type: Literal["joined"] = "joined"
    members: Sequence[EquityModel]
    correlation: list[list[float]]
    """Of the Brownian motions that move the prices."""

    @staticmethod
    def of(fits: Sequence[FittedModel], correlation: Node) -> FittedModel:
        """The join of fitted models, with each of their numbers in its new place."""
        numbers = {
            ("members", asset, *place): number
            for asset, fit in enumerate(fits)
            for place, number in fit.numbers.items()
        }
        members = [cast(EquityModel, fit.model) for fit in fits]
        model = JoinedModel.model_construct(members=members, correlation=correlation.value.tolist())
        return FittedModel(model, numbers | {("correlation",): correlation})

    @property
    def schemes(self) -> Sequence[Scheme]:  # type: ignore[override]
        """Those of the members that are stepped, if any is."""
        stepped = (member for member in self.members if member.schemes[0].steps_per_year)
        return next(stepped, self.members[0]).schemes

    @property
    def has_deterministic_volatility(self) -> bool:  # type: ignore[override]
        return all(member.has_deterministic_volatility for member in self.members)

    @property
    def assets(self) -> int:
        return len(self.members)

    @property
    def asset_ranks(self) -> list[int]:
        return list(range(self.assets))

    @property
    def reversion_speed(self) -> float:
        return max(member.reversion_speed for member in self.members)

    def default_step(self, scheme: Scheme, horizon: float) -> float:
        return min(m.default_step(own_scheme(m, scheme), horizon) for m in self.members)

    def without_derivative(self) -> dict[str, str]:
        singular = correlation_root(np.array(self.correlation)).shape[1] < self.assets
        return {"correlation": "the matrix is singular"} if singular else {}

    def knots(self) -> Sequence[float]:
        return sorted({time for member in self.members for time in member.knots()})

    def exercise_knots(self) -> Sequence[float]:
        return sorted({time for member in self.members for time in member.exercise_knots()})

    def has_heavy_tail(self, time: float) -> bool:
        return any(member.has_heavy_tail(time) for member in self.members)

    def zero_curve(self) -> Rate:
        return self.members[0].zero_curve()

    def volatility_level(self) -> float:
        return min(member.volatility_level() for member in self.members)
