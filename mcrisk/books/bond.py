"""Fixed-coupon bonds."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.books.trade import Amount, DecimalRate, LinearTrade, maturity_dates, rough_days
from mcrisk.dates.day_counts import BondDayCount, icma_fractions, year_fractions
from mcrisk.dates.days import Days, day_numbers
from mcrisk.dates.fields import DateField, DateOrTenorField, TenorField
from mcrisk.dates.schedules import Schedule, roll_back
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FlowType
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.indices import Currency
from mcrisk.marketdata.quotes.legs import principal_flows
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal


class BondTrade(LinearTrade):
    """Coupons on unadjusted dates, and the notional at maturity. Its value includes `accrued`."""

    figures: ClassVar = ("accrued",)

    type: Literal["bond"]
    currency: Currency
    """Such as `USD`. The bond is discounted on that currency's curve."""
    notional: Amount
    """The face amount."""
    coupon: DecimalRate
    """A decimal a year."""
    start: DateField
    """When the first coupon starts to accrue."""
    maturity: DateOrTenorField
    """A date, or a tenor from the start. Coupon dates roll back from it."""
    frequency: TenorField = Field(default="6M", validate_default=True)
    """The length of a coupon period."""
    day_count: BondDayCount = "Act/Act-ICMA"
    """How the coupon accrues."""
    spread: DecimalRate = 0.0
    """A continuous Act/365F rate over the curve, as a decimal: the Z-spread."""
    end_of_month: bool = False
    """Whether a bond that matures on a month's last day pays on last days."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.day_count == "Act/Act-ICMA" and not self.frequency.months:
            raise Refusal("must be in months or years under Act/Act-ICMA", "frequency")
        return self

    def terms(self) -> Hashable:
        return self.currency, self.frequency, self.day_count, self.end_of_month

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {trades[0].currency}

    def _accruals(self, periods: Schedule, until: Days) -> Floats:
        """From each period's start to a day within it."""
        if self.day_count == "Act/Act-ICMA":
            regular = periods.regular_starts, periods.ends
            return icma_fractions(periods.starts, until, *regular, self.frequency.months)
        return year_fractions(self.day_count, periods.starts, until)

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        days = sum(rough_days(trade.start, trade.maturity) for trade in trades)
        return 2.0 * len(trades) + days / trades[0].frequency.rough_days

    @classmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        terms = trades[0]
        starts = day_numbers([trade.start for trade in trades])
        maturities = maturity_dates(starts, [t.maturity for t in trades], None, terms.end_of_month)
        periods = roll_back(starts, maturities, terms.frequency, None, terms.end_of_month)
        periods = periods.where(periods.ends > market.as_of)
        notionals, coupons, spreads = np.array([(t.notional, t.coupon, t.spread) for t in trades]).T
        yearly, accruals = (
            (notionals * coupons)[periods.legs],
            terms._accruals(periods, periods.ends),
        )
        legs = [
            CashFlows.of(
                periods.legs,
                types=FlowType.FIXED,
                currencies=market.currency_position(terms.currency),
                payments=periods.ends,
                known=yearly * accruals,
                notionals=notionals[periods.legs],
                starts=periods.starts,
                ends=periods.ends,
                accruals=accruals,
                accrued=yearly * terms._accruals(periods, np.maximum(periods.starts, market.as_of)),
            ),
            principal_flows(market, terms.currency, maturities, notionals),
        ]
        return [replace(leg, discount_spreads=spreads[leg.trades]) for leg in legs]
