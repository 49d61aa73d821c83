"""Tenors, such as 3M and 10Y."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcrisk.dates.days import Days, add_months, day_number
from mcrisk.schema.errors import Refusal

TENOR_PATTERN = r"^([0-9]{1,5})([DWMYdwmy])$"
MAX_TENOR_YEARS = 100


class Tenor(NamedTuple):
    """A length of time in calendar months or in days. One of the two is 0, so 1Y equals 12M."""

    months: int
    days: int

    @property
    def rough_days(self) -> float:
        """Its length in days, with months of average length."""
        return self.months * 365.25 / 12 + self.days

    def __str__(self) -> str:
        if self.months:
            return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return f"{self.days}D" if self.days % 7 else f"{self.days // 7}W"


@lru_cache(maxsize=1024)  # a book repeats a few tenors many times
def parse_tenor(text: str) -> Tenor:
    """The tenor that a text such as `3M` or `5Y` spells."""
    match = re.fullmatch(TENOR_PATTERN, text)
    if match is None:
        raise Refusal(f"{text[:40]!r} is not a tenor: a count and D, W, M or Y, such as '5Y'")
    count = int(match[1])
    months, days = {"D": (0, 1), "W": (0, 7), "M": (1, 0), "Y": (12, 0)}[match[2].upper()]
    tenor = Tenor(count * months, count * days)
    if not 0 < tenor.rough_days <= MAX_TENOR_YEARS * 365.25:
        raise Refusal(f"the tenor {text} must be from a day to {MAX_TENOR_YEARS} years long")
    return tenor


def dates_after(starts: Days | int, ends: Sequence[Tenor | date]) -> Days:
    """Each end as a day number: a date as it is, and a tenor from its start, unadjusted."""
    parts = [(*end, 0) if isinstance(end, Tenor) else (0, 0, day_number(end)) for end in ends]
    months, days, given = np.array(parts, dtype=np.int64).reshape(-1, 3).T
    return np.where(months + days > 0, add_months(np.asarray(starts), months) + days, given)
