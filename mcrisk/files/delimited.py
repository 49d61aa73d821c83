"""The rows of a text file whose cells are separated by commas, semicolons, tabs or the like."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice

from mcrisk.files import limits
from mcrisk.files.table import NumberedRow, Row
from mcrisk.schema.errors import Refusal

_SEPARATORS = "\t;|,"
"""On a tie the first is taken. The comma is last, since it may be a decimal mark."""
_SNIFFED_BYTES = 2**20
"""Of the file's start, in which the separator is found. It holds several of the widest rows."""


def find_separator(text: bytes, is_expected: Callable[[Row], bool]) -> str:
    """The separator that gives the most rows of the expected kind at the top of the file."""
    start = re.sub(rb"[\r\n]{2,}", b"\n", text[:_SNIFFED_BYTES]).decode(errors="ignore").encode()

    def expected_rows(separator: str) -> int:
        count = 0
        with contextlib.suppress(Refusal):  # reading the whole file reports it, if it is real
            for _, row in islice(delimited_rows(start, separator), limits.HEAD_ROWS):
                count += is_expected(row)
        return count

    counts = {separator: expected_rows(separator) for separator in _SEPARATORS}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    if expected_rows(" "):
        return " "
    return max(_SEPARATORS, key=lambda separator: start.count(separator.encode()))


def delimited_rows(text: bytes, separator: str) -> Iterator[NumberedRow]:
    """The rows of UTF-8 text that hold something. Quoting is as in RFC 4180."""
    first_line, separators, has_ended = 1, 0, False

    def lines() -> Iterator[str]:
        """`csv` builds a whole row before it gives it, so its size is checked on the way in."""
        nonlocal separators, has_ended
        for line in io.TextIOWrapper(io.BytesIO(text), encoding="utf-8"):
            separators += line.count(separator)
            if separators > limits.SEPARATORS_IN_A_ROW:
                advice = f"see line {first_line}; a table may have {limits.COLUMNS:,} columns"
                raise limits.over_limit(limits.SEPARATORS_IN_A_ROW, "separators in a row", advice)
            if reader.line_num >= limits.LINES:
                raise limits.over_limit(limits.LINES, "lines", "delete the empty rows")
            yield line
        has_ended = True

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    width = 0
    try:
        for cells in reader:
            if has_ended:  # `csv` would give the rest of the file as one cell
                raise Refusal(f'line {first_line} opens a quote (") that is never closed')
            if not any(cells[width:]):  # drops thousands of trailing separators in one step
                del cells[width:]
            if any(cells) and (row := _trimmed(cells)):
                width = max(width, len(row))
                yield first_line, row
            first_line, separators = reader.line_num + 1, 0
    except csv.Error:  # its only one, since it is not strict and sees only "\n" at a line's end
        advice = f'see line {first_line}, where a quote (") may be left open'
        raise limits.over_limit(limits.CELL_CHARACTERS, "characters in a cell", advice) from None


def _trimmed(cells: list[str]) -> Row:
    row: Row = list(map(str.strip, cells))
    while row and not row[-1]:
        row.pop()
    return row
