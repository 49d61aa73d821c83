"""Day counts: the fraction of a year that a period accrues (2006 ISDA Definitions, §4.16)."""

from typing import Literal

import numpy as np

from mcrisk.dates.days import Days, day_in_month, month_and_day
from mcrisk.numerics.arrays import Floats

DayCount = Literal["Act/360", "Act/365F", "30E/360", "30/360", "Act/Act-ISDA"]
BondDayCount = Literal["Act/Act-ICMA", DayCount]


def year_fractions(day_count: DayCount, starts: Days, ends: Days) -> Floats:
    """Each period's length in years, under a day count."""
    match day_count:
        case "Act/360":
            return (ends - starts) / 360.0
        case "Act/365F":
            return (ends - starts) / 365.0
        case "30E/360" | "30/360":
            return _thirty_360(starts, ends, is_european=day_count == "30E/360")
        case "Act/Act-ISDA":
            (start_year, start_share), (end_year, end_share) = map(_year_and_share, (starts, ends))
            return (end_year - start_year) + (end_share - start_share)


def icma_fractions(
    starts: Days, ends: Days, regular_starts: Days, regular_ends: Days, months: int
) -> Floats:
    """Act/Act-ICMA: a regular period accrues months/12, and part of one its share of the days."""
    return (ends - starts) / (regular_ends - regular_starts) * (months / 12.0)


def _thirty_360(starts: Days, ends: Days, is_european: bool) -> Floats:
    """A 31st counts as the 30th; on the bond basis an end does so only if the start does too."""
    (start_month, start_day), (end_month, end_day) = month_and_day(starts), month_and_day(ends)
    start_day = np.minimum(start_day, 30)
    end_day = np.where(is_european | (start_day == 30), np.minimum(end_day, 30), end_day)
    return (30 * (end_month - start_month) + end_day - start_day) / 360.0


def _year_and_share(days: Days) -> tuple[Days, Floats]:
    """Each date's year, and the share of that year which has passed."""
    years = month_and_day(days)[0] // 12
    first, following = day_in_month(12 * years, 1), day_in_month(12 * years + 12, 1)
    return years, (days - first) / (following - first)
