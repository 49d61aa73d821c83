"""One table of a result, and the cells that it holds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mcrisk.tables.labels import words

Row = dict[str, Any]
"""By column. A cell is text, a number, an estimate as a dictionary, or absent."""

ESTIMATE_KEYS = {"value", "std_error", "ci"}
_COLUMN_DIGITS, _CENTS = 5, 2
"""A column's exact numbers share their decimals: so many digits of the largest, and its cents."""
_MOST_DECIMALS = 10


@dataclass(frozen=True)
class ResultTable:
    """One table of a result. A file has all its columns; people are shown some."""

    name: str
    rows: list[Row]
    title: str = ""
    headings: Mapping[str, str | None] = field(default_factory=dict)
    """For columns whose names will not do. None is for one that people are not shown."""
    is_printed: bool = True
    """False for one that is for drawing, such as a histogram."""
    is_list_of_figures: bool = False
    """Whether its rows are unlike figures, so that each is rounded on its own."""
    rows_left_out: int = 0
    """The length of a long table that was not asked for, and so has no rows."""

    @property
    def columns(self) -> list[str]:
        """Those in which any row has something."""
        named = {name: None for row in self.rows for name in row}
        filled = {name for row in self.rows for name, cell in row.items() if cell is not None}
        return [name for name in named if name in filled]

    @property
    def shown(self) -> dict[str, str]:
        """The heading of each column that people are shown."""
        headings = {name: self.headings.get(name, words(name)) for name in self.columns}
        return {name: heading for name, heading in headings.items() if heading is not None}

    def decimals(self, column: str) -> int | None:
        """How many to show of a column's numbers that have no error; None if they differ."""
        cells = (row.get(column) for row in self.rows)
        numbers = (cell["value"] if isinstance(cell, dict) else cell for cell in cells)
        largest = max((abs(each) for each in numbers if isinstance(each, float)), default=None)
        if largest is None or self.is_list_of_figures:
            return None
        decimals = _COLUMN_DIGITS - 1 - math.floor(math.log10(largest)) if largest else 0
        return max(decimals, _CENTS) if decimals <= _MOST_DECIMALS else None


def is_estimate(value: Any) -> bool:
    """Whether a JSON value is an estimate: a value, its standard error and its interval."""
    return isinstance(value, dict) and value.keys() == ESTIMATE_KEYS and is_plain(value["value"])


def is_plain(value: Any) -> bool:
    """Whether a JSON value is neither an object nor a list."""
    return not isinstance(value, dict | list)


def estimates(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every estimate within a JSON value, after the keys and indices that lead to it."""
    if is_estimate(value):
        yield path, value
    elif not is_plain(value):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from estimates(item, (*path, str(key)))


def times(cell: Any, factor: float) -> Any:
    """A number or an estimate, times a positive factor."""
    if not isinstance(cell, dict):
        return None if cell is None else cell * factor
    value, error, *ci = (factor * x for x in (cell["value"], cell["std_error"], *cell["ci"]))
    return {"value": value, "std_error": error, "ci": ci}
