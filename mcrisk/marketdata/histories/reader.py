"""From a price file to a history: finds the dates, the assets' names and the prices."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from itertools import compress

import numpy as np

from mcrisk.files import limits
from mcrisk.files.dates import is_written_date, looks_like_date, not_a_date, read_dates
from mcrisk.files.numbers import (
    NOT_A_NUMBER,
    AmbiguousDecimalMark,
    find_decimal_mark,
    is_number,
    read_numbers,
)
from mcrisk.files.options import DateOrder, DecimalMark
from mcrisk.files.reader import read_table
from mcrisk.files.table import Cell, Row, Table, cell_at, cell_text, quoted
from mcrisk.marketdata.histories.history import MAX_PRICES, History, ReadingOptions
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

_DATE_TITLE = re.compile("dat|day|time|fecha", re.IGNORECASE)
_LEADING_COLUMNS = 4
"""The dates are expected in one of this many first columns, after a ticker or a row number."""
_SAMPLE_CELLS = 100_000
"""Searched for the column of dates: 50 rows of the widest table."""
_YEARS_AHEAD = 10
"""A history's two-digit year is in the past, or at most this far ahead."""


@dataclass(frozen=True)
class _Layout:
    """Where a history stands in a table."""

    table: Table
    header: Row
    date_column: int
    is_dated: list[bool]
    """For each row of the table, whether it is a date's row of prices."""
    lines: list[int]
    """The line numbers of those rows."""

    @property
    def other_columns(self) -> list[int]:
        width = max(compress(self.table.lengths, self.is_dated))
        return [column for column in range(width) if column != self.date_column]

    def cells(self, column: int) -> list[Cell]:
        """A column's cell for each date."""
        return list(compress(self.table.column(column), self.is_dated))


def read_history(content: bytes, options: ReadingOptions) -> History:
    """Read a CSV, TSV or XLSX file with a column of dates and a named column for each asset."""
    warnings: list[str] = []
    try:
        layout = _find_layout(read_table(content, options, _has_a_date, warnings), warnings)
        dates = _dates(layout, options.date_order)
        mark = options.decimal or _decimal_mark(layout, warnings)
        names, prices = _prices(layout, mark, warnings)
        dates, prices = _sorted_by_date(dates, prices, options.duplicates, warnings)
    except Refusal as refusal:
        raise refusal.as_request_error() from None
    return History(names=names, dates=dates, prices=prices, warnings=warnings)


def _has_a_date(row: Row) -> bool:
    return len(row) > 1 and any(map(looks_like_date, row[:_LEADING_COLUMNS]))


