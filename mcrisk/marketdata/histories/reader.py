"""From rows of cells to a history: finds the dates, the names and the prices."""

import re
from collections import Counter
from datetime import date

import numpy as np

from mcrisk.marketdata.histories.dates import is_spelt_date, looks_like_date, read_dates
from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.numbers import decimal_mark, is_gap, read_number
from mcrisk.marketdata.histories.tables import Cell, Table, read_table
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal, RequestError
from mcrisk.schema.request import field_error

_DATE_TITLE = re.compile("dat|day|time|fecha", re.IGNORECASE)


def read_history(content: bytes, options: ReadingOptions) -> History:
    """Read a CSV, TSV or XLSX file with a column of dates and a named column for each asset."""
    warnings: list[str] = []
    try:
        table = read_table(content, options, warnings)
        column = _date_column(table)
        header, lines = _layout(table, column, warnings)
        rows = [table[line - 1] for line in lines]
        dates = read_dates([row[column] for row in rows], lines, options.date_order)
        names, prices = _prices(header, rows, lines, column, options.decimal, warnings)
        dates, prices = _in_order(dates, prices, options.duplicates, warnings)
    except Refusal as refusal:
        raise RequestError([field_error(refusal.location, str(refusal))]) from None
    return History(names=names, dates=dates, prices=prices, warnings=warnings)


def _date_column(table: Table) -> int:
    sample = [row for row in table if row][:200]
    for is_date in (is_spelt_date, looks_like_date):
        counts = Counter(
            i
            for row in sample
            for i, cell in enumerate(row)
            if is_date(cell) and (i == 0 or is_spelt_date(cell))
        )
        for column, count in counts.most_common(1):
            if count >= max(2, len(sample) // 4):
                return column
    raise Refusal("has no column of dates; a price file has a date and some prices on each row")


def _cell_at(row: list[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def _header(rows: Table, date_column: int) -> list[Cell]:
    """Of several rows, such as names and then units, the one that tells most columns apart."""

    def merit(row: list[Cell]) -> tuple[int, bool]:
        return len(set(row) - {""}), bool(_DATE_TITLE.search(repr(_cell_at(row, date_column))))

    return max(reversed(rows), key=merit)


def _layout(table: Table, column: int, warnings: list[str]) -> tuple[list[Cell], list[int]]:
    """The header, and the line numbers of the dated rows. Titles and footers are passed over."""
    filled = [line for line, row in enumerate(table, 1) if row]
    dated = {line for line in filled if looks_like_date(_cell_at(table[line - 1], column))}
    # A title may hold a date too, but no price.
    first = min((line for line in dated if len(table[line - 1]) > 1), default=min(dated))
    above = [table[line - 1] for line in filled if line < first and len(table[line - 1]) > 1]
    if not above:
        raise Refusal("has no header row that names the columns")
    header, last = _header(above, column), max(dated)
    title = str(_cell_at(header, column))
    if any(map(str.isdigit, title)) and read_number(header[-1], "point") is not None:
        raise Refusal(f"line {table.index(header) + 1}: {title[:40]!r} is not a date")
    for line in filled:
        row = table[line - 1]
        is_passed_over = row == header or str(row[0]).startswith("# ")
        if first < line < last and line not in dated and not is_passed_over:
            raise Refusal(f"line {line}: {str(_cell_at(row, column))[:40]!r} is not a date")
    if filled[-1] > last:
        warnings.append(f"The rows after line {last} have no date, and were left out.")
    return header, sorted(line for line in dated if line >= first)


def _prices(
    header: list[Cell],
    rows: Table,
    lines: list[int],
    date_column: int,
    decimal: str | None,
    warnings: list[str],
) -> tuple[list[str], Floats]:
    columns = [c for c in range(max(map(len, rows))) if c != date_column]
    mark = decimal or decimal_mark(row[c] for row in rows for c in columns if c < len(row))
    found: dict[str, list[float | None]] = {}
    for column in columns:
        title = _cell_at(header, column)
        name = " ".join((f"{title:.15g}" if isinstance(title, float) else str(title)).split())
        cells = [_cell_at(row, column) for row in rows]
        numbers = [read_number(cell, mark) for cell in cells]
        given = [i for i, cell in enumerate(cells) if not is_gap(cell)]
        if not name and (not given or column < date_column):  # nothing, or row numbers
            continue
        if all(numbers[i] is None and not any(map(str.isdigit, str(cells[i])[:1])) for i in given):
            warnings.append(f"The column {name[:40]!r} holds no prices, and was left out.")
            continue
        if None in numbers:
            place = numbers.index(None)
            raise Refusal(
                f"line {lines[place]}, column {name[:40]!r}: {str(cells[place])[:40]!r} is not "
                f"a number with a decimal {mark}"
            )
        if not name:
            raise Refusal(
                f"line {lines[given[0]]} has a price in column {column + 1}, which has no "
                f"name; is a separator unquoted?"
            )
        if name in found:
            raise Refusal(f"two columns are named {name[:40]!r}")
        found[name] = numbers
    if not found:
        raise Refusal("has no column of prices")
    return list(found), np.array(list(found.values()), dtype=np.float64).T


def _in_order(
    dates: list[date], prices: Floats, duplicates: str | None, warnings: list[str]
) -> tuple[list[date], Floats]:
    rows: dict[date, int] = {}
    for row, day in enumerate(dates):
        differs = day in rows and not np.array_equal(prices[row], prices[rows[day]], equal_nan=True)
        if differs and duplicates is None:
            raise Refusal(
                f"{day} is repeated with other prices; give duplicates=first or last", "duplicates"
            )
        if day not in rows or duplicates == "last":
            rows[day] = row
    if len(rows) < len(dates):
        warnings.append(f"{len(dates) - len(rows):,} rows repeat a date, and were left out.")
    ordered = sorted(rows)
    return ordered, prices[[rows[day] for day in ordered]]
