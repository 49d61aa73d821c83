"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import islice
from typing import Any

from mcrisk.marketdata.histories import history
from mcrisk.marketdata.histories.dates import looks_like_date
from mcrisk.marketdata.histories.history import ReadingOptions
from mcrisk.schema.errors import Refusal

Cell = str | float | date
"""A workbook keeps numbers and dates as such. A missing cell is ""."""
Table = list[list[Cell]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def read_table(content: bytes, options: ReadingOptions, warnings: list[str]) -> Table:
    if len(content) > history.MAX_BYTES:
        raise Refusal(f"is over the limit of {history.MAX_BYTES >> 20} MiB")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refusal("is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    is_workbook = content.startswith(b"PK\x03\x04")
    unused = "encoding" if is_workbook else "sheet"
    if getattr(options, unused):
        raise Refusal(f"does not apply to a {'workbook' if is_workbook else 'text file'}", unused)
    if is_workbook:
        return _workbook(content, options.sheet)
    return _delimited(_text(content, options, warnings))


def _evident_encoding(content: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:400]
    if start.count(0) <= len(start) // 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"


def _is_dated(row: Sequence[object]) -> bool:
    return len(row) > 1 and any(map(looks_like_date, row[:4]))


def _text(content: bytes, options: ReadingOptions, warnings: list[str]) -> str:
    encoding = options.encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8").translate(_INVISIBLE)
    except (LookupError, ValueError):
        if encoding:
            raise Refusal(f"the file is not text in {encoding[:40]!r}", "encoding") from None
    warnings.append(
        "The file is not UTF-8, and was read as Windows-1252. If a name looks wrong, give encoding."
    )
    return content.decode("cp1252", errors="replace").translate(_INVISIBLE)


def _delimited(text: str) -> Table:
    def rows(delimiter: str) -> Iterable[list[str]]:
        return csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )

    def dated_rows(delimiter: str) -> int:
        return sum(map(_is_dated, islice(rows(delimiter), 200)))

    try:
        # A comma is last, since it may be a decimal mark.
        return _bounded(rows(max("\t;|,", key=dated_rows)))
    except csv.Error as error:
        raise Refusal(f"is not CSV, TSV or XLSX: {error}") from None


def _workbook(content: bytes, sheet: str | None) -> Table:
    import openpyxl  # slow to import, and only a workbook needs it

    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(entry.file_size for entry in entries) > history.MAX_UNPACKED_BYTES:
            raise Refusal(
                f"unpacks to more than the limit of {history.MAX_UNPACKED_BYTES >> 20} MiB"
            )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        for page in pages.values():
            page.reset_dimensions()  # some writers state them wrongly
        dated = [
            title
            for title, page in pages.items()
            if any(map(_is_dated, page.iter_rows(max_row=200, values_only=True)))
        ]
        if sheet not in pages and (sheet is not None or len(dated) > 1):
            raise Refusal(
                f"must name one of the workbook's sheets: {', '.join(dated or pages)}", "sheet"
            )
        return _bounded(pages[sheet or (dated or list(pages))[0]].iter_rows(values_only=True))
    except Refusal:
        raise
    except Exception as error:  # the library lets through whatever its parsers raise
        raise Refusal(f"is not a workbook that can be read ({type(error).__name__})") from None


def _cell(value: Any) -> Cell:
    if isinstance(value, date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _bounded(rows: Iterable[Sequence[Any]]) -> Table:
    table: Table = []
    cells = filled = 0
    for row in rows:
        values = [_cell(value) for value in row]
        while values and values[-1] == "":
            values.pop()
        cells, filled = cells + len(values), filled + bool(values)
        for count, limit, unit in (
            (len(values), history.MAX_COLUMNS + 1, "columns"),
            (max(filled, len(table) // 12), history.MAX_ROWS + 1, "rows"),
            (cells, history.MAX_CELLS, "cells"),
        ):
            if count > limit:
                raise Refusal(f"has more {unit} than the limit of {limit // 10 * 10:,}")
        table.append(values)
    return table
