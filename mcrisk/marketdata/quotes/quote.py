"""The base class of every type of quote, and the checks of a value that they share."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import date
from typing import ClassVar

from mcrisk.dates.days import day_number
from mcrisk.dates.fields import LAST_DATE
from mcrisk.dates.tenors import Tenor
from mcrisk.schema.errors import Refusal

_SMALLEST_PRICE, _LARGEST_PRICE = 1e-15, 1e15
"""Wide enough for any share or currency, and narrow enough that no cross overflows."""


@dataclass(frozen=True)
class Quote:
    """One row of a market. A subclass has a field for each `<part>` of its id."""

    forms: ClassVar[tuple[str, ...]]
    """The ids that it takes, such as `rate/<index>/<tenor>`."""
    moves_by_differences: ClassVar[bool] = False
    """Whether a past change is added to it, as to a rate. Otherwise it multiplies it."""

    id: str = field(compare=False)
    value: float = field(compare=False)

    def subject(self) -> Hashable:
        """What is quoted. Two ids for one subject, such as those of 1Y and 12M, are refused."""
        return self

    def check(self, as_of: int) -> None:
        """Refuse a value, or a date in the id, that cannot be right."""


def require_decimal(value: float, lowest: float = -1.0, limit: float = 1.0) -> float:
    """A rate from `lowest` up to, but not including, `limit`. A larger one is a percentage."""
    if abs(value) >= limit:
        raise Refusal(
            f"{value:g} looks like a percentage or basis points. Give a decimal under {limit:g}: "
            f"{value:g}% is {value / 100:g}"
        )
    if value < lowest:
        raise Refusal(f"is {value:g}, but must be at least {lowest:g}")
    return value


def require_price(value: float) -> float:
    """Refuse a price that is not positive, or is of an absurd size."""
    if not _SMALLEST_PRICE <= value <= _LARGEST_PRICE:
        raise Refusal(
            f"is {value:g}, but a price must be positive, "
            f"from {_SMALLEST_PRICE:g} to {_LARGEST_PRICE:g}"
        )
    return value


def require_future(end: Tenor | date, as_of: int) -> None:
    """Refuse a maturity or an expiry that is not after today, or is beyond the calendars."""
    day = day_number(end) if isinstance(end, date) else as_of + end.rough_days
    if day <= as_of:
        raise Refusal(f"its date, {end}, must be after as_of")
    if day > day_number(LAST_DATE):
        raise Refusal(f"ends after {LAST_DATE}, the last date that is supported")
