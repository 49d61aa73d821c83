"""The accrual periods of many legs at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcrisk.dates.calendars import Calendar
from mcrisk.dates.days import Days, add_months, day_in_month, month_and_day, month_ends
from mcrisk.dates.tenors import Tenor
from mcrisk.numerics.arrays import Integers


@dataclass(frozen=True)
class Schedule:
    """One row for each period, leg after leg, and in order of time within a leg."""

    legs: Integers
    """The position of the period's leg among those that were given."""
    starts: Days
    ends: Days
    regular_starts: Days
    """Where the period would start, unadjusted, if it were of full length."""

    def where(self, kept: NDArray[np.bool_]) -> "Schedule":
        if kept.all():
            return self
        return Schedule(
            self.legs[kept], self.starts[kept], self.ends[kept], self.regular_starts[kept]
        )


def is_month_end(days: Days, calendar: Calendar | None) -> NDArray[np.bool_]:
    """Whether no business day follows in the month. Without a calendar, every day is one."""
    return days >= (calendar.last_business_days(days) if calendar else month_ends(days))


def roll_back(
    starts: Days,
    maturities: Days,
    frequency: Tenor,
    calendar: Calendar | None = None,
    end_of_month: bool = False,
) -> Schedule:
    """Periods that roll back from each unadjusted maturity, so that an odd one is first and short.

    With a calendar, dates are adjusted by modified following, and those that fall on one day
    merge. With `end_of_month`, a leg that matures at a month's end rolls on month ends.
    Every maturity must be after its start.
    """
    months, day_of_month = month_and_day(maturities)
    on_month_ends = is_month_end(maturities, calendar) & (end_of_month and frequency.months > 0)
    if end_of_month:
        day_of_month = np.where(maturities == month_ends(maturities), 31, day_of_month)

    def rolled(legs: Integers, periods_back: Integers) -> Days:
        if frequency.days:
            return maturities[legs] - periods_back * frequency.days
        return day_in_month(months[legs] - periods_back * frequency.months, day_of_month[legs])

    every_leg = np.arange(len(starts))
    span = maturities - starts if frequency.days else months - month_and_day(starts)[0]
    counts = span // (frequency.days or frequency.months)
    counts += rolled(every_leg, counts) > starts
    legs = np.repeat(every_leg, counts)
    lasts = np.cumsum(counts) - 1
    firsts = lasts - counts + 1

    ends = rolled(legs, lasts[legs] - np.arange(len(legs)))
    if on_month_ends.any():
        ends = np.where(on_month_ends[legs], month_ends(ends), ends)
        ends[lasts] = maturities
    regular_starts = np.roll(ends, 1)
    on_cycle = rolled(every_leg, counts)
    # A short period is measured against one full period back from its own end.
    one_back = add_months(ends[firsts], -frequency.months) - frequency.days
    regular_starts[firsts] = np.where((on_cycle == starts) | on_month_ends, on_cycle, one_back)
    if calendar:
        starts, ends = calendar.modified_following(starts), calendar.modified_following(ends)
    period_starts = np.roll(ends, 1)
    period_starts[firsts] = starts
    return Schedule(legs, period_starts, ends, regular_starts).where(period_starts < ends)
