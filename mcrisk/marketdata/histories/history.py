"""A price history, and the options that settle an ambiguous price file."""

from datetime import date
from typing import Literal

from mcrisk.files import limits
from mcrisk.files.options import DatedFileOptions
from mcrisk.schema.record import Array, Record

MAX_COLUMNS = limits.COLUMNS
MAX_PRICES = 5_000_000
"""Dates times assets, missing prices included: 40 MB of numbers, and 53 MB when stored."""


class ReadingOptions(DatedFileOptions):
    """How to read a price file."""

    duplicates: Literal["first", "last"] | None = None
    """Which row counts when a date is repeated with other prices."""


class History(Record):
    """The prices of some assets on past dates. It is stored as this record's JSON."""

    format: Literal[1] = 1
    names: list[str]
    """The assets, from the column headers."""
    dates: list[date]
    """Oldest first, each once."""
    prices: Array
    """`[date, name]`, NaN where there is none."""
    warnings: list[str]
    """What was skipped or assumed when the file was read."""
