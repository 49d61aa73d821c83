"""An uploaded market, from JSON or from a table of quote ids and values."""

import math
import re
from collections import Counter
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mcrisk.files.json_file import is_json, read_json
from mcrisk.files.names import name_key, plain_text
from mcrisk.files.numbers import find_decimal_mark, is_missing, is_number, read_numbers
from mcrisk.files.options import FileOptions
from mcrisk.files.reader import read_table
from mcrisk.files.table import Cell, Row, Table, cell_at, quoted
from mcrisk.marketdata.quotes.ids import QUOTE_TYPES, canonical_id
from mcrisk.marketdata.quotes.summary import CurvePillars, MarketDescription, describe_market
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import FieldError, Refusal, RequestError, capped
from mcrisk.schema.fields import parse_date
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

_PREFIXES = {form.partition("/")[0] for quote_type in QUOTE_TYPES for form in quote_type.forms}
_QUOTE_ID = re.compile(rf"(?:{'|'.join(sorted(_PREFIXES))})\s*/", re.IGNORECASE)
"""The start of one. The rest is checked with the market."""
_VALUE_TITLES = ("value", "quote", "mid", "price", "rate", "level", "last", "close")
"""Of several columns of numbers, the quotes are in the one with the first of these titles."""


class MarketOptions(FileOptions):
    """How to read a market's file."""

    as_of: Annotated[date, BeforeValidator(parse_date)] | None = None
    """The date of the quotes, such as 2026-12-21. A CSV or XLSX file needs it."""


class StoredMarket(Record):
    """A market as it is stored."""

    format: Literal[1] = 1
    market: dict[str, Any]
    """As a request would give it."""
    curves: dict[str, CurvePillars]
    warnings: list[str]


class MarketSummary(Record):
    """A stored market, and the curves that its quotes build."""

    id: str = Field(description="A request names it as its `market`.")
    as_of: date
    """The date of the quotes."""
    curves: dict[str, CurvePillars]
    """By index, for each that has quotes."""
    warnings: list[str]
    """What was skipped or assumed, and quotes that look wrong."""

    @staticmethod
    def of(market_id: str, stored: StoredMarket) -> "MarketSummary":
        as_of = date.fromisoformat(stored.market["as_of"])
        return MarketSummary(
            id=market_id, as_of=as_of, curves=stored.curves, warnings=stored.warnings
        )


def read_market(content: bytes, options: MarketOptions) -> StoredMarket:
    """Read and check a market, and build its curves. A `RequestError` lists each faulty quote."""
    try:
        if is_json(content):
            market = _with_date(read_json(content, options, "as_of"), options.as_of)
            described, warnings = describe_market(market), []
        else:
            quotes = _QuoteRows(content, options)
            market, warnings = quotes.market, quotes.warnings
            described = quotes.checked()
    except Refusal as refusal:
        raise refusal.as_request_error() from None
    warnings = warnings + described.warnings
    return StoredMarket(market=market, curves=described.curves, warnings=warnings)


def _with_date(market: Any, as_of: date | None) -> Any:
    if as_of is None or not isinstance(market, dict):
        return market
    if market.get("as_of", as_of.isoformat()) != as_of.isoformat():
        raise Refusal(f"is {as_of}, but the JSON says {quotable(market['as_of'])}", "as_of")
    return {"as_of": as_of.isoformat(), **market}


