"""A dated Bermudan swaption as a product, and the Hull–White model that it is simulated under."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import InstanceOf

from mcrisk.books.needs import MarketNeeds
from mcrisk.books.rate_options import volatility_ids
from mcrisk.books.resolved import MarketModel, SimulatedTrades
from mcrisk.books.short_rates import ShortRateNumbers
from mcrisk.calibration.hull_white import HullWhiteFit, coterminal_swaps, enters_a_swap
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, maximum, sum_by
from mcrisk.marketdata.quotes.cash_flows import FaultyTradesError
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.models.gaussian_rates import SteppedSigma
from mcrisk.models.index_hull_white import IndexHullWhite, IndexHullWhitePaths, IndexSwaps
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.exercisable import DateSelector, Exercisable, ExerciseDates, Martingale
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import Product
from mcrisk.simulation.timeline import Timeline


class BermudanSwaption(Exercisable, Product[IndexHullWhitePaths]):
    """The right to enter one of some swaps, each at its own time."""

    needs: ClassVar = IndexHullWhitePaths

    type: Literal["swaption"] = "swaption"
    exercise: list[float]
    """The time of each swap."""
    swaps: InstanceOf[IndexSwaps]

    @property
    def last_payment(self) -> float:
        return float(self.swaps.times.max())

    def timeline(self) -> Timeline:
        return self.exercise_timeline(np.array(self.exercise))

    def cash_flows(self, paths: IndexHullWhitePaths) -> list[CashFlows]:
        """Those of a holder who waits for the last date."""
        values = paths.swap_values(self.swaps, np.array(self.exercise))
        return [CashFlows.single(self.exercise[-1], maximum(values[-1], 0.0))]

    def exercise_dates(self, model: Model, refinement: float = 1.0) -> ExerciseDates:
        return ExerciseDates(np.array(self.exercise))

    def exercise_timeline(self, times: Floats) -> Timeline:
        return Timeline(times, last_maturity=self.last_payment)

    def exercise_state(self, paths: IndexHullWhitePaths, times: Floats) -> list[Node]:
        return [paths.swap_values(self.swaps, times)]

    def exercise_values(self, underlying: Node) -> Node:
        return maximum(underlying, 0.0)

    def exercise_today(self, paths: IndexHullWhitePaths) -> Node:
        values = sum_by(self.swaps.swaps, paths.values_today(self.swaps), len(self.exercise))
        return maximum(values[0], 0.0)

    def martingales(
        self, paths: IndexHullWhitePaths, times: Floats, pick: DateSelector
    ) -> list[Martingale]:
        ends = np.full(len(times), self.last_payment)
        last_bond = pick(paths.deflators(times) * paths.bonds(times, ends))
        return [Martingale(last_bond, paths.discount_factors(ends[:1])[0])]


@dataclass(frozen=True)
class BermudanModel(MarketModel):
    """Hull–White for an index: with a given σ, or else with σ(t) fitted to the swaptions from
    some days of exercise to one maturity."""

    index: str
    mean_reversion: float
    sigma: float | None = None
    exercises: tuple[int, ...] = ()
    maturity: int = 0

    def coterminals(self, table: QuoteTable) -> ForwardSwaps:
        days = np.array(self.exercises)
        return coterminal_swaps(table.conventions, self.index, days, self.maturity)

    def fitted(self, market: MarketGraph) -> FittedModel:
        currency = market.table.indices[self.index].currency
        rate, discount_rates = market.discount_curve(currency).as_rate_curve()
        index_rate, index_rates = market.index_curve(self.index).as_rate_curve()
        numbers: dict[Location, Node] = {
            ("rate", "zero_rates"): discount_rates,
            ("index_rate", "zero_rates"): index_rates,
        }
        sigma: float | SteppedSigma | None = self.sigma
        if sigma is None:
            fit = HullWhiteFit(self.coterminals(market.table), market, self.mean_reversion)
            market.warnings += [new for new in fit.warnings if new not in market.warnings]
            sigma, numbers["sigma", "sigmas"] = fit.sigma, fit.sigmas
        fields = {"rate": rate, "index_rate": index_rate, "mean_reversion": self.mean_reversion}
        model = IndexHullWhite.model_validate(fields | {"type": "hull_white", "sigma": sigma})
        return FittedModel(model, numbers)


def bermudan_trade(
    row: int, swaps: ForwardSwaps, maturity: int, numbers: ShortRateNumbers, table: QuoteTable
) -> SimulatedTrades:
    """The trade at `row`, which may enter any one of these swaps. `maturity` is unadjusted."""
    model = BermudanModel(swaps.index, numbers.mean_reversion, numbers.sigma)
    needs = MarketNeeds(indices=frozenset([swaps.index]))
    if numbers.sigma is None:
        days = enters_a_swap(table.conventions, swaps.index, swaps.expiries, maturity)
        if not days.size:
            message = "is within a spot lag of the maturity, so there is no swaption to fit sigma"
            raise FaultyTradesError({row: Refusal(f"{message} to; give it in models", "exercise")})
        model = replace(model, exercises=tuple(days.tolist()), maturity=int(maturity))
        quotes = volatility_ids(np.array([row]), model.coterminals(table), table)
        needs |= MarketNeeds(quotes=quotes, fits=frozenset([(_fit, model)]))
    payments = swaps.payments
    times = years_between(table.as_of, payments.dates[:, payments.places])
    product = BermudanSwaption(
        exercise=years_between(table.as_of, swaps.expiries).tolist(),
        swaps=IndexSwaps(payments.swaps, payments.amounts, times),
    )
    return SimulatedTrades(
        rows=np.array([row]),
        currency=table.indices[swaps.index].currency,
        needs=needs,
        coupons=swaps.flows.renumbered(np.zeros(len(swaps), np.int64)),
        products=[product],
        model=model,
    )


def _fit(market: MarketGraph, model: BermudanModel) -> FittedModel:
    return model.fitted(market)
