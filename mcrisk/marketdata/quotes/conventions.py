"""What a trade needs of a market to become cash flows: today's date, the indices and fixings."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.dates.calendars import Calendar
from mcrisk.dates.days import Days
from mcrisk.marketdata.quotes.indices import RateIndex
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import quotable, suggestion
from mcrisk.schema.errors import Refusal

_FX_SPOT_LAG = 2


@dataclass(frozen=True)
class Conventions:
    """Nothing here moves with today's quotes, so trades are resolved once for all scenarios."""

    as_of: int
    indices: Mapping[str, RateIndex]
    quoted_indices: set[str]
    """Those that have a curve."""
    fixings: Mapping[str, Mapping[int, float]]
    """By index and day."""
    currencies: list[str]
    """Every one that an index or a quote names, in alphabetical order."""
    equities: Mapping[str, tuple[int, str]]
    """Each equity's position and currency, by its name."""

    @cached_property
    def index_names(self) -> list[str]:
        return list(self.indices)

    def index(self, name: str) -> RateIndex:
        if name not in self.indices:
            raise unknown_index(name, self.indices)
        return self.indices[name]

    def overnight_index(self, currency: str) -> str:
        """The index that discounts a currency: its first overnight index that has quotes."""
        names = [
            name
            for name, index in self.indices.items()
            if index.currency == currency and index.tenor is None
        ]
        if not names:
            raise _no_overnight_index(currency)
        return next((name for name in names if name in self.quoted_indices), names[0])

    def fx_settlement(self, first: str, second: str) -> tuple[Calendar, Days]:
        """The business days of both currencies' overnight indices, and the pair's spot date."""
        one, other = (self.indices[self.overnight_index(c)].business_days for c in (first, second))
        calendar = one.joined(other)
        return calendar, calendar.advance(np.array([self.as_of]), _FX_SPOT_LAG)

    def currency_position(self, currency: str) -> int:
        position = bisect_left(self.currencies, currency)
        if self.currencies[position : position + 1] != [currency]:
            raise _no_overnight_index(currency)
        return position

    def fixings_on(self, index: str, days: Days) -> Floats:
        """NaN where the market has none."""
        known = self.fixings.get(index, {})
        return np.array([known.get(day, np.nan) for day in days.tolist()], dtype=np.float64)


def unknown_index(name: str, indices: Mapping[str, RateIndex]) -> Refusal:
    """The refusal of an index that the market lacks, with the nearest name."""
    return Refusal(
        f"unknown index {quotable(name)!r}; {suggestion(name.upper(), indices)} "
        f"(others can be defined in market.indices)"
    )


def _no_overnight_index(currency: str) -> Refusal:
    return Refusal(
        f"needs an overnight index for {currency}, which gives a currency its calendar and its "
        f"discount curve. Define one in market.indices"
    )
