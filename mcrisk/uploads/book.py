"""An uploaded book, from a JSON list of trades or from a table with a row for each."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field, SkipValidation

from mcrisk.books.trades import TRADE_TYPES, check_trades
from mcrisk.files.json_file import is_json, read_json
from mcrisk.files.limits import FILLED_CELLS, require_within
from mcrisk.files.names import name_key
from mcrisk.files.numbers import is_missing
from mcrisk.files.options import DatedFileOptions
from mcrisk.files.reader import read_table
from mcrisk.files.table import Cell, Row, cell_at, cell_text, quoted
from mcrisk.schema import limits
from mcrisk.schema.base import nearest_name, quotable
from mcrisk.schema.errors import FieldError, Location, Refusal, RequestError, capped, field_error
from mcrisk.schema.record import Record
from mcrisk.uploads.table_parts import (
    TOO_MANY_CELLS,
    column_name,
    ignored_columns_warning,
    is_total,
    listed,
    skipped_lines_warning,
    title_and_unit,
    with_unit,
)
from mcrisk.uploads.trade_cells import CellReader, LinesByCell, Unreadable
from mcrisk.uploads.trade_fields import (
    FieldType,
    Path,
    field_names,
    find_field,
    keywords,
    standard_titles,
)

_FIELDS_IN_A_HEADER = 3
"""Every trade needs at least this many, and a title or a trade's row hardly names as many."""
_TRADE_FIELD = re.compile(r"trades\.(\d+)")


class StoredBook(Record):
    """A book as it is stored."""

    format: Literal[1] = 1
    trades: SkipValidation[list[Any]]
    """As a request would list them."""
    warnings: list[str] = []


class BookSummary(Record):
    """A stored book."""

    id: str = Field(description="A request names it as its `trades`.")
    trades: int
    """The number of trades."""
    warnings: list[str]
    """The columns and rows that were ignored."""

    @staticmethod
    def of(book_id: str, book: StoredBook) -> "BookSummary":
        return BookSummary(id=book_id, trades=len(book.trades), warnings=book.warnings)


def read_book(content: bytes, options: DatedFileOptions) -> StoredBook:
    """Read a book, and check its trades' fields. A `RequestError` lists each faulty trade."""
    try:
        if not is_json(content):
            rows = _TradeRows(content, options)
            return StoredBook(trades=rows.checked(), warnings=rows.warnings)
        trades = read_json(content, options)
        if isinstance(trades, dict) and trades.keys() == {"trades"}:
            trades = trades["trades"]
        if not isinstance(trades, list):
            raise Refusal("must be a list of trades")
    except Refusal as refusal:
        raise refusal.as_request_error() from None
    check_trades(trades)
    return StoredBook(trades=trades)


@dataclass(frozen=True)
class _Column:
    """A column as the trades of one type read it."""

    path: Path
    field: FieldType
    positions: list[int]
    """Of those trades in the book."""
    cells: Sequence[Cell]
    """One for each of those trades."""
    lines: LinesByCell


