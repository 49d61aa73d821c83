"""Dates that are written as one number: unix times, and a spreadsheet's day numbers."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from mcrisk.files.dates import SPREADSHEET_EPOCH
from mcrisk.files.table import Cell

_UNIX_EPOCH = date(1970, 1, 1)
_SECONDS_A_DAY = 86_400
_UNIX_SECONDS = (1e8, 4.2e9)
"""From 1973 to 2103. No number falls in this range in two of the units."""
_UNITS_A_SECOND = (1, 1e3, 1e6, 1e9)
_DAY_NUMBERS = (10_000, 70_000)
"""From 1927 to 2091."""
_NUMBER = re.compile(r"\d{5,19}(?:[.,]\d{1,12})?|\d\.\d{9,18}[eE]\+?\d\d?")
"""With an exponent, it must have kept the seconds: 1.73638E+12 may be hours off."""
_FRIDAY, _SUNDAY = 4, 6
_TELLING_DATES = 10
"""Two weeks of trading days, in which a missing Friday is no holiday."""


def is_timestamp(cell: Cell) -> bool:
    """Whether the cell could be a day number, or a unix time in seconds down to nanoseconds."""
    return timestamp_date(cell) is not None


def timestamp_date(cell: Cell) -> date | None:
    """The date of a day number, or that of a unix time in UTC. None for any other cell."""
    number = _number(cell)
    if _DAY_NUMBERS[0] <= number < _DAY_NUMBERS[1]:
        return SPREADSHEET_EPOCH + timedelta(int(number))
    for units in _UNITS_A_SECOND:
        if _UNIX_SECONDS[0] <= number / units < _UNIX_SECONDS[1]:
            return _UNIX_EPOCH + timedelta(number / units // _SECONDS_A_DAY)
    return None


def with_written_dates(cells: Sequence[Cell], warnings: list[str]) -> list[Cell]:
    """The cells of a series, with each timestamp replaced by its ISO date.

    Midnight in Tokyo or Frankfurt is still the day before in UTC. Unix times that run from Sunday
    to Thursday are of that kind, unless they are at midnight in UTC too.
    """
    days = list(map(timestamp_date, cells))
    late = [
        day.weekday()
        for cell, day in zip(cells, days, strict=True)
        if day and _number(cell) >= _UNIX_SECONDS[0] and _is_after_noon(_number(cell))
    ]
    is_day_before = len(late) >= max(len(cells), _TELLING_DATES) and _FRIDAY not in late
    shift = timedelta(is_day_before and _SUNDAY in late)
    if shift:
        warnings.append(
            "In UTC the unix times run from Sunday to Thursday, so each was taken for the start "
            "of the next day. If the market trades on those days, write its dates as 2027-01-15."
        )
    return [str(day + shift) if day else cell for cell, day in zip(cells, days, strict=True)]


def _number(cell: Cell) -> float:
    if not isinstance(cell, str):
        return cell
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else 0.0


def _is_after_noon(unix_time: float) -> bool:
    seconds = next(unix_time / n for n in _UNITS_A_SECOND if unix_time / n < _UNIX_SECONDS[1])
    return seconds % _SECONDS_A_DAY >= _SECONDS_A_DAY / 2
