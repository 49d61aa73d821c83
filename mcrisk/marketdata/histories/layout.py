"""Where a history stands in a table: its header, its columns of dates, and the prices beside each.

Most files have one column of dates. A terminal's export has one for each ticker, since each market
has its own holidays.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import compress, islice, pairwise

from mcrisk.files import limits
from mcrisk.files.dates import is_written_date, not_a_date
from mcrisk.files.numbers import is_missing, is_number
from mcrisk.files.table import FAILED_FORMULAS, Cell, Row, Table, cell_at, cell_text, quoted
from mcrisk.files.timestamps import is_timestamp, timestamp_date
from mcrisk.marketdata.histories.fields import is_date_title, is_other_date_title
from mcrisk.schema.errors import Refusal

_SEARCHED_COLUMNS = 16
"""The dates are in one of this many first columns: a statistics office puts its codes first."""
_SAMPLE_CELLS = 100_000
"""Searched for the column of dates: 50 rows of the widest table."""
_TELLING_CELLS = 8
"""The first filled cells of a column, which show whether it holds dates."""
_LONGEST_STEP = 35
"""In days, between the dates of a monthly series."""
_CORPORATE_ACTION = re.compile(r"[\d.,:/]+ (?:dividend|stock splits?|capital gain)", re.IGNORECASE)
"""A web page's table has these on rows of their own."""
_NOT_DAYS = {
    "is a month; a history needs a day too, as in 2027-01-31": r"(?:19|20)\d\d[-/M]?[01]\d",
    "may be a day number with a separator; format the column as dates": r"[34]\d[,. ']\d{3}",
    "is a unix time that a spreadsheet has rounded; export the file again": r"\d[.,]\d+[eE]\+?\d+",
}


@dataclass(frozen=True)
class Block:
    """A column of dates, and the columns whose prices are on those dates."""

    date_column: int
    columns: range
    """With the column of dates among them."""
    is_dated: list[bool]
    """For each row of the table, whether it is a date's row of prices."""


@dataclass(frozen=True)
class Layout:
    """A table, divided into the rows above the prices and blocks of columns."""

    table: Table
    top_rows: list[Row]
    """Titles, notes and the header, which may have several rows."""
    blocks: list[Block]

    def cells(self, block: Block, column: int) -> list[Cell]:
        """A column's cell for each of the block's dates."""
        return list(compress(self.table.column(column), block.is_dated))

    def lines(self, block: Block) -> list[int]:
        """The line number of each of the block's dates."""
        return list(compress(self.table.lines, block.is_dated))


def is_price_row(row: Row) -> bool:
    """Whether a row has a date and a number, or is a header with dates across it."""
    start = row[:_SEARCHED_COLUMNS]
    dates = [cell for cell in start if _is_date(cell)]
    numbers = (cell for cell in start if cell != "" and is_number(cell))
    return len(dates) > 2 or (bool(dates) and len(set(numbers) | {dates[0]}) > 1)


def find_layout(table: Table, warnings: list[str]) -> Layout:
    """Titles, footers, comments and repeats of the header are passed over."""
    if len(table) < 2:
        raise Refusal("has no rows of prices under its header" if len(table) else "is empty")
    column = _fullest_date_column(table)
    if column is None:
        table = _with_dates_down(table)
        column = 0
    is_date = cache(_is_date)  # each date stands in many columns, or on many rows
    dated = list(compress(range(len(table)), map(is_date, table.column(column))))
    first = next((row for row in dated if _has_prices(table.row(row), column)), dated[0])
    while (
        first - 1 in dated[: limits.HEAD_ROWS] and len({*table.lengths[first - 1 : first + 1]}) == 1
    ):
        first -= 1  # a row of prices that cannot be read must not pass for a title
    top_rows = table.head(first)
    if first and _is_misdated(top_rows[-1], column):
        raise Refusal(f"line {table.lines[first - 1]}: {not_a_date(top_rows[-1][column], None)}")

    blocks = []
    for date_column, columns in _divide(table, top_rows, column).items():
        is_dated = [False] * first + list(map(is_date, table.column(date_column)[first:]))
        blocks.append(Block(date_column, columns, is_dated))
    layout = Layout(table, top_rows, blocks)
    _check_undated_rows(layout, warnings)
    if len(blocks) == 1:
        _leave_out_corporate_actions(layout, warnings)
    return layout


def _is_date(cell: Cell) -> bool:
    return is_written_date(cell) or is_timestamp(cell)


def _has_prices(row: Row, date_column: int) -> bool:
    """A title may hold a date too, but neither a price nor the mark of a missing one."""
    others = (cell for column, cell in enumerate(row) if column != date_column and cell != "")
    return any(is_number(cell) or is_missing(cell) for cell in others)


def _is_misdated(row: Row, date_column: int) -> bool:
    """Whether a row above the first date is one of prices, whose date cannot be read."""
    label = cell_text(cell_at(row, date_column))
    is_meant_as_date = any(map(str.isdigit, label)) or label in FAILED_FORMULAS
    return is_meant_as_date and len(row) > date_column + 1 and is_number(row[-1])


