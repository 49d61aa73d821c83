"""A price history, and the options that settle an ambiguous file."""

from datetime import date
from typing import Literal

from mcrisk.schema.base import Spec
from mcrisk.schema.record import Array, Record

MAX_BYTES = 32 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_ROWS = 100_000
MAX_COLUMNS = 2_000
MAX_CELLS = 4_000_000


class ReadingOptions(Spec):
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """For dates such as 01/02/03, where the file itself does not tell."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers such as 1,234, where the file itself does not tell."""
    duplicates: Literal["first", "last"] | None = None
    """Which row counts when a date is repeated with other prices."""
    encoding: str | None = None
    """Such as cp1250, for a text file that is in neither UTF-8, UTF-16 nor Windows-1252."""
    sheet: str | None = None
    """A workbook's sheet; by default the only one that has prices."""


class History(Record):
    format: Literal[1] = 1
    names: list[str]
    dates: list[date]
    """In order."""
    prices: Array
    """`[date, name]`, NaN where there is none."""
    warnings: list[str]
