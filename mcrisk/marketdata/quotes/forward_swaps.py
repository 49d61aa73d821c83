"""The swaps that options may enter, and their values on a market's curves. A caplet is an option
on a swap of one period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analytic.bachelier import bachelier
from mcrisk.analytic.gaussian_swaptions import GaussianSwaps, payment_slopes
from mcrisk.dates.days import Days, years_between
from mcrisk.graph import Node, constant, exp, sparse_product, sum_by
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FlowType
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.normal_volatilities import swap_tenors
from mcrisk.numerics.arrays import Floats, Integers

_DAY_BITS = 20
"""Any two days that are supported differ by less than 2²⁰, so three fit in one sorting key."""


@dataclass(frozen=True)
class Payments:
    """Cash flows split into a known and a forecast part, one row each.

    A row pays its amount times the index's growth from a start to an end. Those are the day of
    payment if the amount is known.
    """

    swaps: Integers
    amounts: Floats
    strike_accruals: Floats
    """What a strike of 1 accrues on the row's notional."""
    places: Integers
    """The column of `dates` that has the row's."""
    dates: Days
    """`[3, distinct]`: the starts, the ends and the days of payment."""

    @classmethod
    def of(cls, flows: CashFlows, struck: FlowType) -> Self:
        grows = np.flatnonzero(flows.forecast)
        forecast = np.array([flows.forecast_starts, flows.ends, flows.payments])[:, grows]
        dates = np.hstack([np.tile(flows.payments, (3, 1)), forecast])
        keys = (((dates[0] << _DAY_BITS) + dates[1]) << _DAY_BITS) + dates[2]
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        accruals = np.abs(flows.notionals) * flows.accruals * (flows.types == struck)
        return cls(
            np.append(flows.trades, flows.trades[grows]),
            np.append(flows.known, flows.forecast[grows]),
            np.append(accruals, np.zeros(len(grows))),
            places,
            dates[:, firsts],
        )


@dataclass(frozen=True)
class ForwardSwaps:
    """Swaps on one index, each with the day on which it may be entered."""

    index: str
    expiries: Days
    flows: CashFlows
    """`flows.trades` is the position of a flow's swap."""
    struck: FlowType = FlowType.FIXED
    """The flows that hold the strike. A caplet's one flow is the floating rate less the strike."""

    def __len__(self) -> int:
        return len(self.expiries)

    def where(self, kept: Integers) -> "ForwardSwaps":
        """Those at these positions, which are in order."""
        places = np.full(len(self), -1)
        places[kept] = np.arange(len(kept))
        flows = self.flows.rows(np.flatnonzero(places[self.flows.trades] >= 0))
        return ForwardSwaps(self.index, self.expiries[kept], flows.renumbered(places), self.struck)

    @cached_property
    def payments(self) -> Payments:
        return Payments.of(self.flows, self.struck)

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
        self._swaps, self._market = swaps, market
        starts, ends, paid = swaps.payments.dates
        logs = market.discount_curve(market.table.indices[swaps.index].currency).at(paid)
        if (starts < ends).any():
            curve = market.index_curve(swaps.index)
            logs += curve.at(starts) - curve.at(ends)
        self._prices = exp(logs)
        self.values = self._value_of(swaps.payments.amounts)
        self.annuities = self._value_of(swaps.payments.strike_accruals)
        """The value of receiving a strike of 1."""

    def _value_of(self, amounts: Floats) -> Node:
        payments, rows = self._swaps.payments, np.flatnonzero(amounts)
        places = payments.swaps[rows], payments.places[rows]
        return sparse_product(amounts[rows], *places, self._prices, len(self._swaps))

    def bachelier(self, variance_times: Floats) -> Node:
        """The option to enter each swap, whose rate varies for so many years at its normal
        volatility. One with no time left reads no volatility."""
        swaps, live = self._swaps, np.flatnonzero(variance_times)
        deviations = constant(0.0)
        if live.size:
            places = swaps.expiries[live], swaps.tenors[live]
            volatilities = self._market.normal_volatilities(swaps.index, *places)
            deviations = sum_by(live, volatilities, len(swaps), np.sqrt(variance_times[live]))
        return bachelier(self.values, self.annuities * deviations)

    def at_the_money(self, mean_reversion: Node) -> GaussianSwaps:
        """Payer swaps under Hull–White, each with its fixed rate moved to par."""
        payments = self._swaps.payments
        to_par = (self.values / self.annuities)[payments.swaps] * payments.strike_accruals
        days = payments.dates[:, payments.places] - self._swaps.expiries[payments.swaps]
        return GaussianSwaps(
            len(self._swaps),
            payments.swaps,
            self._prices[payments.places] * (payments.amounts - to_par),
            payment_slopes(mean_reversion, years_between(0, days)),
        )