def _fullest_date_column(table: Table) -> int | None:
    """The column with the most dates. A number counts as one under a title that says so, or, if
    there are no other dates, in the first column."""
    sample = table.head(min(limits.HEAD_ROWS, _SAMPLE_CELLS // max(table.width, 1)))
    enough = max(2, len(sample) // 4)  # the rest may be titles
    counts: Counter[int] = Counter()
    titled: set[int] = set()
    for row in sample:
        for column, cell in enumerate(row):
            if is_written_date(cell) or (column in titled and is_timestamp(cell)):
                counts[column] += 1
            elif column < _SEARCHED_COLUMNS and is_date_title(cell):
                titled.add(column)
    for column, count in counts.most_common(1):
        if count >= enough:
            return column
    return 0 if sum(_is_date(row[0]) for row in sample) >= enough else None


def _with_dates_down(table: Table) -> Table:
    """A table with a date over each column and a ticker on each row, turned on its side."""
    head = table.head(min(limits.HEAD_ROWS, _SAMPLE_CELLS // max(table.width, 1)))
    for index, row in enumerate(head):
        if len(row) > 2 and all(map(is_written_date, row[1:])):
            columns = (table.column(column)[index:] for column in range(len(row)))
            return Table(enumerate(columns, 1), table.separator)
    for cause, pattern in _NOT_DAYS.items():
        for line, row in zip(table.lines, head, strict=False):
            if len(row) > 1 and re.fullmatch(pattern, cell_text(row[0])):
                raise Refusal(f"line {line}: {quoted(row[0])} {cause}")
    raise Refusal("has no column of dates; a price file has a date and some prices on each row")


def _divide(table: Table, top_rows: list[Row], fullest: int) -> dict[int, range]:
    """The columns of each block, by its column of dates."""
    samples = [
        list(islice((c for c in cells[len(top_rows) :] if not is_missing(c)), _TELLING_CELLS))
        for cells in map(table.column, range(table.width))
    ]

    def titles(column: int) -> list[Cell]:
        return [cell_at(row, column) for row in top_rows[-_TELLING_CELLS:]]

    def holds_dates(column: int) -> bool:
        cells = samples[column]
        if column == fullest or 2 * sum(map(is_written_date, cells)) > len(cells):
            return True
        if not cells or not all(map(is_timestamp, cells)):
            return False
        is_titled = any(map(is_date_title, titles(column)))
        return (is_titled or is_timestamp(samples[fullest][0])) and _are_steps_in_time(cells)

    def merit(column: int) -> tuple[bool, bool, bool]:
        is_other = any(map(is_other_date_title, [*filter(None, titles(column))][-1:]))
        cells = samples[column]
        return not is_other, len(set(cells)) > 1, is_written_date(cells[0])

    # Columns of dates with no number between them are one date in several forms, or other dates.
    runs: list[list[int]] = [[]]
    numeric = []
    for column in range(table.width):
        if holds_dates(column):
            runs[-1].append(column)
        elif any(map(is_number, samples[column])):
            numeric.append(column)
            runs += [[]] if runs[-1] else []
    dates = [max(run, key=merit) for run in runs if run]
    dates = [column for column in dates if all(merit(column)[:2])] or [max(dates, key=merit)]
    if not top_rows:  # nothing could name a second ticker
        dates = dates[:1]
    if numeric and numeric[-1] < dates[-1]:
        if numeric[0] < dates[0] and titles(dates[0])[-1:] == titles(dates[-1])[-1:]:
            edges = [0, *(column + 1 for column in dates[:-1]), table.width]  # prices come first
            return dict(zip(dates, (range(*pair) for pair in pairwise(edges)), strict=True))
        dates = dates[:-1] or dates
    if len(dates) > 1 and numeric[0] < dates[0]:
        title, *others = (titles(column)[-1] for column in numeric)
        if title and title in others:
            raise Refusal(f"column {numeric[0] + 1} has prices, but no column of dates of its own")
    edges = [0, *dates[1:], table.width]
    return dict(zip(dates, (range(*pair) for pair in pairwise(edges)), strict=True))


def _are_steps_in_time(cells: list[Cell]) -> bool:
    """Whether timestamps run one way, a few days at a time, as no prices or volumes do."""
    days = [day.toordinal() for day in map(timestamp_date, cells) if day]
    steps = [later - earlier for earlier, later in pairwise(days)]
    return any(all(0 < way * step <= _LONGEST_STEP for step in steps) for way in (1, -1))


def _check_undated_rows(layout: Layout, warnings: list[str]) -> None:
    """Refuse a row among the dated ones that has something but no date, and warn of a footer."""
    table, blocks = layout.table, layout.blocks
    is_dated = list(map(all, zip(*(block.is_dated for block in blocks), strict=True)))
    last = max(len(table) - 1 - block.is_dated[::-1].index(True) for block in blocks)
    for index in range(len(layout.top_rows), last + 1):
        if is_dated[index]:
            continue
        row = table.row(index)
        if row in layout.top_rows or cell_text(row[0]).startswith("# "):
            continue
        for block in blocks:
            cells = row[block.columns.start : block.columns.stop]
            if block.is_dated[index] or all(map(is_missing, cells)):
                continue
            cause = not_a_date(cell_at(row, block.date_column), None)
            if len(row) == 1 and table.row(index + 1) in layout.top_rows:
                cause = f"{quoted(row[0])} starts a second table; upload each as a file of its own"
            raise Refusal(f"line {table.lines[index]}: {cause}")
    if last < len(table) - 1:
        warnings.append(f"The rows after line {table.lines[last]} have no date, and were left out.")


def _leave_out_corporate_actions(layout: Layout, warnings: list[str]) -> None:
    """Take the rows such as "2027-01-15, 0.24 Dividend" from the dated ones."""
    table, (block,) = layout.table, layout.blocks
    column = block.date_column + 1
    rows = [
        row
        for row, (length, cell) in enumerate(zip(table.lengths, table.column(column), strict=True))
        if length == column + 1 and block.is_dated[row] and _CORPORATE_ACTION.match(str(cell))
    ]
    for row in rows:
        block.is_dated[row] = False
    if rows:
        warnings.append(
            f"{len(rows):,} rows announce a dividend or a split, the first on line "
            f"{table.lines[rows[0]]}, and were left out."
        )
