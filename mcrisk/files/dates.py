"""Dates in the usual spellings. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from mcrisk.files.months import month_number
from mcrisk.files.options import DateOrder
from mcrisk.files.table import Cell, cell_text, quoted
from mcrisk.schema.errors import Refusal

SPREADSHEET_EPOCH = date(1899, 12, 30)
"""Day 0 of a spreadsheet's day numbers."""

_TIME = r"(?:[T\s,]+\d{1,2}(?::\d\d|\.\d\d\.\d\d).*)?"
_WEEKDAY = r"(?:[A-Za-z]+day,?\s+|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),?\s+)?"
_MONTH_NAME, _ORDINAL = r"[^\W\d_]{3,10}", "(?:st|nd|rd|th|er| de)?"
_SEPARATED = re.compile(
    rf"'?{_WEEKDAY}(\d{{1,4}}|{_MONTH_NAME}){_ORDINAL}[-/.,\s年년]+"
    rf"(\d{{1,2}}|{_MONTH_NAME}){_ORDINAL}[-/.,\s月월]+"
    rf"(\d{{1,4}})[.日일]?{_TIME}"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\.0|[T\s;-]+\d\d:?\d\d.*)?"
    r"|(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)"
)
"""Such as 20270115, with or without a time, and 15JAN2027."""
_DAY_NUMBER = re.compile(r"[1-6]\d{4}(?:[.,]0+)?")
"""A spreadsheet's, from 1927 to 2091."""
_LONGEST_DATE = 100
"""In characters, with room for a weekday, a time and a time zone's name."""
_PLACES: dict[DateOrder, tuple[int, int, int]] = {
    "day_first": (2, 1, 0),
    "month_first": (2, 0, 1),
    "year_first": (0, 1, 2),
}
"""Where the year, the month and the day stand."""

_Parts = tuple[str, ...]


def is_written_date(cell: Cell) -> bool:
    """Whether the cell has a day, a month and a year."""
    return _parts(cell) is not None


def looks_like_date(cell: Cell) -> bool:
    """Whether the cell is a written date, or could be a spreadsheet's day number."""
    return is_written_date(cell) or _DAY_NUMBER.fullmatch(cell_text(cell)) is not None


def read_dates(
    cells: Sequence[Cell],
    lines: Sequence[int],
    order: DateOrder | None,
    *,
    years_ahead: int,
    is_series: bool = False,
) -> list[date | None]:
    """The date in each cell, or None where there is none. `lines` locate the cells, for a message.

    Without `order`, the cells must tell it: 13/01/2027 makes them all day first. If two orders fit
    them all and give different dates, that is a `Refusal`. A two-digit year is the latest that is
    at most `years_ahead` from now. In a series, such as a history, the order of the rows tells too.
    """
    latest_year, parts = date.today().year + years_ahead, [_parts(cell) for cell in cells]

    def reading(order: DateOrder) -> list[date | None]:
        return [
            _from_parts(its_parts, order, latest_year) if its_parts else _from_day_number(cell)
            for cell, its_parts in zip(cells, parts, strict=True)
        ]

    doubtful = [each for each in parts if each and not each[0].isalpha() and len(each[0]) < 4]
    if order or not doubtful:
        return reading(order or "day_first")
    readings = [reading("day_first"), reading("month_first")]
    # A two-digit year may stand first, but 15-Jan-27 is how a spreadsheet writes the 15th.
    short = [each for each in doubtful if len(each[2]) <= 2]
    if len(short) == len(doubtful) and (is_series or not any(each[1].isalpha() for each in short)):
        year_first = reading("year_first")
        if is_series and _is_sorted(year_first):
            readings = [*filter(_is_sorted, readings), year_first]
        elif is_series and _span(year_first) < min(map(_span, readings)):
            readings.append(year_first)  # rows that are in no order, as those of several tickers
        elif not is_series and any(None not in days for days in readings):
            readings.append(year_first)  # it casts doubt, but must not excuse a typo like 31/02/27
    complete = [days for days in readings if None not in days]
    if not complete:
        return min(readings, key=lambda days: days.count(None))
    for cell, line, first, *others in zip(cells, lines, *complete, strict=True):
        for other in others:
            if other != first:
                raise Refusal(
                    f"line {line}: {quoted(cell)} may be {first} or {other}, and no other date "
                    f"tells; give date_order=day_first, month_first or year_first",
                    "date_order",
                )
    return complete[0]


def not_a_date(cell: Cell, order: DateOrder | None) -> str:
    """What to tell the user of a cell in which `read_dates` found no date."""
    if order and is_written_date(cell):
        return f"{quoted(cell)} is not a date with date_order={order}"
    if is_written_date(cell):
        return (
            f"{quoted(cell)} is not a date, or is not in the order of the file's other dates; "
            f"if the year comes first, give date_order=year_first"
        )
    return f"{quoted(cell)} is not a date; write it as 2027-01-15"


def _parts(cell: Cell) -> _Parts | None:
    """A written date's three parts, in the order in which they stand."""
    text = cell_text(cell)
    if len(text) > _LONGEST_DATE:
        return None
    if match := _SEPARATED.fullmatch(text) or _COMPACT.fullmatch(text):
        parts = tuple(filter(None, match.groups()))
        if all(month_number(part) for part in parts if part.isalpha()):
            return parts
    return None


def _from_parts(parts: _Parts, order: DateOrder, latest_year: int) -> date | None:
    """The date, or None if there is none such. A month's name or a full year fixes the order."""
    if parts[0].isalpha():
        order = "month_first"
    elif len(parts[0]) == 4:
        order = "year_first"
    elif parts[1].isalpha() and (order != "year_first" or len(parts[2]) == 4):
        order = "day_first"
    year, month, day = map(parts.__getitem__, _PLACES[order])
    try:
        full_year = int(year) if len(year) > 2 else latest_year - (latest_year - int(year)) % 100
        return date(full_year, month_number(month) if month.isalpha() else int(month), int(day))
    except ValueError:
        return None


def _from_day_number(cell: Cell) -> date | None:
    text = cell_text(cell)
    return SPREADSHEET_EPOCH + timedelta(int(text[:5])) if _DAY_NUMBER.fullmatch(text) else None


def _span(days: list[date | None]) -> timedelta:
    """From the earliest to the latest. It is endless unless all are dates."""
    known = list(filter(None, days))
    return max(known) - min(known) if len(known) == len(days) else timedelta.max


def _is_sorted(days: list[date | None]) -> bool:
    """Whether all are dates, and run oldest first or newest first."""
    return sorted(filter(None, days)) in (days, days[::-1])
