"""The field types that requests share: numbers, times and schedules."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, Reading, by_shape, quotable
from mcrisk.schema.errors import Refusal

SAME_TIME = 1e-10
"""Times closer than this many years (3 ms) are one moment, however they were rounded."""
DAYS_PER_YEAR = 365.0
"""Of Actual/365 Fixed, the day count that turns a request's dates into times."""


class DatedTime(float):
    """A time that was given as a date: its Actual/365 Fixed years from the valuation date.

    It is a float that remembers both dates, so that a swap can roll its payments in calendar
    months. Arithmetic on it gives a plain float. In JSON it is its date again.
    """

    __slots__ = ("day", "valuation_date")
    day: date
    valuation_date: date

    def __new__(cls, day: date, valuation_date: date) -> Self:
        time = super().__new__(cls, (day.toordinal() - valuation_date.toordinal()) / DAYS_PER_YEAR)
        time.day, time.valuation_date = day, valuation_date
        return time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.day, self.valuation_date)


class NoValuationDate(Refusal):
    """A time was given as a date in a request that does not say which day today is."""


def parse_date(value: Any) -> Any:
    """The date that ISO text names. Any other value is returned as it is, for pydantic to judge."""
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise Refusal(f"{quotable(value)!r} is not an ISO date, such as '2030-06-15'") from None


def _read_time(
    value: Any, check_years: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> float:
    """A number of years as it is, or a date as a `DatedTime`."""
    if type(value) is float:  # the usual case, of which a request may have millions
        return check_years(value)
    if isinstance(day := parse_date(value), date):
        today = info.context.valuation_date if isinstance(info.context, Reading) else None
        if today is None:
            raise NoValuationDate("is a date, so the request needs a valuation_date")
        value = DatedTime(day, today)
    years = check_years(value)
    return value if isinstance(value, DatedTime) else years


def _write_time(time: float) -> Any:
    return time.day.isoformat() if isinstance(time, DatedTime) else time


def _not_past(time: float) -> float:
    if time < 0:
        raise Refusal("is in the past; it must be today (0) or later")
    return time


def _after_today(time: float) -> float:
    if time <= SAME_TIME:
        raise Refusal("must lie after today")
    return time


def _within_scale(price: float) -> float:
    if not 1e-120 <= price <= 1e120:
        raise Refusal("must lie between 1e-120 and 1e120, so that its square can be computed")
    return price


def _whole(value: Any) -> Any:
    """A whole float as an int. JSON has one kind of number, so 1e6 is a fine count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def require_distinct(times: list[float]) -> list[float]:
    """Refuse a list in which two times are the same moment."""
    for earlier, later in pairwise(sorted(times)):
        if later - earlier <= SAME_TIME:
            raise Refusal(f"the time {earlier:g} is repeated; give each time once")
    return times


def _time_schema(earliest: float) -> WithJsonSchema:
    years = {"type": "number", "minimum": earliest, "maximum": limits.YEARS}
    return WithJsonSchema({"anyOf": [years, {"type": "string", "format": "date"}]})


Positive = Annotated[float, Field(gt=0)]
Spot = Annotated[float, Field(gt=0), AfterValidator(_within_scale)]
NonNegative = Annotated[float, Field(ge=0)]
WHOLE = BeforeValidator(_whole)
"""Annotates an int that may be written as 1e6 or 12.0."""
Index = Annotated[int, Field(ge=0), WHOLE]

SignedTime = Annotated[
    float,
    Field(ge=-limits.YEARS, le=limits.YEARS),
    WrapValidator(_read_time),
    PlainSerializer(_write_time, when_used="json"),
    _time_schema(-limits.YEARS),
]
"""Years from today, or a date; it may be in the past. `Time` may not, nor `FutureTime` today."""
Time = Annotated[SignedTime, AfterValidator(_not_past), _time_schema(0)]
FutureTime = Annotated[SignedTime, AfterValidator(_after_today), _time_schema(0)]
Times = Annotated[
    list[Time], Field(max_length=limits.DATES, fail_fast=True), AfterValidator(require_distinct)
]
"""Distinct, in any order. Only the first wrong one is reported, as there may be 100,000."""
DateCount = Annotated[int, Field(ge=1, le=limits.DATES), WHOLE]
Schedule = Annotated[
    Annotated[DateCount, NUMBER] | Annotated[Times, LIST], by_shape("a count or a list of times")
]
"""A list of times, or a count n that means maturity·i/n for i = 1..n."""


def schedule_times(schedule: int | list[float], maturity: float) -> Floats:
    """A schedule's times in order."""
    if isinstance(schedule, int):
        return maturity * (np.arange(1, schedule + 1) / schedule)
    return np.minimum(np.sort(np.array(schedule, dtype=np.float64)), maturity)


def require_by_maturity(name: str, schedule: object, maturity: float) -> None:
    """Refuse the schedule in the field `name` if it lists a time after the maturity."""
    if isinstance(schedule, list) and schedule and max(schedule) > maturity + SAME_TIME:
        raise Refusal(f"the time {max(schedule):g} is after the maturity, {maturity:g}", name)
