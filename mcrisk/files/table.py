"""A table of cells, packed so that millions of them fit in little memory."""

import marshal
from bisect import bisect_right
from collections.abc import Iterable
from itertools import zip_longest

from mcrisk.files import limits

Cell = str | float
"""Text without its surrounding spaces, or a workbook's number. An empty cell is "", and a
workbook's date is ISO text."""
Row = list[Cell]
"""It ends at its last filled cell."""
NumberedRow = tuple[int, Row]
"""A row that holds something, after its line number in the file."""

UNSAVED_FORMULA = "=(a formula saved without its value)"
"""Stands in such a cell, so that it is refused where it is needed, not taken for empty."""
FAILED_FORMULAS = frozenset(
    (UNSAVED_FORMULA, "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")
)
"""What a cell holds whose formula gave no value."""

_BLOCK_CELLS = 2**16
"""Cells are packed this many at a time: unpacked, a block takes about 4 MB."""
_QUOTED_CHARACTERS = 40
"""Enough of a cell for a person to find it."""


def cell_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: the number 17 is "17"."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quoted(cell: Cell) -> str:
    """The start of a cell, in quotes, for a message."""
    return repr(cell_text(cell)[:_QUOTED_CHARACTERS])


def cell_at(row: Row, column: int) -> Cell:
    """A row's cell, which is empty past the row's end."""
    return row[column] if column < len(row) else ""


class Table:
    """The rows of a file that hold something, to be read by row or by column.

    A Python object for each cell would take some 60 bytes. So the rows are kept in blocks, and
    each column of a block as one `marshal` string, which takes little more than the file did.
    """

    def __init__(self, rows: Iterable[NumberedRow], separator: str | None = None) -> None:
        self.separator = separator
        """Between the cells of a text file; None for a workbook."""
        self.lines: list[int] = []
        """Each row's line number in the file, from 1."""
        self.lengths: list[int] = []
        """Each row's number of cells, up to its last filled one."""
        self.width = 0
        self._blocks: list[list[bytes]] = []
        self._block_starts = [0]
        self._unpacked: tuple[int, list[tuple[Cell, ...]]] = (-1, [])
        self._filled_cells = 0
        block: list[Row] = []
        for line, row in rows:
            self._add_row(line, len(row))
            block.append(row)
            if len(block) * self.width >= _BLOCK_CELLS:
                self._pack(block)
                block = []
        self._pack(block)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> Row:
        """It is quick if the rows are read in order."""
        block = bisect_right(self._block_starts, index) - 1
        if self._unpacked[0] != block:
            columns = map(marshal.loads, self._blocks[block])
            self._unpacked = block, list(zip(*columns, strict=True))
        return list(self._unpacked[1][index - self._block_starts[block]][: self.lengths[index]])

    def head(self, rows: int = limits.HEAD_ROWS) -> list[Row]:
        """The first rows."""
        return [self.row(index) for index in range(min(rows, len(self)))]

    def column(self, index: int) -> list[Cell]:
        """A cell for each row."""
        cells: list[Cell] = []
        for block, end in zip(self._blocks, self._block_starts[1:], strict=True):
            cells += (
                marshal.loads(block[index]) if index < len(block) else [""] * (end - len(cells))
            )
        return cells

    def _add_row(self, line: int, length: int) -> None:
        """Note a row's line and length, and check the table's size with it."""
        self.lines.append(line)
        self.lengths.append(length)
        if length > self.width:
            require_column(length - 1)
            self.width = length
        if len(self.lines) > limits.ROWS + limits.HEAD_ROWS:
            raise limits.over_limit(limits.ROWS, "rows", "split it")
        if len(self.lines) * self.width > limits.CELLS:
            advice = "delete the columns that are not needed"
            raise limits.over_limit(limits.CELLS, "cells, counting the empty ones,", advice)

    def _pack(self, rows: list[Row]) -> None:
        self._filled_cells += sum(len(row) - row.count("") for row in rows)
        limits.require_within(self._filled_cells, limits.FILLED_CELLS, "filled cells", "split it")
        self._blocks.append([marshal.dumps(cells) for cells in zip_longest(*rows, fillvalue="")])
        self._block_starts.append(len(self.lines))


def require_column(index: int) -> None:
    """Refuse a filled cell in a column past the limit. The first column has the index 0."""
    limits.require_within(index, limits.COLUMNS, "columns", "delete those that are not needed")
