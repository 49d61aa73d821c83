"""Future values of equity and FX options that have no formula, by the regression that `cva` uses.

That is every payoff that depends on its path, on several prices or on early exercise, and every
script. Beside a product's own state, the regression sees the short rates that move its forwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.books.future_values.positions import Portfolios, Positions
from mcrisk.books.simulated_groups import SimulatedGroup
from mcrisk.graph import Node, stop_gradient
from mcrisk.graph.program import Program
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.models.cross_asset.equity_view import CrossAssetView
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.equity import EquityOption
from mcrisk.products.portfolio import Position
from mcrisk.schema.fields import DAYS_PER_YEAR, SAME_TIME
from mcrisk.simulation.equity_grid import EquityGrid
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.future_values.rate_options import Rows
from mcrisk.valuation.future_values.regression import FittedValue
from mcrisk.valuation.future_values.trade import (
    TradeValues,
    cash_flow_values,
    early_exercise_values,
)
from mcrisk.valuation.pricer import Pricer

_FEWEST_AMERICAN_DATES = 32
"""And under twice as many. What they lose of a value falls as one over their number."""
_MONITORED_STEP = 0.25
"""In years. Over a longer step, the short rates would bend a monitored price's Brownian bridge."""
_SMOOTHING = 0.05
"""Of a log price's standard deviation at the last date: the width of a smoothed jump."""


def with_exercise_dates(product: Product[Any], dividend_times: Floats) -> Product[Any]:
    """An American option as a Bermudan; any other product as it is.

    Each date is a step of the whole model. So they are a power of two of days apart, and options
    share them. The day before each cash dividend is one too.
    """
    if not (isinstance(product, EquityOption) and product.exercise == "american"):
        return product
    days = round(product.maturity * DAYS_PER_YEAR)
    step = 1 << max((days // _FEWEST_AMERICAN_DATES).bit_length() - 1, 0)
    eves = np.rint(dividend_times * DAYS_PER_YEAR) - 1.0
    dates = np.union1d(np.arange(step, days, step), eves[(eves > 0) & (eves < days)])
    return product.model_copy(
        update={"exercise": [*(dates / DAYS_PER_YEAR).tolist(), product.maturity]}
    )


@dataclass(frozen=True)
class RegressedTrade:
    """One unit of a trade on the paths, before its regression."""

    position: int
    """In the book."""
    paths: CrossAssetView
    values: TradeValues
    times: Floats
    """The first of the dates of valuation: those before its last payment."""

    @property
    def value_jumps(self) -> bool:
        """Whether a small change in a path's past can change its value by much. A jump in the last
        payment alone, as a digital's, does not: the value is an average over it."""
        if self.values.alive is not None:
            return True
        if not (len(self.values.open_times) and Program([self.values.realised]).jumps):
            return False
        state = self.values.state()
        return state.regime is not None or state.alive is not None or Program(state.variables).jumps

    def rows(self, fit: FittedValue | None, inset: float = 0.0) -> tuple[Rows, Rows]:
        """Its deflated values, and by how much what each path goes on to pay exceeds them. With no
        fit, as when a request is checked, the two are taken to be equal."""
        trade, deflators = self.values, self.paths.deflators(self.times)
        expected = stop_gradient(fit.values(trade, inset)) if fit else trade.realised

        def deflated(values: Node) -> Rows:
            dates = np.arange(len(values))
            return np.full(len(dates), self.position), dates, values * deflators[: len(dates)]

        return deflated(trade.on_all_dates(expected)), deflated(trade.realised - expected)


class RegressedOptions(Positions):
    """Options on the same underlyings. Their group's model is Black–Scholes, at the at-the-money
    volatilities: it sets their dates, and their exercise rules are fitted under it."""

    method: ClassVar = "regression"

    def __init__(self, names: Sequence[str], group: SimulatedGroup, market: MarketGraph) -> None:
        self.group, self._underlyings = group, [market.underlying(name) for name in names]
        trades = {t.id: [Position(t.product, 1.0, ("trades", t.position))] for t in group.trades}
        with group.naming_trades():
            model = group.model.fitted(market).model
            assert isinstance(model, EquityModel)
            self._model, self.pricer = model, Pricer(model, trades)
        self._setup = Setup(model.scheme(None), steps_per_year=1)
        timeline = self.pricer.timeline
        monitored = np.arange(0.0, timeline.monitored_until, _MONITORED_STEP)
        self._timeline = replace(timeline, dates=np.union1d(timeline.dates, monitored))

    @property
    def payments(self) -> tuple[Integers, Floats]:
        times = [trade.product.payment_times(self._model) for trade in self.group.trades]
        positions = [trade.position for trade in self.group.trades]
        return np.repeat(positions, [len(own) for own in times]), np.concatenate(times)

    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        trades, times = (
            self.group.trades,
            EquityGrid(self._model, self._timeline, self._setup).times,
        )
        expiries = [trade.product.last_payment for trade in trades]
        for underlying in self._underlyings:
            needs.add_underlying(underlying.quotes.name, trades[0].position, times[-1], expiries)
        needs.add_times(times)

    def on_paths(
        self, portfolios: Portfolios, rules: Sequence[Sequence[ExerciseRule]] | None
    ) -> list[RegressedTrade]:
        """`rules` are those of the pricer's options with early exercise, once they are fitted."""
        setup, horizon = self._setup, np.array([self._timeline.horizon])
        if portfolios.is_smoothed:
            variance = min(
                float(u.at_the_money_variance(horizon).value[0]) for u in self._underlyings
            )
            setup = replace(setup, smoothing=_SMOOTHING * max(variance, SAME_TIME) ** 0.5)
        rate = portfolios.market.log_exchange_rate(self.group.currency)
        view = CrossAssetView(
            portfolios.paths, self._underlyings, rate, self._model, self._timeline, setup
        )
        pricer = self.pricer if rules is None else self.pricer.with_rules(rules)
        options = {option.position.location[1]: option for option in pricer.exercisable}
        found = []
        for trade in self.group.trades:
            times = portfolios.times[portfolios.times < trade.product.last_payment - SAME_TIME]
            with replace(self.group, trades=[trade]).naming_trades():
                values = (
                    early_exercise_values(options[trade.position], view, times)
                    if trade.position in options
                    else cash_flow_values(trade.product, view, times)
                )
            found.append(RegressedTrade(trade.position, view, _seeing_rates(values, view), times))
        return found


def _seeing_rates(trade: TradeValues, view: CrossAssetView) -> TradeValues:
    """The trade, with the short rates as the last of its state variables."""

    @cache
    def state() -> PathState:
        own = trade.state()
        return replace(own, variables=[*own.variables, *view.short_rates(trade.open_times)])

    return replace(trade, state=state)
