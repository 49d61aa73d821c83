"""Interest rate swaps, on an overnight or a term index."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from mcrisk.books.trade import (
    BaseTrade,
    DecimalRate,
    LinearTrade,
    Name,
    Notional,
    maturity_dates,
    rough_days,
)
from mcrisk.dates.day_counts import DayCount
from mcrisk.dates.days import Days, day_numbers, to_date
from mcrisk.dates.fields import DateField, DateOrTenorField, TenorField
from mcrisk.dates.schedules import Schedule
from mcrisk.marketdata.quotes.cash_flows import CashFlows, refuse_trades
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.indices import Lag
from mcrisk.marketdata.quotes.legs import SwapTerms
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, by_shape
from mcrisk.schema.errors import within

Notionals = Annotated[
    Annotated[Notional, NUMBER]
    | Annotated[list[Notional], Field(min_length=1, max_length=limits.DATES, fail_fast=True), LIST],
    by_shape("a number, or a list with one for each period"),
]


class SwapFields(BaseTrade):
    """The two legs of a swap, which a swaption delivers too."""

    type: str
    index: Name
    """Such as `USD-SOFR` or `EUR-EURIBOR-6M`."""
    side: Literal["payer", "receiver"]
    """Whether we pay or receive the fixed rate."""
    notional: Notionals
    """A number, or one for each fixed period, past ones included."""
    fixed_rate: DecimalRate
    """A decimal."""
    start: DateField | None = None
    """By default the index's spot date."""
    maturity: DateOrTenorField
    """A date, or a tenor from the start, such as `10Y`."""
    spread: DecimalRate = 0.0
    """A decimal, added to the floating rate after any compounding."""
    fixed_frequency: TenorField | None = None
    """The length of a fixed period, such as `6M`. An overnight leg pays with the fixed leg."""
    fixed_day_count: DayCount | None = None
    """How the fixed rate accrues."""
    payment_lag: Lag | None = None
    """Business days from a period's end to its payment, on both legs."""
    end_of_month: bool = False
    """Whether a swap that matures at a month's end rolls on month ends."""

    def terms(self) -> Hashable:
        return (
            self.index,
            self.fixed_frequency,
            self.fixed_day_count,
            self.payment_lag,
            self.end_of_month,
        )

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {market.index(trades[0].index).currency}

    def swap_terms(self, market: Conventions) -> SwapTerms:
        with within("index"):
            standard = SwapTerms.standard(market, self.index)
        return replace(
            standard,
            fixed_frequency=self.fixed_frequency or standard.fixed_frequency,
            fixed_day_count=self.fixed_day_count or standard.fixed_day_count,
            payment_lag=standard.payment_lag if self.payment_lag is None else self.payment_lag,
            end_of_month=self.end_of_month,
        )

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        today = to_date(market.as_of)
        days = sum(rough_days(trade.start or today, trade.maturity) for trade in trades)
        return 2.0 * len(trades) + days * trades[0].swap_terms(market).periods_per_day

    @classmethod
    def start_days(cls, trades: Sequence[Self], market: Conventions) -> Days:
        spot = to_date(trades[0].swap_terms(market).index.spot_date(market.as_of))
        return day_numbers([trade.start or spot for trade in trades])

    @classmethod
    def spans(cls, trades: Sequence[Self], market: Conventions) -> tuple[Days, Days]:
        """Each swap's start and maturity, unadjusted."""
        terms, starts = trades[0].swap_terms(market), cls.start_days(trades, market)
        ends = [trade.maturity for trade in trades]
        return starts, maturity_dates(starts, ends, terms.index.business_days, terms.end_of_month)

    @classmethod
    def legs(
        cls, trades: Sequence[Self], market: Conventions, entries: Days | None = None
    ) -> list[CashFlows]:
        """With `entries`, only the periods that start on or after each swap's day of entry."""
        terms, spans = trades[0].swap_terms(market), cls.spans(trades, market)
        fixed = floating = terms.fixed_schedule(*spans)
        signs = np.array([1.0 if trade.side == "receiver" else -1.0 for trade in trades])
        given = [trade.notional for trade in trades]
        notionals = signs[fixed.legs] * notionals_by_period(given, fixed, "fixed periods")
        floating_notionals = -notionals
        if terms.index.tenor:
            floating = terms.floating_schedule(*spans)
            floating_notionals = floating_notionals[_periods_containing(fixed, floating)]

        def entered(periods: Schedule, notionals: Floats) -> tuple[Schedule, Floats]:
            if entries is None:
                return periods, notionals
            kept = periods.starts >= entries[periods.legs]
            return periods.where(kept), notionals[kept]

        rates, spreads = [t.fixed_rate for t in trades], [t.spread for t in trades]
        return [
            terms.fixed_leg(*entered(fixed, notionals), np.array(rates)),
            terms.floating_leg(*entered(floating, floating_notionals), np.array(spreads)),
        ]


class SwapTrade(SwapFields, LinearTrade):
    """A fixed rate against an index. Conventions that it does not give are the index's."""

    figures: ClassVar = ("par_rate",)

    type: Literal["swap"]

    @classmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        return cls.legs(trades, market)


def notionals_by_period(
    given: Sequence[float | list[float]], periods: Schedule, name: str
) -> Floats:
    """From each trade's number or list. `name` is what an error calls the periods."""
    notionals = np.array([0.0 if isinstance(one, list) else one for one in given])[periods.legs]
    lists = {row: one for row, one in enumerate(given) if isinstance(one, list)}
    if lists:
        counts, lengths = np.bincount(periods.legs), np.zeros(len(given), np.int64)
        lengths[list(lists)] = [len(one) for one in lists.values()]
        refuse_trades(
            (lengths > 0) & (lengths != counts),
            "notional",
            lambda row: (
                f"has {lengths[row]} entries, but the trade has {counts[row]} {name}, past "
                f"ones included. Give one for each, or a single number"
            ),
        )
        notionals[lengths[periods.legs] > 0] = np.concatenate(list(lists.values()))
    return notionals


def _periods_containing(fixed: Schedule, floating: Schedule) -> Integers:
    """For each floating period, the row of the fixed period in which it starts."""
    # One sorted key for all legs: no two dates are 2³² days apart.
    fixed_keys, floating_keys = ((leg.legs << 32) + leg.starts for leg in (fixed, floating))
    return np.searchsorted(fixed_keys, floating_keys, side="right") - 1
