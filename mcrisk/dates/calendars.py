"""Business-day calendars. The holidays are QuantLib's, and the arithmetic is NumPy's."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from mcrisk.dates.days import Days, day_numbers, month_ends
from mcrisk.schema.base import suggestion
from mcrisk.schema.errors import Refusal

_Roll = Literal["following", "preceding", "modifiedfollowing"]

_UNITED_STATES_MARKETS = {
    "SOFR": "SOFR",
    "UnitedStates": "Settlement",
    "USGovernmentBond": "GovernmentBond",
    "FederalReserve": "FederalReserve",
    "NYSE": "NYSE",
}
CALENDAR_NAMES = (
    *_UNITED_STATES_MARKETS,
    *("TARGET", "UnitedKingdom", "Switzerland", "Japan", "Australia", "Brazil", "Canada", "Chile"),
    *("China", "CzechRepublic", "Denmark", "HongKong", "Hungary", "Iceland", "India", "Indonesia"),
    *("Mexico", "NewZealand", "Norway", "Poland", "Romania", "Singapore", "SouthAfrica"),
    *("SouthKorea", "Sweden", "Taiwan", "Thailand", "Turkey", "WeekendsOnly"),
)
"""QuantLib's names. Every one of them closes on Saturday and Sunday."""

_FIRST_DAY, _END_DAY = np.array(["1901-01-01", "2199-12-30"], "datetime64[D]").astype(int).tolist()
"""The range over which QuantLib knows holidays."""


@dataclass(frozen=True)
class Calendar:
    """The days on which all of some financial centres are open."""

    centres: frozenset[str]

    @staticmethod
    def named(text: str) -> "Calendar":
        """From a name in any letter case, such as `United Kingdom`, or several joined by `+`."""
        known = {name.lower(): name for name in CALENDAR_NAMES}
        centres = []
        for name in text.split("+"):
            if (folded := re.sub(r"[ _-]", "", name.lower())) not in known:
                raise Refusal(f"unknown calendar {name[:40]!r}; {suggestion(name, CALENDAR_NAMES)}")
            centres.append(known[folded])
        return Calendar(frozenset(centres))

    def joined(self, other: "Calendar") -> "Calendar":
        return Calendar(self.centres | other.centres)

    def following(self, days: Days) -> Days:
        """Each date if it is a business day, else the next one."""
        return _offsets(self.centres, 0, "following")[days - _FIRST_DAY]

    def modified_following(self, days: Days) -> Days:
        """As `following`, but the business day before if the next one is in another month."""
        return _offsets(self.centres, 0, "modifiedfollowing")[days - _FIRST_DAY]

    def advance(self, days: Days, count: int) -> Days:
        """The `count`-th business day after each date, or before it if `count` is negative."""
        roll: _Roll = "preceding" if count > 0 else "following"
        return _offsets(self.centres, count, roll)[days - _FIRST_DAY]

    def last_business_days(self, days: Days) -> Days:
        """The last business day of each date's month."""
        return self.modified_following(month_ends(days))

    def business_days(self, first: int, end: int) -> Days:
        """Those from `first` up to, but not including, `end`."""
        days = np.arange(first, end)
        return days[self.following(days) == days]


@cache
def _holidays(centre: str) -> Days:
    import QuantLib  # a tenth of a second and 40 MB, which only dated trades need

    if centre in _UNITED_STATES_MARKETS:
        market = getattr(QuantLib.UnitedStates, _UNITED_STATES_MARKETS[centre])
        calendar = QuantLib.UnitedStates(market)
    else:
        calendar = getattr(QuantLib, centre)()
    holidays = calendar.holidayList(QuantLib.Date(1, 1, 1901), QuantLib.Date(30, 12, 2199))
    return day_numbers(holiday.to_date() for holiday in holidays)


@lru_cache(maxsize=48)  # 0.9 MB each
def _offsets(centres: frozenset[str], count: int, roll: _Roll) -> Days:
    """`np.busday_offset` of every day in range. A book then costs one look-up for each date."""
    holidays = np.concatenate([_holidays(centre) for centre in centres]).astype("datetime64[D]")
    days = np.arange(_FIRST_DAY, _END_DAY).astype("datetime64[D]")
    return np.busday_offset(days, count, roll, holidays=holidays).astype(np.int64)
