"""A price file's cells as dates and numbers."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import compress

import numpy as np

from mcrisk.files import limits
from mcrisk.files.dates import is_written_date, not_a_date, read_dates
from mcrisk.files.numbers import NOT_A_NUMBER, AmbiguousDecimalMark, find_decimal_mark, read_numbers
from mcrisk.files.options import DateOrder, DecimalMark
from mcrisk.files.table import Cell, cell_text, quoted
from mcrisk.files.timestamps import with_written_dates
from mcrisk.marketdata.histories.history import MAX_PRICES
from mcrisk.marketdata.histories.layout import Layout
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal

_YEARS_AHEAD = 10
"""A history's two-digit year is in the past, or at most this far ahead."""
_NO_PRICE = re.compile(
    r"#n/a.*|\$\$er.*|<na>|[-.:*_]+|n[./]?[acdv]\.?|k\.\s?a\.?|nil|missing|closed|(?:bank )?holiday"
    r"|no (?:data|value|trades?)(?: available)?|not available",
    re.IGNORECASE,
)
"""Vendors' marks for a missing price, beside those that any file may have."""
_MISSING_NUMBERS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_LOWEST_REAL_NUMBER = -90.0
"""Those stand for a missing value in a column whose other numbers are all above this."""
TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")


@dataclass(frozen=True)
class Column:
    """One column of the file, on its block's dates."""

    place: int
    block: int
    numbers: Floats
    """NaN where there is none."""
    fault: str | None
    """Where it first has text among its numbers. That matters only if the column is needed."""
    has_percent_signs: bool


def read_days(layout: Layout, order: DateOrder | None, warnings: list[str]) -> list[Integers]:
    """Each block's dates, as `date.toordinal` counts them. Equal cells are read once."""
    lines: dict[Cell, int] = {}
    for block in layout.blocks:
        cells = layout.cells(block, block.date_column)
        if not lines.keys() >= set(cells):
            for cell, line in zip(cells, layout.lines(block), strict=True):
                lines.setdefault(cell, line)
            limits.require_within(len(lines), limits.ROWS + limits.HEAD_ROWS, "dates", "split it")
    written = with_written_dates(list(lines), warnings)
    days = read_dates(written, [*lines.values()], order, years_ahead=_YEARS_AHEAD, is_series=True)
    ordinals = {}
    for (cell, line), day in zip(lines.items(), days, strict=True):
        if day is None:
            raise Refusal(f"line {line}: {not_a_date(cell, order)}")
        ordinals[cell] = day.toordinal()
    return [
        np.fromiter(map(ordinals.__getitem__, layout.cells(block, block.date_column)), np.int64)
        for block in layout.blocks
    ]


def decimal_mark(layout: Layout, warnings: list[str]) -> DecimalMark:
    """Prices that all look like 1.234 are taken to have decimals, with a warning. Beside a price
    such as 987 they may as well be thousands, and the file is refused."""
    places = [(b, column) for b in layout.blocks for column in b.columns if column != b.date_column]
    try:
        return find_decimal_mark((layout.cells(*place) for place in places), layout.table.separator)
    except AmbiguousDecimalMark as doubt:
        if "," in doubt.example or any(
            isinstance(cell, str) and len(cell) == 3 and cell.isdigit()
            for place in places
            for cell in layout.cells(*place)
        ):
            raise
        warnings.append(
            f"The point in {quoted(doubt.example)} was read as a decimal mark. If it separates "
            f"thousands, give decimal=comma."
        )
        return "point"


def read_columns(
    layout: Layout, headings: list[str], mark: DecimalMark, warnings: list[str]
) -> tuple[list[Column], list[int]]:
    """The columns that hold numbers, and the places of those that hold text or nothing."""
    columns, others, size = [], [], 0
    for index, block in enumerate(layout.blocks):
        for place in block.columns:
            if place == layout.blocks[0].date_column:
                continue
            cells, heading = layout.cells(block, place), headings[place]
            if place == block.date_column and not cell_text(cells[0]).isdigit():
                continue
            numbers = _read_prices(cells, mark)
            is_text = numbers == NOT_A_NUMBER
            if not np.isfinite(numbers).any() and _are_not_prices(cells, is_text.tolist()):
                others.append(place)
                continue
            fault = None
            if is_text.any():
                row = int(is_text.argmax())
                fault = (
                    f"line {layout.lines(block)[row]}, column {quoted(heading)}: "
                    f"{quoted(cells[row])} is not a number with a decimal {mark}"
                )
                numbers[is_text] = np.nan
            _blank_missing_numbers(numbers, heading, warnings)
            first = cell_text(cells[int(np.isfinite(numbers).argmax())])
            columns.append(Column(place, index, numbers, fault, first.endswith("%")))
            size += len(numbers)
            require_few_prices(size)
    return columns, others


def distinct_rows(
    days: Integers, tickers: Integers | int, columns: list[Column], duplicates: str | None
) -> Integers:
    """One row for each date of each ticker. `tickers` numbers the rows' tickers."""
    keys = days + tickers * date.max.toordinal()
    if duplicates == "last":
        return len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    _, rows, firsts = np.unique(keys, return_index=True, return_inverse=True)
    if duplicates is None and len(rows) < len(keys):
        for column in columns:
            own, first = column.numbers, column.numbers[rows[firsts]]
            for row in np.flatnonzero((own != first) & ~(np.isnan(own) & np.isnan(first))):
                raise Refusal(
                    f"{date.fromordinal(days[row])} is repeated with other prices; give "
                    "duplicates=first or last to say which of its rows counts, or ticker_column "
                    "if they are of different assets",
                    "duplicates",
                )
    return rows


def require_few_prices(count: int) -> None:
    """Refuse a history that would hold too many numbers."""
    limits.require_within(count, MAX_PRICES, "dates times assets", "split it")


def _read_prices(cells: list[Cell], mark: DecimalMark) -> Floats:
    """As `read_numbers`, with vendors' marks for a missing price."""
    numbers = read_numbers(cells, mark)
    texts = set(compress(cells, (numbers == NOT_A_NUMBER).tolist()))
    if marks := {text for text in texts if _NO_PRICE.fullmatch(cell_text(text))}:
        numbers[[cell in marks for cell in cells]] = np.nan
    return numbers


def _are_not_prices(cells: list[Cell], is_text: list[bool]) -> bool:
    """Of a column with no number: whether it holds words, dates or times, and not prices in a
    form that cannot be read."""
    texts = map(cell_text, compress(cells, is_text))
    example = next((text for text in texts if text[0].isdigit()), None)
    return example is None or is_written_date(example) or bool(TIME_OF_DAY.fullmatch(example))


def _blank_missing_numbers(numbers: Floats, heading: str, warnings: list[str]) -> None:
    is_low = numbers < _LOWEST_REAL_NUMBER
    if is_low.any() and np.isin(numbers[is_low], _MISSING_NUMBERS).all():
        warnings.append(
            f"Under {quoted(heading)}, {numbers[is_low][0]:g} was taken for a missing value."
        )
        numbers[is_low] = np.nan