class _QuoteRows:
    """A table of quotes read as a market, with the line of each quote and of each fault."""

    def __init__(self, content: bytes, options: MarketOptions) -> None:
        if options.as_of is None:
            raise Refusal("is required with a CSV or XLSX file; give as_of=YYYY-MM-DD", "as_of")
        self.warnings: list[str] = []
        self._quotes: dict[str, float] = {}
        self.market = {"as_of": options.as_of.isoformat(), "quotes": self._quotes}
        self._lines: dict[str, int] = {}
        self._faults: list[tuple[int, FieldError]] = []

        table = read_table(content, options, _has_a_quote, self.warnings)
        id_column = _find_id_column(table)
        header, first = _find_header(table, id_column)
        value_column = _find_value_column(table, header, first, id_column)
        values = with_unit(table.column(value_column)[first:], cell_at(header, value_column))
        mark = options.decimal or find_decimal_mark([values], table.separator)
        # A number that spills into another cell, as 6,000.5 does unquoted, must not be cut short.
        width = max(len(header), id_column + 1, value_column + 1) if table.separator else math.inf
        skipped = []
        for index, cell, number in zip(
            range(first, len(table)), values, read_numbers(values, mark).tolist(), strict=True
        ):
            row, line = table.row(index), table.lines[index]
            label = cell_at(row, id_column)
            if not _is_quote_id(label) and _is_a_note(row, header, label, cell):
                skipped.append(line)
            elif len(row) > width and is_number(row[value_column + 1]):
                self._refuse(line, label, TOO_MANY_CELLS.format(table.separator))
            elif math.isnan(number):
                self._refuse(line, label, "has no value; fill it in, or delete the row")
            elif math.isinf(number):
                self._refuse(line, label, f"{quoted(cell)} is not a number with a decimal {mark}")
            else:
                self._add(line, label, number)
        self.warnings += skipped_lines_warning(skipped, "quote")
        self.warnings += ignored_columns_warning(
            [
                column_name(cell_at(header, column), column)
                for column in range(table.width)
                if column not in (id_column, value_column) and any(table.column(column)[first:])
            ]
        )

    def checked(self) -> MarketDescription:
        """The market's curves, or one error with the faults of the rows and of the market."""
        faults = list(self._faults)
        try:
            description = describe_market(self.market)
        except RequestError as refusal:
            for error in refusal.errors:
                line = self._lines.get(error.field)
                message = f"line {line}: {error.message}" if line else error.message
                faults.append((line or 0, FieldError(error.field, message)))
        if faults:
            faults.sort(key=lambda fault: fault[0] or math.inf)
            raise RequestError(capped([error for _, error in faults]))
        return description

    def _add(self, line: int, label: Cell, number: float) -> None:
        """Add a quote. An id may be repeated only with the same value."""
        quote_id = canonical_id(plain_text(label))
        if not quote_id:
            self._refuse(line, label, "has a value, but no quote id")
        elif self._quotes.setdefault(quote_id, number) != number:
            earlier = self._lines[_field(quote_id)]
            self._refuse(line, label, f"is also on line {earlier}, with another value; keep one")
        else:
            self._lines.setdefault(_field(quote_id), line)

    def _refuse(self, line: int, label: Cell, message: str) -> None:
        field = _field(canonical_id(plain_text(label)))
        self._faults.append((line, FieldError(field, f"line {line}: {message}")))


def _field(quote_id: str) -> str:
    return f"quotes.{quotable(quote_id)}" if quote_id else "quotes"


def _is_quote_id(cell: Cell) -> bool:
    return isinstance(cell, str) and _QUOTE_ID.match(cell) is not None


def _has_a_quote(row: Row) -> bool:
    return len(row) > 1 and any(map(_is_quote_id, row))


def _is_a_note(row: Row, header: Row, label: Cell, value: Cell) -> bool:
    """Of a row with no quote id: whether it is a heading, a total or the header again."""
    return is_missing(value) or row == header or is_total(label)


def _find_id_column(table: Table) -> int:
    """The column with the most cells that start as a quote id does."""
    counts = Counter(i for row in table.head() for i, cell in enumerate(row) if _is_quote_id(cell))
    if not counts:
        raise Refusal(
            "has no column of quote ids; each row of a market has an id, such as "
            "rate/USD-SOFR/5Y, and its value"
        )
    return counts.most_common(1)[0][0]


def _find_header(table: Table, id_column: int) -> tuple[Row, int]:
    """The header, which is empty if there is none, and the index of the first row of quotes.

    A row with a number that stands just above the first quote is one too, with a malformed id.
    """
    head = table.head()
    first = next(i for i, row in enumerate(head) if _is_quote_id(cell_at(row, id_column)))
    for index in reversed(range(first)):
        row = head[index]
        if len(row) - row.count("") > 1 and cell_at(row, id_column) != "":
            if not any(map(is_number, row)):
                return row, index + 1
            first = index
    return [], first


def _find_value_column(table: Table, header: Row, first: int, id_column: int) -> int:
    """The only column of numbers, or the one that its title names as the values."""
    rows = [row for row in table.head()[first:] if _is_quote_id(cell_at(row, id_column))]
    counts = Counter(
        i for row in rows for i, cell in enumerate(row) if cell != "" and is_number(cell)
    )
    titles = {name_key(title_and_unit(cell_at(header, i))[0]): i for i in counts}
    if named := [titles[title] for title in _VALUE_TITLES if title in titles]:
        return named[0]
    # Most rows have a value. A title-less column before the ids holds row numbers.
    candidates = [
        i
        for i, count in sorted(counts.items())
        if 2 * count > len(rows) and not (header and i < id_column and header[i] == "")
    ]
    if len(candidates) > 1:
        names = listed([column_name(cell_at(header, i), i) for i in candidates])
        raise Refusal(
            f"has several columns of numbers: {names}. Give the one with the quotes the title "
            f"'value', and put quotes around any number that has the file's separator in it"
        )
    if not counts:
        raise Refusal("has no column of numbers beside its quote ids")
    return candidates[0] if candidates else counts.most_common(1)[0][0]
