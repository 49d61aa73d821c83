"""The largest file that is read. `docs/files.md` lists these limits.

Together they keep the reading of any file within a few seconds and a few hundred megabytes. Each
is checked while the file is read, before the memory that it guards is taken.
"""

from mcrisk.schema.errors import Refusal

BYTES = 32 * 2**20
ROWS = 100_000
"""Rows that hold something, not counting those above the data."""
HEAD_ROWS = 200
"""The rows at the top in which titles, the header and the first data are looked for."""
LINES = 1_200_000
"""Empty rows included. A spreadsheet that exports all of its rows writes 1,048,576."""
COLUMNS = 2_000
"""Not counting the one that labels the rows."""
FILLED_CELLS = 4_000_000
CELLS = 10_000_000
"""Rows times columns. Empty cells cost little, and a book of many trade types is mostly empty."""
CELL_CHARACTERS = 2**17
"""As in Python's `csv`. It is four times what a spreadsheet's cell can hold."""
SEPARATORS_IN_A_ROW = 200_000
"""Of a text file. Commas inside quotes count too, so there is room for cells of JSON."""

UNPACKED_BYTES = 256 * 2**20
"""Of a workbook, which is a ZIP archive of XML files, its parts."""
PARTS = 10_000
SHEETS = 1_000
STYLES = 2**16
"""A spreadsheet allows a few less than this."""
XML_ELEMENTS = 4_000_000
"""They set a workbook's time. A filled cell is two, or three with a formula or its own text."""
XML_ROW_BYTES = 2 * 2**20
"""A row is read whole. One with all of a spreadsheet's 16,384 cells formatted takes 0.4 MiB."""
WORKBOOK_CHARACTERS = BYTES
"""As much text as a text file can hold. A workbook can repeat a long text at no cost in size."""


def require_within(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if count > limit:
        raise over_limit(limit, what, advice)


def over_limit(limit: int, what: str, advice: str) -> Refusal:
    """The refusal of a file that has more than `limit` of something."""
    return Refusal(f"has more {what} than the limit of {limit:,}; {advice}")