def _find_date_column(table: Table) -> int:
    """The column with the most written dates; failing that, a first column of day numbers."""
    sample = table.head(min(limits.HEAD_ROWS, _SAMPLE_CELLS // max(table.width, 1)))
    enough = max(2, len(sample) // 4)  # the rest may be titles
    counts = Counter(i for row in sample for i, cell in enumerate(row) if is_written_date(cell))
    for column, count in counts.most_common(1):
        if count >= enough:
            return column
    if sum(looks_like_date(row[0]) for row in sample) >= enough:
        return 0
    raise Refusal("has no column of dates; a price file has a date and some prices on each row")


def _find_header(table: Table, first_dated: int, date_column: int) -> Row:
    """Of the rows above the data, such as names and then units, the one with the most different
    cells. On a tie it is the one that calls the dates so, and then the lowest."""

    def merit(index: int) -> tuple[int, bool, int]:
        row = table.row(index)
        names_dates = bool(_DATE_TITLE.search(cell_text(cell_at(row, date_column))))
        return len(set(row) - {""}), names_dates, index

    above = [index for index in range(first_dated) if table.lengths[index] > 1]
    if not above:
        raise Refusal("has no header row that names the columns; add one")
    index = max(above, key=merit)
    header = table.row(index)
    title = cell_at(header, date_column)
    if any(map(str.isdigit, cell_text(title))) and is_number(header[-1]):  # it is a row of prices
        raise Refusal(f"line {table.lines[index]}: {not_a_date(title, None)}")
    return header


def _find_layout(table: Table, warnings: list[str]) -> _Layout:
    """Titles, footers, comments and repeats of the header are passed over."""
    column = _find_date_column(table)
    cells = table.column(column)
    is_dated = [looks_like_date(cell) for cell in cells]
    dated = list(compress(range(len(table)), is_dated))
    # A title may hold a date too, but no price.
    first, last = next((i for i in dated if table.lengths[i] > 1), dated[0]), dated[-1]
    is_dated[:first] = [False] * first
    header = _find_header(table, first, column)
    for index in range(first, last):
        if not is_dated[index]:
            row = table.row(index)
            if row != header and not cell_text(row[0]).startswith("# "):
                raise Refusal(f"line {table.lines[index]}: {not_a_date(cells[index], None)}")
    if last < len(table) - 1:
        warnings.append(f"The rows after line {table.lines[last]} have no date, and were left out.")
    return _Layout(table, header, column, is_dated, list(compress(table.lines, is_dated)))


def _dates(layout: _Layout, order: DateOrder | None) -> list[date]:
    cells = layout.cells(layout.date_column)
    days = read_dates(cells, layout.lines, order, years_ahead=_YEARS_AHEAD, is_series=True)
    if None in days:
        place = days.index(None)
        raise Refusal(f"line {layout.lines[place]}: {not_a_date(cells[place], order)}")
    return list(filter(None, days))


def _decimal_mark(layout: _Layout, warnings: list[str]) -> DecimalMark:
    """Prices that all look like 1.234 are taken to have decimals, with a warning. Beside a price
    such as 987 they may as well be thousands, and the file is refused."""
    try:
        return find_decimal_mark(map(layout.cells, layout.other_columns), layout.table.separator)
    except AmbiguousDecimalMark as doubt:
        if "," in doubt.example or any(
            isinstance(cell, str) and len(cell) == 3 and cell.isdigit()
            for column in layout.other_columns
            for cell in layout.cells(column)
        ):
            raise
        warnings.append(
            f"The point in {quoted(doubt.example)} was read as a decimal mark. If it separates "
            f"thousands, give decimal=comma."
        )
        return "point"


def _prices(layout: _Layout, mark: DecimalMark, warnings: list[str]) -> tuple[list[str], Floats]:
    """The assets' names, and their prices `[row, asset]`. A column of text is left out."""
    found: dict[str, Floats] = {}
    for column in layout.other_columns:
        name = " ".join(cell_text(cell_at(layout.header, column)).split())
        cells = layout.cells(column)
        numbers = read_numbers(cells, mark)
        is_given, is_text = ~np.isnan(numbers), numbers == NOT_A_NUMBER
        if not name and (not is_given.any() or column < layout.date_column):  # or row numbers
            continue
        given = compress(cells, is_given.tolist())
        if (is_given == is_text).all() and not any(str(cell)[0].isdigit() for cell in given):
            warnings.append(f"The column {quoted(name)} holds no prices, and was left out.")
            continue
        if is_text.any():
            place = int(is_text.argmax())
            raise Refusal(
                f"line {layout.lines[place]}, column {quoted(name)}: {quoted(cells[place])} is "
                f"not a number with a decimal {mark}"
            )
        if not name:
            raise Refusal(
                f"line {layout.lines[is_given.argmax()]} has a price in column {column + 1}, "
                f"which has no name; is a separator unquoted?"
            )
        if name in found:
            raise Refusal(f"two columns are named {quoted(name)}; rename one")
        found[name] = numbers
        size = len(found) * len(cells)
        limits.require_within(size, MAX_PRICES, "dates times assets", "split it")
    if not found:
        raise Refusal("has no column of prices")
    return list(found), np.stack(list(found.values()), axis=1)


def _sorted_by_date(
    dates: list[date], prices: Floats, duplicates: str | None, warnings: list[str]
) -> tuple[list[date], Floats]:
    """Oldest first, with one row for each date."""
    rows: dict[date, int] = {}
    for row, day in enumerate(dates):
        if duplicates is None and day in rows and _differ(prices[row], prices[rows[day]]):
            raise Refusal(
                f"{day} is repeated with other prices; give duplicates=first or last", "duplicates"
            )
        if day not in rows or duplicates == "last":
            rows[day] = row
    if len(rows) < len(dates):
        warnings.append(f"{len(dates) - len(rows):,} rows repeat a date, and were left out.")
    ordered = sorted(rows)
    return ordered, prices[[rows[day] for day in ordered]]


def _differ(prices: Floats, others: Floats) -> bool:
    is_identical = prices.tobytes() == others.tobytes()  # the usual case, and far quicker
    return not (is_identical or np.array_equal(prices, others, equal_nan=True))
