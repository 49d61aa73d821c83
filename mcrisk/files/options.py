"""The options that settle how an ambiguous file is read."""

from typing import Literal

from mcrisk.schema.base import Spec

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal["point", "comma"]


class FileOptions(Spec):
    """Each is needed only when the file itself does not tell, and the refusal then names it."""

    decimal: DecimalMark | None = None
    """The decimal mark, for numbers such as 1,234, where the file itself does not tell."""
    encoding: str | None = None
    """Such as cp1250, for a text file that is in neither UTF-8, UTF-16 nor Windows-1252."""
    sheet: str | None = None
    """A workbook's sheet; by default the only one that holds this kind of table."""


class DatedFileOptions(FileOptions):
    """For a file that has dates in its cells."""

    date_order: DateOrder | None = None
    """For dates such as 01/02/03, where the file itself does not tell."""
