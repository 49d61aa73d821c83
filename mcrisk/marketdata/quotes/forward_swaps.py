"""The swaps that swaptions may enter, and their values on a market's curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.analytic.gaussian_swaptions import GaussianSwaps
from mcrisk.analytic.mean_reversion import decay_integral
from mcrisk.dates.days import Days, years_between
from mcrisk.graph import Node, concatenate, exp, sum_by
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FlowType
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.normal_volatilities import swap_tenors
from mcrisk.numerics.arrays import Floats


@dataclass(frozen=True)
class ForwardSwaps:
    """Swaps on one index, each with the day on which it may be entered."""

    index: str
    expiries: Days
    flows: CashFlows
    """`flows.trades` is the position of a flow's swap."""

    def __len__(self) -> int:
        return len(self.expiries)

    @cached_property
    def tenors(self) -> Floats:
        """In years, as the normal volatilities are quoted."""
        flows, starts = self.flows, np.full(len(self), np.iinfo(np.int64).max)
        ends = np.zeros(len(self), np.int64)
        np.minimum.at(starts, flows.trades, flows.starts)
        np.maximum.at(ends, flows.trades, flows.ends)
        return swap_tenors(starts, ends)


class SwapValues:
    """Nodes for some forward swaps, each `[swap]`, in their own currency and today's money."""

    def __init__(self, swaps: ForwardSwaps, market: MarketGraph) -> None:
        self._swaps, self._market, flows = swaps, market, swaps.flows
        self.times = years_between(market.table.as_of, swaps.expiries)
        """To each expiry."""
        currency = market.table.indices[swaps.index].currency
        self._discounts = exp(market.discount_curve(currency).at(flows.payments))
        curve = market.index_curve(swaps.index)
        self._forecast_starts = np.where(flows.forecast != 0, flows.forecast_starts, flows.ends)
        self._growths = exp(curve.at(self._forecast_starts) - curve.at(flows.ends))
        is_fixed = flows.types == FlowType.FIXED
        self._fixed_accruals = np.abs(flows.notionals) * flows.accruals * is_fixed

    def _by_swap(self, rows: Node, amounts: Floats) -> Node:
        return sum_by(self._swaps.flows.trades, rows, len(self._swaps), amounts)

    @cached_property
    def annuities(self) -> Node:
        """The value of receiving a fixed rate of 1."""
        return self._by_swap(self._discounts, self._fixed_accruals)

    @cached_property
    def values(self) -> Node:
        flows, discounts = self._swaps.flows, self._discounts
        forecast = self._by_swap(discounts * self._growths, flows.forecast)
        return self._by_swap(discounts, flows.known) + forecast

    @cached_property
    def volatilities(self) -> Node:
        swaps = self._swaps
        return self._market.normal_volatilities(swaps.index, swaps.expiries, swaps.tenors)

    def at_the_money(self, mean_reversion: Node) -> GaussianSwaps:
        """The swaps under Hull–White, each with its fixed rate moved to par.

        A payment's slope is B(payment), where B(T) = (1 − e^(−κ(T − expiry)))/κ. A forecast
        growth adds B(start) − B(end): so a term index keeps today's ratio to the discount curve,
        and a payment lag has no convexity adjustment.
        """
        swaps, flows = self._swaps, self._swaps.flows
        forecast = np.flatnonzero(flows.forecast)

        def slopes_to(days: Days) -> Node:
            lengths = years_between(0, days - swaps.expiries[flows.trades])
            return decay_integral(mean_reversion, lengths)

        paid = slopes_to(flows.payments)
        grown = paid + slopes_to(self._forecast_starts) - slopes_to(flows.ends)
        known = flows.known - (self.values / self.annuities)[flows.trades] * self._fixed_accruals
        forecast_values = (self._discounts * self._growths)[forecast] * flows.forecast[forecast]
        return GaussianSwaps(
            len(swaps),
            np.append(flows.trades, flows.trades[forecast]),
            concatenate([self._discounts * known, forecast_values]),
            concatenate([paid, grown[forecast]]),
        )
