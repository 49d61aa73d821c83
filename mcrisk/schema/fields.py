"""Numbers, times and schedules."""

from contextvars import ContextVar
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, by_shape
from mcrisk.schema.errors import Refusal

SAME_TIME = 1e-10
"""Times closer than this many years (3 ms) are one moment, however they were rounded."""

valuation_date: ContextVar[date | None] = ContextVar("valuation_date", default=None)
"""Set while a request is being read, so that its dates become year fractions."""


def parse_date(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise Refusal(f"{value[:40]!r} is not an ISO date, such as '2030-06-15'") from None


def _year_fraction(value: Any) -> Any:
    day = parse_date(value)
    if not isinstance(day, date):
        return value
    today = valuation_date.get()
    if today is None:
        raise Refusal("is a date, so the request needs a valuation_date")
    return (day.toordinal() - today.toordinal()) / 365.0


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
    """JSON has one kind of number: 1e6 is a fine count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def require_distinct(times: list[float]) -> list[float]:
    ordered = np.sort(times)
    repeats = np.flatnonzero(np.diff(ordered) <= SAME_TIME)
    if repeats.size:
        raise Refusal(f"the time {ordered[repeats[0]]:g} is repeated")
    return times


def _time_schema(earliest: float) -> WithJsonSchema:
    years = {"type": "number", "minimum": earliest, "maximum": limits.YEARS}
    return WithJsonSchema({"anyOf": [years, {"type": "string", "format": "date"}]})


Positive = Annotated[float, Field(gt=0)]
Spot = Annotated[float, Field(gt=0), AfterValidator(_within_scale)]
NonNegative = Annotated[float, Field(ge=0)]
WHOLE = BeforeValidator(_whole)
Index = Annotated[int, Field(ge=0), WHOLE]

SignedTime = Annotated[
    float,
    Field(ge=-limits.YEARS, le=limits.YEARS),
    BeforeValidator(_year_fraction),
    _time_schema(-limits.YEARS),
]
Time = Annotated[SignedTime, AfterValidator(_not_past), _time_schema(0)]
FutureTime = Annotated[SignedTime, AfterValidator(_after_today), _time_schema(0)]
Times = Annotated[list[Time], Field(max_length=limits.DATES), AfterValidator(require_distinct)]
DateCount = Annotated[int, Field(ge=1, le=limits.DATES), WHOLE]
Schedule = Annotated[
    Annotated[DateCount, NUMBER] | Annotated[Times, LIST], by_shape("a count or a list of times")
]


def schedule_times(schedule: int | list[float], maturity: float) -> Floats:
    """A schedule's times in order."""
    if isinstance(schedule, int):
        return maturity * (np.arange(1, schedule + 1) / schedule)
    return np.minimum(np.sort(np.array(schedule, dtype=np.float64)), maturity)


def require_by_maturity(name: str, schedule: object, maturity: float) -> None:
    if isinstance(schedule, list) and schedule and max(schedule) > maturity + SAME_TIME:
        raise Refusal(f"the time {max(schedule):g} is after the maturity, {maturity:g}", name)
