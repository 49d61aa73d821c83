"""A price history, and the options that settle an ambiguous price file."""

from datetime import date
from typing import Any, Literal

from pydantic import model_validator

from mcrisk.files import limits
from mcrisk.files.options import DatedFileOptions
from mcrisk.marketdata.histories.assets import find_assets
from mcrisk.schema.record import Array, Record

MAX_COLUMNS = limits.COLUMNS
MAX_PRICES = 5_000_000
"""Dates times assets, missing prices included: 40 MB of numbers, and 53 MB when stored."""


class ReadingOptions(DatedFileOptions):
    """How to read a price file."""

    duplicates: Literal["first", "last"] | None = None
    """Which row counts when a date is repeated with other prices."""
    price_column: str | None = None
    """The title of the column with each ticker's prices; by default its adjusted close or close."""
    ticker_column: str | None = None
    """The title of the column that says whose prices each row holds, in a long file."""


class History(Record):
    """The prices of some assets on past dates. It is stored as this record's JSON."""

    format: Literal[1] = 1
    names: list[str]
    """Every series that can be held."""
    assets: list[str]
    """The names of the series that the file is about: one for each ticker."""
    aliases: list[str] = []
    """The last of the names: tickers that repeat a column which has a title of its own."""
    in_percent: list[str] = []
    """The names of the series that the file gives in percent."""
    dates: list[date]
    """Oldest first, each once."""
    prices: Array
    """`[date, name]`, NaN where there is none."""
    warnings: list[str]
    """What was skipped or assumed when the file was read."""

    @model_validator(mode="before")
    @classmethod
    def _with_assets(cls, fields: Any) -> Any:
        """The first release stored no assets, so they are found from the names."""
        if "assets" in fields:
            return fields
        return fields | {"assets": [fields["names"][i] for i in find_assets(fields["names"])]}

    def names_for_list(self, length: int) -> list[str]:
        """The names that a list with one entry for each series follows: all, or the file's own
        columns, or the assets, whichever has that length. If none has, all."""
        columns = self.names[: len(self.names) - len(self.aliases)]
        return next((own for own in (columns, self.assets) if len(own) == length), self.names)
