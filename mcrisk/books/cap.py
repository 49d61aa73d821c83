"""Caps and floors, on an overnight or a term index."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from mcrisk.books.rate_options import BachelierTrades
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.books.swap import Notionals, notionals_by_period
from mcrisk.books.trade import BaseTrade, DecimalRate, Name, maturity_dates, rough_days
from mcrisk.dates.days import day_numbers, to_date, years_between
from mcrisk.dates.fields import DateField, DateOrTenorField
from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.cash_flows import FlowType
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps
from mcrisk.marketdata.quotes.legs import SwapTerms
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import within

_OVERNIGHT_PERIOD = Tenor(months=3, days=0)


class CapTrade(BaseTrade):
    """An option on the index's rate in each period, the first included. A period is a term
    index's tenor, or a quarter over which an overnight index compounds."""

    type: Literal["cap"]
    index: Name
    """Such as `USD-SOFR` or `EUR-EURIBOR-6M`."""
    option: Literal["call", "put"]
    """`call` for a cap, and `put` for a floor."""
    strike: DecimalRate
    """A decimal."""
    notional: Notionals
    """A number, or one for each period, past ones included."""
    start: DateField | None = None
    """By default the index's spot date."""
    maturity: DateOrTenorField
    """A date, or a tenor from the start, such as `10Y`."""
    end_of_month: bool = False
    """Whether a cap that matures at a month's end rolls on month ends."""

    def terms(self) -> Hashable:
        return self.index, self.end_of_month

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {market.index(trades[0].index).currency}

    def _leg_terms(self, market: Conventions) -> SwapTerms:
        with within("index"):
            standard = SwapTerms.standard(market, self.index)
        period = standard.index.tenor or _OVERNIGHT_PERIOD
        return replace(standard, fixed_frequency=period, end_of_month=self.end_of_month)

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        today = to_date(market.as_of)
        days = sum(rough_days(trade.start or today, trade.maturity) for trade in trades)
        return len(trades) + days / trades[0]._leg_terms(market).fixed_frequency.rough_days

    @classmethod
    def underlyings(
        cls, trades: Sequence[Self], market: Conventions
    ) -> tuple[Integers, ForwardSwaps]:
        """For each unpaid caplet, its trade, and the one flow that it pays if that is positive.

        A caplet expires at its fixing or, on an overnight index, at its first.
        """
        terms = trades[0]._leg_terms(market)
        index, calendar = terms.index, terms.index.business_days
        spot = to_date(index.spot_date(market.as_of))
        starts = day_numbers([trade.start or spot for trade in trades])
        ends = [trade.maturity for trade in trades]
        periods = terms.floating_schedule(
            starts, maturity_dates(starts, ends, calendar, terms.end_of_month)
        )
        signs = np.array([1.0 if trade.option == "call" else -1.0 for trade in trades])
        notionals = notionals_by_period([trade.notional for trade in trades], periods, "periods")
        strikes = np.array([trade.strike for trade in trades])
        flows = terms.floating_leg(periods, signs[periods.legs] * notionals, -strikes)
        expiries = calendar.advance(flows.starts, -index.spot_lag) if index.tenor else flows.starts
        caplets = replace(flows, trades=np.arange(len(flows)))
        return flows.trades, ForwardSwaps(terms.index_name, expiries, caplets, FlowType.FLOATING)

    @classmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> list[BachelierTrades]:
        rows, caplets = cls.underlyings(trades, table.conventions)
        times = _variance_times(caplets, table.conventions)
        return [BachelierTrades.of(rows, caplets, times, table)]


def _variance_times(caplets: ForwardSwaps, market: Conventions) -> Floats:
    """The years to each fixing. A compounded rate also varies within its period, ever less: that
    adds r³/(3τ²), where r is what is left of its length τ (Lyashenko and Mercurio, 2019)."""
    flows, to_fixing = caplets.flows, years_between(market.as_of, caplets.expiries).clip(0.0)
    if market.indices[caplets.index].tenor:
        return to_fixing
    left = years_between(0, flows.ends - flows.forecast_starts).clip(0.0)
    return to_fixing + left**3 / (3.0 * years_between(0, flows.ends - flows.starts) ** 2)
