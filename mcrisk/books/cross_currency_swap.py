"""Cross-currency swaps, with notionals exchanged at both ends."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mcrisk.books.trade import DecimalRate, LinearTrade, Name, Notional, maturity_dates, rough_days
from mcrisk.dates.days import day_numbers
from mcrisk.dates.fields import DateField, DateOrTenorField
from mcrisk.marketdata.quotes.cash_flows import CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.legs import SwapTerms, principal_flows
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal, within


class CurrencyLeg(Spec):
    """One leg of a cross-currency swap. It is fixed if it has a `fixed_rate`, else floating."""

    index: Name
    """Gives the leg its currency, calendar, frequency, day count and payment lag."""
    notional: Notional
    """In the leg's currency."""
    fixed_rate: DecimalRate | None = None
    """A decimal, paid on the terms of the index's fixed leg."""
    spread: DecimalRate | None = None
    """A decimal over the index; 0 by default."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fixed_rate is not None and self.spread:
            raise Refusal("give a fixed_rate or a spread, not both", "spread")
        return self

    def terms(self) -> Hashable:
        return self.index, self.fixed_rate is None


class CrossCurrencySwapTrade(LinearTrade):
    """The `pay` leg's notional is received at its start and repaid with its last coupon. The
    `receive` leg's is paid at its start, and received back."""

    type: Literal["cross_currency_swap"]
    start: DateField
    """Each leg adjusts it on its own calendar."""
    maturity: DateOrTenorField
    """A date, or a tenor from the start."""
    pay: CurrencyLeg
    """The leg whose coupons we pay."""
    receive: CurrencyLeg
    """The leg whose coupons we receive."""
    end_of_month: bool = False
    """Whether a swap that matures at a month's end rolls on month ends."""

    def terms(self) -> Hashable:
        return self.pay.terms(), self.receive.terms(), self.end_of_month

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {market.index(leg.index).currency for leg in (trades[0].pay, trades[0].receive)}

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        days = sum(rough_days(trade.start, trade.maturity) for trade in trades)
        swaps = [
            SwapTerms.standard(market, leg.index) for leg in (trades[0].pay, trades[0].receive)
        ]
        return 6.0 * len(trades) + days * sum(swap.periods_per_day for swap in swaps)

    @classmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        return [
            *_leg_flows(trades, "pay", market),
            *_leg_flows(trades, "receive", market),
        ]


def _leg_flows(
    trades: Sequence[CrossCurrencySwapTrade],
    side: Literal["pay", "receive"],
    market: Conventions,
) -> list[CashFlows]:
    """The coupons and both exchanges of one leg of each trade."""
    legs: list[CurrencyLeg] = [getattr(trade, side) for trade in trades]
    with within(side, "index"):
        terms = SwapTerms.standard(market, legs[0].index)
    terms = replace(terms, end_of_month=trades[0].end_of_month)
    calendar, currency = terms.index.business_days, terms.index.currency
    starts = day_numbers([trade.start for trade in trades])
    maturities = maturity_dates(starts, [t.maturity for t in trades], calendar, terms.end_of_month)
    notionals = (1.0 if side == "receive" else -1.0) * np.array([leg.notional for leg in legs])
    if legs[0].fixed_rate is None:
        periods = terms.floating_schedule(starts, maturities)
        spreads = np.array([leg.spread or 0.0 for leg in legs])
        coupons = terms.floating_leg(periods, notionals[periods.legs], spreads)
    else:
        periods = terms.fixed_schedule(starts, maturities)
        rates = np.array([leg.fixed_rate for leg in legs])
        coupons = terms.fixed_leg(periods, notionals[periods.legs], rates)
    last_payments = terms.payment_dates(calendar.modified_following(maturities))
    return [
        principal_flows(market, currency, calendar.modified_following(starts), -notionals),
        coupons,
        principal_flows(market, currency, last_payments, notionals),
    ]
