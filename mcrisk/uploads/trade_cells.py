"""From the cells of a book's columns to JSON values: numbers, dates, keywords, lists and JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mcrisk.files.dates import looks_like_date, not_a_date, read_dates
from mcrisk.files.names import plain_text
from mcrisk.files.numbers import find_decimal_mark, is_missing, read_numbers
from mcrisk.files.options import DatedFileOptions
from mcrisk.files.table import FAILED_FORMULAS, Cell, quoted
from mcrisk.schema.decoding import decode_json
from mcrisk.schema.errors import RequestError
from mcrisk.uploads.trade_fields import FieldType

_YEARS_AHEAD = 70
"""A trade's two-digit year is at most this far ahead, and so at most 29 years back."""
_UNKNOWN_VALUES = ("#", "?", "nan")
"""Marks that start so say that a value is wanted but unknown, which a default would hide."""

LinesByCell = dict[Cell, int]
"""The different cells of a column, each with a line on which it stands."""


@dataclass(frozen=True)
class Unreadable:
    """Stands for the value of a cell that has none."""

    cause: str


class CellReader:
    """Reads the cells of all of a book's columns, with one decimal mark and one order of dates."""

    def __init__(
        self,
        columns: Sequence[tuple[FieldType, LinesByCell]],
        options: DatedFileOptions,
        separator: str | None,
    ) -> None:
        numbers: LinesByCell = {}
        dates: LinesByCell = {}
        for field, cells in columns:
            if field.is_number or field.is_date or field.items:
                _collect(field, cells, numbers, dates)
        texts = [cell for cell in numbers if isinstance(cell, str)]
        self._mark = options.decimal or find_decimal_mark([texts], separator)
        self._numbers = dict(zip(texts, read_numbers(texts, self._mark).tolist(), strict=True))
        self._order = options.date_order
        days = read_dates(list(dates), list(dates.values()), self._order, years_ahead=_YEARS_AHEAD)
        self._dates = dict(zip(dates, days, strict=True))

    def value(self, field: FieldType, cell: Cell) -> Any:
        """A cell's JSON value; None if the field is absent; or an `Unreadable`."""
        if isinstance(cell, str):
            if cell in FAILED_FORMULAS:
                return Unreadable(f"{quoted(cell)} is no value; mend the formula and save again")
            if _is_absent(field, cell):
                return None
            if _is_json(field, cell):
                return _json_value(cell)
        if field.items and _is_list(field, cell):
            items = [self._one_value(field.items, item) for item in _items(cell)]
            return next((item for item in items if isinstance(item, Unreadable)), items)
        return self._one_value(field, cell)

    def _one_value(self, field: FieldType, cell: Cell) -> Any:
        """A date, else a number, else a word: the first of these that the field takes."""
        if field.is_date and cell in self._dates:
            day = self._dates[cell]
            return day.isoformat() if day else Unreadable(not_a_date(cell, self._order))
        if field.is_number:
            number = self._numbers[cell] if isinstance(cell, str) else cell
            if math.isfinite(number):
                return int(number) if field.is_whole and number.is_integer() else number
        if (word := field.word(cell)) is not None:
            return word
        if field.keywords or field.patterns or not (field.is_number or field.is_date):
            return plain_text(cell)  # the trade's own check says what is expected
        if field.is_date:
            return Unreadable(not_a_date(cell, self._order))
        return Unreadable(f"{quoted(cell)} is not a number with a decimal {self._mark}")


def _collect(
    field: FieldType, cells: LinesByCell, numbers: LinesByCell, dates: LinesByCell
) -> None:
    """Add the cells, and the items of lists, to those that are to be read as numbers or dates."""
    for cell, line in cells.items():
        if isinstance(cell, str) and _is_json(field, cell):
            continue
        is_list = field.items and _is_list(field, cell)
        item_type = field.items if field.items and is_list else field
        for item in _items(cell) if is_list else (cell,):
            if item_type.is_date and looks_like_date(item):
                dates.setdefault(item, line)
            elif item_type.is_number:
                numbers.setdefault(item, line)


def _is_absent(field: FieldType, cell: str) -> bool:
    """A mark such as N/A leaves a field out, unless it may be a name, or is one of its keywords."""
    return not cell or (
        is_missing(cell) and not cell.lower().startswith(_UNKNOWN_VALUES) and not field.word(cell)
    )


def _is_json(field: FieldType, cell: str) -> bool:
    """A name may start with a bracket, so there it is JSON only if the field takes such JSON."""
    if cell.startswith(("[", "{")):
        return not field.is_text or bool(field.items or field.is_object)
    return len(cell) > 1 and cell[0] == cell[-1] == '"'


def _json_value(cell: str) -> Any:
    try:
        return decode_json(cell.encode())
    except RequestError as refusal:
        return Unreadable(f"{quoted(cell)} {refusal.errors[0].message}")


def _is_list(field: FieldType, cell: Cell) -> bool:
    """Of a field that takes a list. One item is a list too, if it cannot stand alone."""
    assert field.items is not None
    if (isinstance(cell, str) and "|" in cell) or not field.takes_one_value:
        return True
    return field.items.is_date and not field.is_date and looks_like_date(cell)


def _items(cell: Cell) -> list[Cell]:
    return (
        [item.strip() for item in cell.strip("|").split("|")] if isinstance(cell, str) else [cell]
    )
