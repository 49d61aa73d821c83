"""Interest rate indices, with the terms of the standard swap on each."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from mcrisk.dates.calendars import Calendar
from mcrisk.dates.day_counts import DayCount
from mcrisk.dates.days import Days
from mcrisk.dates.fields import TenorField
from mcrisk.schema.base import Spec
from mcrisk.schema.fields import WHOLE


def _require_known_calendar(name: str) -> str:
    Calendar.named(name)
    return name


Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
Lag = Annotated[int, Field(ge=0, le=30), WHOLE]


class RateIndex(Spec):
    """An overnight or term rate, and the terms of the standard swap that is quoted on it."""

    currency: Currency
    """Three capital letters, such as `CAD`."""
    calendar: Annotated[str, Field(max_length=100), AfterValidator(_require_known_calendar)]
    """Such as `Canada` or `TARGET`, or several joined by `+`."""
    day_count: Literal["Act/360", "Act/365F"]
    """How the rate itself accrues."""
    spot_lag: Lag
    """Business days from a trade, or a term rate's fixing, to the start of accrual."""
    payment_lag: Lag
    """Business days from a period's end to its payment."""
    fixed_frequency: TenorField
    """The length of the standard swap's fixed periods, such as `1Y`."""
    fixed_day_count: DayCount
    """How the standard swap's fixed rate accrues."""
    tenor: TenorField | None = None
    """A term rate's length, such as `3M`. An overnight index has none."""

    @property
    def business_days(self) -> Calendar:
        return Calendar.named(self.calendar)

    def spot_date(self, as_of: int) -> int:
        """When a swap traded today starts."""
        return int(self.spot_dates(np.array(as_of)))

    def spot_dates(self, days: Days) -> Days:
        """When a swap traded on each day starts. On a holiday, a term rate waits for its next
        fixing."""
        calendar = self.business_days
        return calendar.advance(calendar.following(days) if self.tenor else days, self.spot_lag)


def _standard(*row: Any) -> RateIndex:
    names = ("currency", "calendar", "day_count", "spot_lag", "payment_lag", "fixed_day_count")
    terms = dict(zip((*names, "tenor"), row, strict=True))
    return RateIndex.model_validate(terms | {"fixed_frequency": "1Y"})


STANDARD_INDICES = {
    "USD-SOFR": _standard("USD", "SOFR", "Act/360", 2, 2, "Act/360", None),
    "EUR-ESTR": _standard("EUR", "TARGET", "Act/360", 2, 1, "Act/360", None),
    "GBP-SONIA": _standard("GBP", "UnitedKingdom", "Act/365F", 0, 0, "Act/365F", None),
    "CHF-SARON": _standard("CHF", "Switzerland", "Act/360", 2, 2, "Act/360", None),
    "JPY-TONA": _standard("JPY", "Japan", "Act/365F", 2, 2, "Act/365F", None),
    "EUR-EURIBOR-3M": _standard("EUR", "TARGET", "Act/360", 2, 0, "30E/360", "3M"),
    "EUR-EURIBOR-6M": _standard("EUR", "TARGET", "Act/360", 2, 0, "30E/360", "6M"),
}