class _TradeRows:
    """A table read as a list of trades, with the line of each trade and of each fault."""

    def __init__(self, content: bytes, options: DatedFileOptions) -> None:
        self.warnings: list[str] = []
        self._table = read_table(content, options, _is_header, self.warnings)
        self._header, first = self._find_header()
        self._titles = standard_titles([title_and_unit(title)[0] for title in self._header])
        self._rows: list[int] = []
        """Each trade's row in the table."""
        self._trades: list[dict[str, Any]] = []
        self._ignored: list[str] = []
        """The columns that no type of trade has a field for."""
        self._faults: dict[Location, str] = {}

        columns = list(self._find_columns(self._find_trades(first)))
        _require_few_inner_values(columns)
        cells = [(column.field, column.lines) for column in columns]
        reader = CellReader(cells, options, self._table.separator)
        for column in sorted(columns, key=lambda column: len(column.path)):
            self._fill(column, reader)

    def checked(self) -> list[dict[str, Any]]:
        """The trades, or one error with the faults of the cells and of the trades, in row order."""
        errors = [
            field_error(("trades", *place), f"{self._name(place)}: {cause}")
            for place, cause in self._faults.items()
        ]
        try:
            check_trades(self._trades)
        except RequestError as refusal:
            known = {error.field for error in errors}
            errors += [  # not those that follow from an unreadable cell or row
                error
                for error in refusal.errors
                if error.field not in known and f"trades.{_position(error)}" not in known
            ]
        if errors:
            raise RequestError(capped([self._located(e) for e in sorted(errors, key=_position)]))
        return self._trades

    def _find_header(self) -> tuple[Row, int]:
        """The row at the top that names the most fields, and the index of the row below it."""
        head = self._table.head()
        header = max(head, key=_named_fields, default=[])
        if not _is_header(header):
            raise Refusal("has no header row that names the trades' fields, such as id and type")
        return header, head.index(header) + 1

    def _find_trades(self, first: int) -> dict[str, list[int]]:
        """Start a trade for each row that holds one. Gives their positions, by type."""
        for required in ("id", "type"):
            if required not in self._titles:
                raise Refusal(f"has no column {required!r}; every trade needs one")
        table, type_column = self._table, self._titles.index("type")
        cells, spellings = table.column(type_column), keywords(list(TRADE_TYPES))
        types = {cell: spellings.get(name_key(cell)) for cell in set(cells)}
        positions, skipped = defaultdict(list), []
        for row, cell in enumerate(cells[first:], first):
            trade_type, position = types[cell], len(self._trades)
            if not trade_type and self._is_a_note(table.row(row), cell):
                skipped.append(table.lines[row])
                continue
            self._rows.append(row)
            if trade_type:
                self._trades.append({})
                positions[trade_type].append(position)
            else:  # `check_trades` will refuse it by its id
                trade_id = cell_at(table.row(row), self._titles.index("id"))
                fields = {"id": cell_text(trade_id), "type": cell_text(cell)}
                self._trades.append({name: text for name, text in fields.items() if text})
            if table.separator and table.lengths[row] > len(self._header):
                self._faults[position,] = TOO_MANY_CELLS.format(table.separator)
        self.warnings += skipped_lines_warning(skipped, "trade")
        return positions

    def _is_a_note(self, row: Row, type_cell: Cell) -> bool:
        """Of a row with no known type: whether it is a heading, a total or the header again."""
        filled = [cell for cell in row if not is_missing(cell)]
        if len(filled) <= 1 or row == self._header:
            return True
        label = next((cell for cell in filled if is_total(cell)), None)
        return label is not None and type_cell in ("", label)

    def _find_columns(self, positions: dict[str, list[int]]) -> Iterator[_Column]:
        """Each column, for each type of trade that has its field. The others are warned of."""
        found: dict[Path, int] = {}
        rows = {name: [self._rows[at] for at in found_at] for name, found_at in positions.items()}
        line_numbers = {name: [self._table.lines[row] for row in rows[name]] for name in rows}
        for index in range(self._table.width):
            title = self._titles[index] if index < len(self._titles) else ""
            fields = {trade_type: find_field(trade_type, title) for trade_type in TRADE_TYPES}
            if not any(fields.values()):
                self._ignore(index, title)
                continue
            cells, without_field = with_unit(self._table.column(index), self._header[index]), []
            for trade_type, its_positions in positions.items():
                its_cells = [cells[row] for row in rows[trade_type]]
                lines = dict(zip(its_cells, line_numbers[trade_type], strict=True))
                if field := fields[trade_type]:
                    if found.setdefault(field[0], index) != index:
                        raise Refusal(f"has two columns for {'.'.join(field[0])!r}; delete one")
                    yield _Column(*field, its_positions, its_cells, lines)
                elif not all(map(is_missing, lines)):
                    without_field.append(trade_type)
            if without_field:
                self.warnings.append(
                    f"The column {quoted(self._header[index])} was ignored for these types of "
                    f"trade, which have no such field: {listed(without_field)}."
                )
        self.warnings += ignored_columns_warning(self._ignored)

    def _ignore(self, index: int, title: str) -> None:
        """Note a column that is no field, with the field that its title may misspell."""
        cells = self._table.column(index)
        if title or any(cells[row] for row in self._rows):
            is_worth_a_guess = title and len(self._ignored) < limits.ERRORS
            nearest = is_worth_a_guess and nearest_name(title.lower(), field_names().values())
            hint = f" (did you mean {nearest!r}?)" if nearest else ""
            self._ignored.append(column_name(cell_at(self._header, index), index) + hint)

    def _fill(self, column: _Column, reader: CellReader) -> None:
        """Set one field of the trades. Equal cells are read once, and share their value."""
        values = {cell: reader.value(column.field, cell) for cell in column.lines}
        *parents, name = column.path
        for position, cell in zip(column.positions, column.cells, strict=True):
            if (value := values[cell]) is None:
                continue
            if isinstance(value, Unreadable):
                if len(self._faults) <= limits.ERRORS:
                    self._faults[position, *column.path] = value.cause
                value = cell_text(cell)
            fields = self._trades[position]
            for parent in parents:  # copied, since a cell of JSON may have given it
                inner = fields.get(parent, {})
                if not isinstance(inner, dict):
                    self._faults[position, parent] = f"must be an object, to hold {name!r}"
                    inner = {}
                fields[parent] = dict(inner)
                fields = fields[parent]
            fields[name] = value

    def _name(self, place: Location) -> str:
        position = int(place[0])
        trade_id = self._trades[position].get("id")
        return f"trade {quotable(trade_id)!r}" if trade_id else f"trade number {position + 1}"

    def _located(self, error: FieldError) -> FieldError:
        """With its line. A missing field may be in a column whose title was not understood."""
        if (position := _position(error)) >= len(self._trades):
            return error
        message = f"line {self._table.lines[self._rows[position]]}: {error.message}"
        if message.endswith("is required") and self._ignored:
            message += f". These columns were ignored: {listed(self._ignored)}"
        return FieldError(error.field, message)


def _require_few_inner_values(columns: list[_Column]) -> None:
    """The items of lists and of JSON cost as much as cells do, and so have the same limit."""
    count = 0
    for column in columns:
        if column.field.items or column.field.is_object:
            texts = [cell for cell in column.cells if isinstance(cell, str)]
            count += sum(cell.count("|") for cell in texts)
            count += sum(cell.count(",") for cell in texts if cell.startswith(("[", "{")))
    require_within(count, FILLED_CELLS, "values in its lists and JSON cells", "split it")


def _position(error: FieldError) -> int:
    """Of the trade that an error is about. One about the whole book comes after all the others."""
    found = _TRADE_FIELD.match(error.field)
    return int(found[1]) if found else sys.maxsize


def _named_fields(row: Row) -> int:
    """How many different fields of trades a row names."""
    titles = standard_titles([cell for cell in row if isinstance(cell, str) and cell])
    return len(field_names().keys() & map(name_key, titles))


def _is_header(row: Row) -> bool:
    return len(row) >= _FIELDS_IN_A_HEADER and _named_fields(row) >= _FIELDS_IN_A_HEADER
