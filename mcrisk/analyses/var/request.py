"""The `var` request and its result."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.var.exposure import Exposure, PositionExposure, QuadraticExposure, Scenario
from mcrisk.analyses.var.holdings import DeltaGamma, Leg, RiskPosition, legs_of
from mcrisk.analyses.var.marginals import require_student_fit
from mcrisk.analyses.var.markets import AnyMarket, HistoryMarket, ParametricMarket
from mcrisk.analyses.var.returns import DailyReturns
from mcrisk.analyses.var.tabulated import (
    MAX_PRODUCTS,
    TabulatedProduct,
    inner_path_counts,
    table_seconds,
)
from mcrisk.marketdata.curves import fixed_rate_integral
from mcrisk.marketdata.histories.history import History
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.montecarlo.loss_plan import Levels, Thresholds
from mcrisk.montecarlo.replicated_plan import check_simulation
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.base import require_length, suggestion
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.record import Record
from mcrisk.schema.request import Cost, Request, Uploads
from mcrisk.valuation.future_values.shocked_model import ShockedBlackScholes
from mcrisk.valuation.future_values.simulated_values import MAX_NORMALS, MIN_PATHS
from mcrisk.valuation.future_values.value_curve import ValueCurve

TECHNIQUES = ("importance", "sobol", "stratified", "antithetic")
MAX_COPULA_ASSETS = 100  # a fit's time grows with the cube of this
MAX_DAILY_DRAWS = 50_000  # assets times days, all of which one path holds


class VarRequest(Request):
    """Value at risk and expected shortfall over a horizon. A loss is positive, and not
    discounted."""

    market: AnyMarket
    """The distribution of the assets' returns."""
    positions: (
        Annotated[list[RiskPosition], Field(min_length=1, max_length=5 * limits.TRADES)] | None
    ) = None
    """What is held."""
    delta_gamma: DeltaGamma | None = None
    """In place of `positions`."""
    horizon_days: Annotated[float, Field(ge=1e-3, le=3650)] = 1.0
    """In days, of which a year has `days_per_year`."""
    days_per_year: Annotated[float, Field(ge=1, le=366)] = 252.0
    """Turns the horizon into years: 252 for trading days."""
    levels: Levels = [0.99]
    """Decimals. The first VaR is the headline figure."""
    loss_thresholds: Thresholds = []
    """Losses x, in money, for which P(L ≥ x) is wanted."""
    valuation: Literal["full", "delta_gamma"] = "full"
    """How options are revalued at the horizon."""
    inner_paths: Annotated[int, Field(ge=MIN_PATHS, le=2**22)] | None = None
    """A power of two: the paths that value each path-dependent product at each move of its asset.
    By default, as many as about a second allows, up to 262,144."""

    _history: History | None = None

    @model_validator(mode="after")
    def _check_holdings(self) -> Self:
        if (self.positions is None) == (self.delta_gamma is None):
            raise Refusal("give positions or delta_gamma, one of the two", "positions")
        if self.inner_paths and self.inner_paths.bit_count() > 1:
            raise Refusal("must be a power of two, as Sobol points need", "inner_paths")
        return self

    def attach(self, uploads: Uploads) -> None:
        if isinstance(self.market, HistoryMarket):
            self._history = uploads("history", self.market.history)
            if self._history is None:
                raise Refusal(
                    "there is no such history; upload the file first", "market", "history"
                )

    @property
    def _known_names(self) -> list[str]:
        if isinstance(self.market, ParametricMarket):
            return self.market.names
        assert self._history is not None
        return self._history.names

    def _listed_names(self, length: int) -> list[str]:
        """The names that a list of this length, with an entry for each asset, stands for."""
        return self._history.names_for_list(length) if self._history else self._known_names

    @cached_property
    def asset_places(self) -> tuple[Integers, Integers]:
        """Two index arrays: the place among the market's names of each asset that the portfolio
        has, and the place among those assets of each position."""
        names = self._known_names
        places = {name: i for i, name in enumerate(names)}
        if self.positions is None:
            assert self.delta_gamma is not None
            listed = self._listed_names(len(self.delta_gamma.delta))
            with within("delta_gamma"):
                require_length("delta", self.delta_gamma.delta, len(listed), "the market")
            return np.array([places[name] for name in listed]), np.arange(len(listed))
        for i, position in enumerate(self.positions):
            if position.asset not in places:
                hint = suggestion(position.asset, names)[:300]
                raise Refusal(
                    f"the market has no asset {position.asset!r}; {hint}", "positions", i, "asset"
                )
        assets, owners = np.unique([places[p.asset] for p in self.positions], return_inverse=True)
        return assets, owners

    @property
    def names(self) -> list[str]:
        """The names of the assets that the portfolio has."""
        return [self._known_names[i] for i in self.asset_places[0]]

    @cached_property
    def daily_returns(self) -> DailyReturns:
        """Those assets' daily log returns, from the uploaded history."""
        assert self._history is not None
        names = self.names
        with within("market", "history"):
            return DailyReturns.of(self._history, names)

    def _given_volatilities(self, market: HistoryMarket) -> dict[str, float]:
        """The volatilities that the request gives in the place of a history's own, by name."""
        given = market.volatilities or {}
        with within("market"):
            if isinstance(given, list):
                listed = self._listed_names(len(given))
                require_length("volatilities", given, len(listed), "the history")
                given = dict(zip(listed, given, strict=True))
            for name in given.keys() - set(self._known_names):
                raise Refusal("the history has no such name", "volatilities", name[:100])
        return given

    def spots_and_volatilities(self) -> tuple[Floats, Floats]:
        """Those assets' prices today, and the volatilities at which options on them are valued."""
        market, assets = self.market, self.asset_places[0]
        if isinstance(market, ParametricMarket):
            return np.array(market.spots)[assets], np.array(market.volatilities)[assets]
        given, returns = self._given_volatilities(market), self.daily_returns
        fitted = returns.values.std(axis=1, ddof=1) * np.sqrt(self.days_per_year)
        volatilities = [given.get(name, own) for name, own in zip(self.names, fitted, strict=True)]
        return returns.spots, np.array(volatilities)

    @cached_property
    def _tabulated_legs(self) -> list[Leg]:
        """A leg for each different product that has no closed form."""
        legs = {leg.table: leg for leg in reversed(legs_of(self.positions or ()))}
        return [legs[table] for table in range(len(legs.keys() - {None}))]

    @cached_property
    def tabulated(self) -> list[TabulatedProduct]:
        """Those products, each with the model of its asset."""
        if not self._tabulated_legs:
            return []
        (spots, volatilities), horizon = self.spots_and_volatilities(), self._horizon
        deviations = volatilities * np.sqrt(horizon)
        if isinstance(self.market, HistoryMarket):
            deviations = self.daily_returns.values.std(axis=1) * np.sqrt(self.horizon_days)
        products = []
        for leg in self._tabulated_legs:
            asset = self.asset_places[1][leg.owner]
            model = ShockedBlackScholes.model_construct(
                type="black_scholes",
                rate=self.market.rate,
                horizon=horizon,
                spot=float(spots[asset]),
                volatility=float(volatilities[asset]),
            )
            products.append(TabulatedProduct(leg, model, float(deviations[asset])))
        return products

    def value_curves(self) -> list[ValueCurve]:
        """The gain on each of those products over the horizon, by its asset's move."""
        counts = inner_path_counts(self.tabulated, self.inner_paths)
        return [
            product.curve(paths, self.seed, self.valuation == "full")
            for product, paths in zip(self.tabulated, counts, strict=True)
        ]

    @property
    def _horizon(self) -> float:
        return self.horizon_days / self.days_per_year

    def exposure(
        self, owners: Integers, spots: Floats, volatilities: Floats, curves: Sequence[ValueCurve]
    ) -> Exposure:
        """The portfolio's loss as a function of the assets' returns."""
        is_log = isinstance(self.market, HistoryMarket) or self.market.shocks == "log"
        scenario = Scenario(
            spots, volatilities, fixed_rate_integral(self.market.rate), self._horizon, is_log
        )
        if self.delta_gamma:
            return QuadraticExposure(self.delta_gamma, scenario)
        return PositionExposure(
            self.positions or [], owners, scenario, self.valuation == "full", curves
        )

    @property
    def resamples(self) -> bool:
        """Whether scenarios are whole days of the history, as in historical simulation."""
        return isinstance(self.market, HistoryMarket) and self.market.copula == "empirical"

    def path_cost(self) -> tuple[float, int]:
        assets, positions = len(self.asset_places[0]), len(self.positions or ())
        days = int(self.horizon_days) if isinstance(self.market, HistoryMarket) else 1
        draws = assets * days
        valuing = 15.0 * positions + 60.0 * len(self._tabulated_legs)
        return draws * (10.0 + 0.06 * assets) + valuing, 4 * draws + 2 * positions

    def cost(self) -> Cost:
        """With the tables of values. One product's inner paths are in memory at a time."""
        cost, tables = super().cost(), len(self._tabulated_legs)
        seconds = table_seconds(tables, self.inner_paths)
        return Cost(cost.seconds + seconds, cost.megabytes + bool(tables) * MAX_NORMALS * 8 / 2**20)

    def check_inputs(self) -> None:
        subject = "an empirical copula" if self.resamples else "VaR"
        check_simulation(self.simulation, () if self.resamples else TECHNIQUES, subject)
        _ = self.asset_places
        if len(self._tabulated_legs) > MAX_PRODUCTS:
            message = f"may hold {MAX_PRODUCTS} different products with no closed form at the most"
            raise Refusal(message, "positions")
        if isinstance(self.market, HistoryMarket):
            self._given_volatilities(self.market)
            self._check_history(self.market)

    def check(self) -> None:
        with np.errstate(all="ignore"):
            self.exposure(self.asset_places[1], *self.spots_and_volatilities(), curves=())
            inner_path_counts(self.tabulated, self.inner_paths)
        if isinstance(self.market, HistoryMarket) and self.market.marginals == "student_t":
            for name, row in zip(self.names, self.daily_returns.values, strict=True):
                with within("market", "marginals"):
                    require_student_fit(name, row)

    def _check_history(self, market: HistoryMarket) -> None:
        assets = len(self.asset_places[0])
        if not self.horizon_days.is_integer():
            message = "must be whole for a history, whose days are drawn one by one"
            raise Refusal(message, "horizon_days")
        if not self.resamples and assets > MAX_COPULA_ASSETS:
            message = f"is fitted to {MAX_COPULA_ASSETS} assets at the most; use empirical"
            raise Refusal(message, "market", "copula")
        if assets * self.horizon_days > MAX_DAILY_DRAWS:
            message = f"times the assets held must be {MAX_DAILY_DRAWS:,} at the most"
            raise Refusal(message, "horizon_days")


class VarResult(Record):
    """The tail of the loss distribution over the horizon."""

    var: list[Estimate]
    """For each level: the lowest loss x with P(L ≤ x) ≥ level."""
    es: list[Estimate]
    """For each level: the mean of VaR over the levels above."""
    tail_probabilities: list[Estimate]
    """For each threshold x, P(L ≥ x), as a decimal."""
    contributions: list[Estimate]
    """Each position's share of the first ES, in money; for `delta_gamma`, each asset's."""
    histogram: Histogram
    """Of the loss, in money."""
    value: Estimate | None = None
    """What the `positions` are worth today."""
    first_date: date | None = None
    """Of a history: the first date that was used."""
    last_date: date | None = None
    """The last, whose prices are today's."""
