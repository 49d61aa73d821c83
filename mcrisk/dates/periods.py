"""The accrual periods of a leg in model time, for the kinds that take a model's parameters."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcrisk.dates.days import day_number, years_between
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME, WHOLE, DatedTime

Frequency = Annotated[int, Field(ge=1, le=365), WHOLE]

_SHORTEST_PERIOD = 10 * SAME_TIME
"""A first period shorter than this is rounding in the start or the end, and is no period."""


@dataclass(frozen=True)
class Periods:
    """Successive accrual periods, in years from today. Each is paid at its end."""

    starts: Floats
    ends: Floats

    @staticmethod
    def rolled_back(start: float, end: float, per_year: int) -> "Periods":
        """Those not yet paid. Dates roll back from the end, so an odd period comes first.

        If `end` was given as a date and `per_year` divides 12, they roll in calendar months.
        """
        if isinstance(end, DatedTime) and 12 % per_year == 0:
            return _in_calendar_months(start, end.day, end.valuation_date, 12 // per_year)
        return _in_equal_steps(start, end, per_year)

    def where(self, kept: NDArray[np.bool_] | Integers) -> "Periods":
        """The periods that a mask or a list of positions picks."""
        return Periods(self.starts[kept], self.ends[kept])

    def around(self, times: Floats) -> "Periods":
        """For each time, the first period that ends after it; else the last."""
        return self.where(np.searchsorted(self.ends[:-1], times + SAME_TIME))

    @property
    def accruals(self) -> Floats:
        return self.ends - self.starts

    def __len__(self) -> int:
        return len(self.starts)


@lru_cache(maxsize=64)  # a trade asks several times
def _in_equal_steps(start: float, end: float, per_year: int) -> Periods:
    count = max(int(np.ceil((end - start - _SHORTEST_PERIOD) * per_year)), 1)
    return _unpaid(start, end - np.arange(count - 1, -1, -1) / per_year)


@lru_cache(maxsize=64)
def _in_calendar_months(start: float, end: date, today: date, months: int) -> Periods:
    """A day that a month lacks becomes its last. Nothing moves to a business day."""
    shortest_step = 28 * months / 365
    most = int((years_between(day_number(today), day_number(end)) - start) / shortest_step)
    # NumPy's own months, as these dates may lie in any century.
    in_months = np.datetime64(end, "M") - months * np.arange(most, -1, -1)
    firsts, nexts = (m.astype("datetime64[D]").astype(np.int64) for m in (in_months, in_months + 1))
    ends = years_between(day_number(today), np.minimum(firsts + end.day, nexts) - 1)
    return _unpaid(start, np.append(ends[:-1][ends[:-1] > start + _SHORTEST_PERIOD], ends[-1]))


def _unpaid(start: float, ends: Floats) -> Periods:
    dates = np.append(start, ends)
    dates[np.abs(dates) <= SAME_TIME] = 0.0
    periods = Periods(dates[:-1], dates[1:])
    return periods.where(periods.ends > 0)
