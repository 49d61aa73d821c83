"""Quotes of interest rates: par rates, zero rates and past fixings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, Self

import numpy as np

from mcrisk.dates.days import years_between
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.graph import Node, exp, sum_by
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FlowType
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.curve import Curve, Instruments
from mcrisk.marketdata.quotes.legs import SwapTerms
from mcrisk.marketdata.quotes.quote import Quote, require_decimal, require_future
from mcrisk.schema.errors import Refusal

_MAX_COUPONS = 12_000
"""In all the swaps of one curve. It bounds the time and memory of the bootstrap's Jacobian."""


@dataclass(frozen=True)
class CurveQuote(Quote, ABC):
    """A quote that gives an index's curve one pillar."""

    moves_by_differences: ClassVar = True

    index: str

    needs_discounting: ClassVar[bool]
    """Whether the implied quote depends on the currency's discount curve."""

    @classmethod
    @abstractmethod
    def instruments(
        cls, quotes: Sequence[Self], market: Conventions, discounting: Curve | None
    ) -> Instruments:
        """For quotes on one index. Without `discounting`, the curve discounts its own flows."""


@dataclass(frozen=True)
class ParRate(CurveQuote):
    """The fixed rate at which the index's standard swap from spot is worth nothing."""

    forms: ClassVar = ("rate/<index>/<tenor>",)
    needs_discounting: ClassVar = True

    tenor: Tenor

    def check(self, as_of: int) -> None:
        require_decimal(self.value)
        require_future(self.tenor, as_of)

    @classmethod
    def instruments(
        cls, quotes: Sequence[Self], market: Conventions, discounting: Curve | None
    ) -> Instruments:
        flows, count = _quoted_swaps(quotes, market), len(quotes)
        is_fixed = flows.types == FlowType.FIXED
        pillars = np.zeros(count, np.int64)
        np.maximum.at(pillars, flows.trades, flows.payments)
        accruals = np.bincount(flows.trades, flows.accruals * is_fixed, count)
        for place in np.flatnonzero(accruals == 0).tolist():
            message = "accrues nothing once its dates are moved to business days; remove it"
            raise Refusal(message, quotes[place].id)
        forecast_starts = np.where(is_fixed, flows.ends, flows.forecast_starts)
        log_discounts = discounting.at(flows.payments) if discounting else None

        def implied(curve: Curve) -> Node:
            """The floating leg's value over that of a fixed leg that pays a rate of 1."""
            amounts = flows.amounts(curve.at(forecast_starts) - curve.at(flows.ends))
            discounts = exp(curve.at(flows.payments) if log_discounts is None else log_discounts)
            legs = sum_by(flows.trades + count * is_fixed, amounts * discounts, 2 * count)
            return legs[:count] / legs[count:]

        return Instruments(quotes, pillars, np.log1p([quote.value for quote in quotes]), implied)


def _quoted_swaps(quotes: Sequence[ParRate], market: Conventions) -> CashFlows:
    """Both legs of each quote's swap, received, on a notional of 1 and at a fixed rate of 1."""
    swap = SwapTerms.standard(market, quotes[0].index)
    index, legs = swap.index, []
    spots = np.full(len(quotes), index.spot_date(market.as_of))
    maturities = dates_after(spots, [quote.tenor for quote in quotes])
    if (maturities - spots).sum() * swap.periods_per_day > _MAX_COUPONS:
        message = f"the swaps quoted on {swap.index_name} have over {_MAX_COUPONS:,} coupons in all"
        raise Refusal(f"{message}, which is the limit; quote fewer", quotes[-1].id)
    # A deposit is a swap of one period whose fixed rate accrues as the index does.
    deposit = replace(
        swap,
        fixed_frequency=index.tenor or swap.fixed_frequency,
        fixed_day_count=index.day_count,
        payment_lag=0,
    )
    is_deposit = np.array([quote.tenor == index.tenor for quote in quotes])
    for terms, rows in ((deposit, np.flatnonzero(is_deposit)), (swap, np.flatnonzero(~is_deposit))):
        if rows.size:
            fixed = terms.fixed_schedule(spots[rows], maturities[rows])
            floating = terms.floating_schedule(spots[rows], maturities[rows])
            ones, zeros = np.ones(len(rows)), np.zeros(len(rows))
            legs += [
                terms.fixed_leg(fixed, ones[fixed.legs], ones).renumbered(rows),
                terms.floating_leg(floating, ones[floating.legs], zeros).renumbered(rows),
            ]
    return CashFlows.joined(legs)


@dataclass(frozen=True)
class ZeroRate(CurveQuote):
    """A continuously compounded Act/365F rate from today to a date, or to an unadjusted tenor."""

    forms: ClassVar = ("zero/<index>/<maturity>",)
    needs_discounting: ClassVar = False

    maturity: Tenor | date

    def check(self, as_of: int) -> None:
        require_decimal(self.value)
        require_future(self.maturity, as_of)

    @classmethod
    def instruments(
        cls, quotes: Sequence[Self], market: Conventions, discounting: Curve | None
    ) -> Instruments:
        pillars = dates_after(market.as_of, [quote.maturity for quote in quotes])
        times = years_between(market.as_of, pillars)
        rates = np.array([quote.value for quote in quotes])
        return Instruments(quotes, pillars, rates, lambda curve: curve.at(pillars) / -times)


@dataclass(frozen=True)
class Fixing(Quote):
    """The rate at which an index fixed on a day. Only days before today are read."""

    forms: ClassVar = ("fixing/<index>/<day>",)

    index: str
    day: date

    def check(self, as_of: int) -> None:
        require_decimal(self.value)
