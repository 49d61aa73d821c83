"""From a file's bytes to a table: finds the format, and the separator or the sheet."""

import zlib
from collections.abc import Callable, Iterator
from itertools import chain, islice
from zipfile import BadZipFile

from mcrisk.files import limits
from mcrisk.files.delimited import delimited_rows, find_separator
from mcrisk.files.encodings import to_utf8
from mcrisk.files.options import FileOptions
from mcrisk.files.table import NumberedRow, Row, Table
from mcrisk.schema.errors import Refusal

_ZIP_SIGNATURE, _XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SIGNS_OF_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # from the archive
    *(LookupError, ValueError, OverflowError),  # from a missing or malformed value
)
_LISTED_SHEETS = 20
"""In a message."""


def read_table(
    content: bytes, options: FileOptions, is_expected: Callable[[Row], bool], warnings: list[str]
) -> Table:
    """The cells of a CSV, TSV or XLSX file, or a `Refusal`. What was assumed goes to `warnings`.

    `is_expected` recognises a row of the table that the caller wants, such as its header. It
    decides a text file's separator, and a workbook's sheet.
    """
    if len(content) > limits.BYTES:
        raise Refusal(f"is over the limit of {limits.BYTES >> 20} MiB; split it")
    if content.startswith(_XLS_SIGNATURE):
        raise Refusal("is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if content.startswith(_ZIP_SIGNATURE):
        if options.encoding:
            raise Refusal("does not apply to a workbook; leave it out", "encoding")
        return _read_workbook(content, options.sheet, is_expected)
    if options.sheet:
        raise Refusal("does not apply to a text file; leave it out", "sheet")
    text = to_utf8(content, options.encoding, warnings)
    separator = find_separator(text, is_expected)
    return Table(delimited_rows(text, separator), separator)


def _read_workbook(content: bytes, sheet: str | None, is_expected: Callable[[Row], bool]) -> Table:
    """A sheet's table. Any sign of a damaged file becomes a `Refusal`."""
    try:
        return Table(_rows_of_sheet(content, sheet, is_expected))
    except Refusal:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise Refusal(
            f"is not a workbook that can be read ({type(error).__name__}); open it in a "
            f"spreadsheet, and save it again as .xlsx or CSV"
        ) from None


def _rows_of_sheet(
    content: bytes, sheet: str | None, is_expected: Callable[[Row], bool]
) -> Iterator[NumberedRow]:
    """Of the sheet that is named, else of the only one with an expected row, else of the first."""
    from mcrisk.files.workbook import Workbook  # openpyxl is slow to import

    workbook = Workbook(content)
    if sheet in workbook.sheets:
        return workbook.rows(sheet)
    candidates, chosen = [], workbook.rows(list(workbook.sheets)[0])  # noqa: RUF015
    for title in workbook.sheets:
        rows, seen = workbook.rows(title), []
        for line, row in islice(rows, limits.HEAD_ROWS):
            seen.append((line, row))
            if is_expected(row):
                candidates.append(title)
                chosen = chain(seen, rows)
                break
    if sheet is not None or len(candidates) > 1:
        titles = ", ".join(
            title[:40] for title in (candidates or [*workbook.sheets])[:_LISTED_SHEETS]
        )
        raise Refusal(f"must name one of the workbook's sheets: {titles}", "sheet")
    return chosen
