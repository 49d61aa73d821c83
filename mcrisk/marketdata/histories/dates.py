"""A column of dates, in the usual spellings. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta

from dateutil.parser import parserinfo

from mcrisk.schema.errors import Refusal

_TIME = r"(?:[T\s,]+\d{1,2}:\d\d.*)?"
_WEEKDAY = r"(?:[A-Za-z]+day,?\s+|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),?\s+)?"
_MONTH_NAME, _ORDINAL = "[A-Za-z]{3,9}", "(?:st|nd|rd|th)?"
_PARTS = re.compile(
    rf"'?{_WEEKDAY}(\d{{1,4}}|{_MONTH_NAME}){_ORDINAL}[-/.,\s年]+"
    rf"(\d{{1,2}}|{_MONTH_NAME}){_ORDINAL}[-/.,\s月]+"
    rf"(\d{{1,4}})[.日]?{_TIME}"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
_SERIAL = re.compile(r"[1-6]\d{4}(?:[.,]0+)?")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_MONTHS = parserinfo()
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
"""Where the year, the month and the day stand."""


def _text(cell: object) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _parts(cell: object) -> tuple[str, ...] | None:
    match = _PARTS.fullmatch(_text(cell)) or _COMPACT.fullmatch(_text(cell))
    if match is None or any(part.isalpha() and not _MONTHS.month(part) for part in match.groups()):
        return None
    return match.groups()


def is_spelt_date(cell: object) -> bool:
    return isinstance(cell, date) or _parts(cell) is not None


def looks_like_date(cell: object) -> bool:
    """Spreadsheets' day numbers count too."""
    return is_spelt_date(cell) or _SERIAL.fullmatch(_text(cell)) is not None


def _read(cell: object, order: str) -> date | None:
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    parts = _parts(cell)
    if parts is None:
        return _SPREADSHEET_EPOCH + timedelta(int(_text(cell)[:5]))
    if parts[0].isalpha():
        order = "month_first"
    elif len(parts[0]) == 4:
        order = "year_first"
    elif parts[1].isalpha() and order != "year_first":
        order = "day_first"
    year, month, day = (parts[place] for place in _ORDERS[order])
    try:
        # A two-digit year is the latest one that is not ten years ahead.
        latest = date.today().year + 10
        full_year = int(year) if len(year) > 2 else latest - (latest - int(year)) % 100
        return date(full_year, _MONTHS.month(month) or int(month), int(day))
    except ValueError:
        return None


def _in_order(days: list[date]) -> bool:
    return sorted(days) in (days, days[::-1])


def read_dates(cells: Sequence[object], lines: Sequence[int], order: str | None) -> list[date]:
    orders = [order] if order else ["day_first", "month_first"]
    readings = [[_read(cell, name) for cell in cells] for name in orders]
    valid = [[day for day in reading if day] for reading in readings if None not in reading]
    if order is None:
        # Two-digit years may stand first too. Only a reading whose dates run in order is believed.
        days = [day for cell in cells if (day := _read(cell, "year_first"))]
        if len(days) == len(cells) and _in_order(days):
            valid = [*filter(_in_order, valid), days] if days not in valid else valid
    if not valid:
        closest = min(readings, key=lambda reading: reading.count(None))
        place = closest.index(None)
        advice = "; if the year comes first, give date_order=year_first"
        hint = f" with {order}" if order else advice
        raise Refusal(f"line {lines[place]}: {_text(cells[place])[:40]!r} is not a date{hint}")
    for cell, line, first, second in zip(cells, lines, valid[0], valid[-1], strict=True):
        if first != second:
            raise Refusal(
                f"line {line}: {_text(cell)!r} may be {first} or {second}, and no other date "
                f"tells; give date_order=day_first, month_first or year_first",
                "date_order",
            )
    return valid[0]
