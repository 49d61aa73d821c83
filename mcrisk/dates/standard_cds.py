"""The dates of a standard credit default swap: quarterly on the 20th, with a semi-annual roll.

The ISDA standard model takes a date to mean the end of that day. A coupon that accrues from 20
March and is paid on 20 June therefore covers the time from 19 March to 19 June.
"""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from mcrisk.dates.days import Days, day_in_month, month_and_day, years_between
from mcrisk.dates.periods import Periods
from mcrisk.dates.tenors import Tenor, dates_after

_COUPON_DAY = 20
_MARCH = 2
"""Months count from January, which is 0."""
_SETTLEMENT_WEEKDAYS = 3


def _latest_twentieth(day: int, months_apart: int) -> int:
    """The month of the last 20th on or before a day, among March and every so many months on."""
    [month], [day_of_month] = month_and_day(np.array([day]))
    month -= day_of_month < _COUPON_DAY
    return int(month - (month - _MARCH) % months_apart)


def standard_maturities(as_of: int, ends: Sequence[Tenor | date]) -> Days:
    """A date as it is. A tenor starts three months after the last March or September roll."""
    return dates_after(day_in_month(np.array([_latest_twentieth(as_of, 6) + 3]), _COUPON_DAY), ends)


def next_weekdays(days: Days) -> Days:
    """Each date, or the Monday after it if it is in a weekend."""
    return np.busday_offset(days.astype("datetime64[D]"), 0, "following").astype(np.int64)


def cash_settlement(as_of: int) -> int:
    """The day on which an upfront amount is paid."""
    day = np.busday_offset(np.datetime64(as_of, "D"), _SETTLEMENT_WEEKDAYS, "preceding")
    return int(day.astype(np.int64))


@lru_cache(maxsize=4096)  # a book's contracts share a few maturities
def coupon_periods(as_of: int, maturity: int) -> Periods:
    """In years from today: the periods that have a day after `as_of` still to accrue.

    Each ends the day before its coupon is paid, but the last ends on the maturity, which must be
    after `as_of`. The first starts today or earlier.
    """
    months = np.arange(_latest_twentieth(as_of, 3) - 3, _latest_twentieth(maturity - 1, 3) + 1, 3)
    days = next_weekdays(day_in_month(months, _COUPON_DAY)) - 1
    times = years_between(as_of, np.append(days[days < maturity], maturity))
    periods = Periods(times[:-1], times[1:])
    return periods.where(periods.ends > 0)
