"""The base class of every type of trade, and the fields and date rules that several share."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from datetime import date
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field

from mcrisk.books.resolved import Figure, ResolvedTrades
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.dates.calendars import Calendar
from mcrisk.dates.days import Days, day_number, month_ends, to_date
from mcrisk.dates.fields import LAST_DATE
from mcrisk.dates.schedules import is_month_end
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.marketdata.quotes.cash_flows import CashFlows, refuse_trades
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.quote import require_decimal
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.base import Spec

_LARGEST_AMOUNT = 1e18
"""Above any real notional in any currency, and far from overflow."""

Name = Annotated[str, Field(min_length=1, max_length=200)]
Amount = Annotated[float, Field(ge=-_LARGEST_AMOUNT, le=_LARGEST_AMOUNT)]
Notional = Annotated[float, Field(ge=0, le=_LARGEST_AMOUNT)]
"""Of a trade whose direction is given apart, where a sign would reverse it unnoticed."""
DecimalRate = Annotated[float, AfterValidator(require_decimal)]


class BaseTrade(Spec):
    """One trade of a book. Trades that share their `terms` are resolved together, in arrays."""

    id: Name
    """Names the trade in results and errors. No two trades of a book may share one."""
    quantity: Amount = 1.0
    """How many are held. A negative number is the other side."""
    netting_set: Name | None = None
    """The netting set to which it belongs. It has no effect on a price."""

    @abstractmethod
    def terms(self) -> Hashable:
        """The fields that `resolve` reads from the first trade alone."""

    @classmethod
    @abstractmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        """Those in which the trades pay, or paid. It is asked only once they have resolved."""

    @classmethod
    def count_periods(cls, trades: Sequence[Self], market: Conventions) -> float:
        """About how many payments the trades have, past ones included. It makes no schedule."""
        return 2.0 * len(trades)

    @classmethod
    @abstractmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> Sequence[CashFlows | ResolvedTrades]:
        """What is left of one unit of each trade. One that is in none of the parts has ended.

        It builds no curve. A `Refusal` refuses all these trades, as for a quote that the table
        lacks, and `refuse_trades` some of them.
        """


class LinearTrade(BaseTrade):
    """A trade that is a table of cash flows."""

    figures: ClassVar[tuple[Figure, ...]] = ()
    """What is reported beside its value."""

    @classmethod
    def resolve(
        cls, trades: Sequence[Self], table: QuoteTable, models: ShortRateModels
    ) -> list[CashFlows]:
        return cls.cash_flows(trades, table.conventions)

    @classmethod
    @abstractmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        """The unpaid flows of one unit of each trade."""


def rough_days(start: date, maturity: Tenor | date) -> float:
    """A trade's length, before its dates are checked."""
    return maturity.rough_days if isinstance(maturity, Tenor) else max((maturity - start).days, 0)


def supported_maturities(starts: Days, maturities: Sequence[Tenor | date]) -> Days:
    """Each maturity as a day: a date as it is, and a tenor from its start."""
    days = dates_after(starts, maturities)
    refuse_trades(
        days > day_number(LAST_DATE),
        "maturity",
        lambda _: f"is after {LAST_DATE}, the last date that is supported",
    )
    return days


def maturity_dates(
    starts: Days, maturities: Sequence[Tenor | date], calendar: Calendar | None, end_of_month: bool
) -> Days:
    """Each trade's unadjusted maturity. One that leaves nothing to accrue is refused.

    Under the end-of-month rule, a tenor in months from a month's end ends at a month's end.
    """
    days = supported_maturities(starts, maturities)
    if end_of_month:
        in_months = np.array([isinstance(end, Tenor) and end.months > 0 for end in maturities])
        days = np.where(in_months & is_month_end(starts, calendar), month_ends(days), days)
    first, last = (calendar.modified_following(d) if calendar else d for d in (starts, days))
    refuse_trades(
        last <= first,
        "maturity",
        lambda row: (
            f"{to_date(days[row])} must be after the start, {to_date(starts[row])}"
            + (", once both are moved to business days" if days[row] > starts[row] else "")
        ),
    )
    return days
