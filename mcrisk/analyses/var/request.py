"""The `var` request and its result."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.var.exposure import Exposure, PositionExposure, QuadraticExposure, Scenario
from mcrisk.analyses.var.holdings import DeltaGamma, RiskPosition
from mcrisk.analyses.var.marginals import require_student_fit
from mcrisk.analyses.var.markets import AnyMarket, HistoryMarket, ParametricMarket
from mcrisk.analyses.var.returns import DailyReturns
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
from mcrisk.schema.request import Request, Uploads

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

    _history: History | None = None

    @model_validator(mode="after")
    def _check_holdings(self) -> Self:
        if (self.positions is None) == (self.delta_gamma is None):
            raise Refusal("give positions or delta_gamma, one of the two", "positions")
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

    def exposure(self, owners: Integers, spots: Floats, volatilities: Floats) -> Exposure:
        """The portfolio's loss as a function of the assets' returns."""
        is_log = isinstance(self.market, HistoryMarket) or self.market.shocks == "log"
        horizon = self.horizon_days / self.days_per_year
        scenario = Scenario(
            spots, volatilities, fixed_rate_integral(self.market.rate), horizon, is_log
        )
        if self.delta_gamma:
            return QuadraticExposure(self.delta_gamma, scenario)
        return PositionExposure(self.positions or [], owners, scenario, self.valuation == "full")

    @property
    def resamples(self) -> bool:
        """Whether scenarios are whole days of the history, as in historical simulation."""
        return isinstance(self.market, HistoryMarket) and self.market.copula == "empirical"

    def path_cost(self) -> tuple[float, int]:
        assets, positions = len(self.asset_places[0]), len(self.positions or ())
        days = int(self.horizon_days) if isinstance(self.market, HistoryMarket) else 1
        draws = assets * days
        return draws * (10.0 + 0.06 * assets) + 15.0 * positions, 4 * draws + 2 * positions

    def check_inputs(self) -> None:
        subject = "an empirical copula" if self.resamples else "VaR"
        check_simulation(self.simulation, () if self.resamples else TECHNIQUES, subject)
        _ = self.asset_places
        if isinstance(self.market, HistoryMarket):
            self._given_volatilities(self.market)
            self._check_history(self.market)

    def check(self) -> None:
        with np.errstate(all="ignore"):
            self.exposure(self.asset_places[1], *self.spots_and_volatilities())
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
