"""Dates as day numbers, so that arrays of them are plain integers, and arithmetic in months."""

from collections.abc import Iterable
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcrisk.numerics.arrays import Floats

Days = NDArray[np.int64]
"""Days since 1 January 1970: the numbers behind NumPy's `datetime64[D]`."""

_EPOCH = date(1970, 1, 1).toordinal()
_FIRST_TABLED_YEAR, _LAST_TABLED_YEAR = 1700, 2400
"""Months are looked up between these years, many times faster than NumPy works them out."""


def day_number(day: date) -> int:
    """A date as its number of days from 1 January 1970."""
    return day.toordinal() - _EPOCH


def day_numbers(days: Iterable[date]) -> Days:
    """`day_number` of each date, as an array."""
    return np.fromiter(map(date.toordinal, days), np.int64) - _EPOCH


def to_date(day: int | np.int64) -> date:
    """The inverse of `day_number`."""
    return date.fromordinal(int(day) + _EPOCH)


def years_between(start: int, ends: ArrayLike) -> Floats:
    """Model time: Actual/365 Fixed."""
    return (np.asarray(ends) - start) / 365.0


@cache
def _month_tables() -> tuple[Days, Days]:
    """The first day of each tabled month, and the position of each day's month among them."""
    months = np.arange(f"{_FIRST_TABLED_YEAR}-01", f"{_LAST_TABLED_YEAR}-02", dtype="datetime64[M]")
    starts = months.astype("datetime64[D]").astype(np.int64)
    return starts, np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def month_and_day(days: Days) -> tuple[Days, Days]:
    """Each date's month, counted so that every January is a multiple of 12, and its day, from 1."""
    starts, month_of_day = _month_tables()
    months = month_of_day[days - starts[0]]
    return months, days - starts[months] + 1


def day_in_month(months: Days, day_of_month: Days | int) -> Days:
    """The inverse of `month_and_day`. A day that the month lacks becomes its last."""
    starts, _ = _month_tables()
    return np.minimum(starts[months] + day_of_month, starts[months + 1]) - 1


def add_months(days: Days, count: Days | int) -> Days:
    """The same day of a later month, or that month's last: 31 January plus 1 is 28 February."""
    months, day_of_month = month_and_day(days)
    return day_in_month(months + count, day_of_month)


def month_ends(days: Days) -> Days:
    """The last day of each date's month."""
    return day_in_month(month_and_day(days)[0], 31)
