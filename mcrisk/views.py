"""Jobs and estimates for people: still plain JSON dictionaries, but they print well."""

import html
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from mcrisk.tables.export import plain_rows
from mcrisk.tables.results import result_tables
from mcrisk.tables.table import ResultTable, estimates, is_estimate

_SHORT_TABLE_ROWS = 60
"""Shown by a prompt or a notebook: about a screenful."""
_EXACT_DIGITS = 10
"""Shown of a figure that has no error."""
_TABLE_DIGITS, _LARGE, _CENTS = 5, 1e3, 2
"""In a list of figures, one with no error has so many digits; or, if it is large, its cents."""
_SMALLEST_PLAIN, _DOUBLE_DIGITS = 1e-5, 15
"""A figure gets an exponent if it is smaller, or would need more digits than a double has."""

_NUMBER = re.compile(r"[-+]?\d")

_TextTable = list[list[str]]
"""A header, and then rows."""


class Estimate(dict[str, Any]):
    """A figure with its error. It prints with the digits that the error supports."""

    @property
    def value(self) -> float:
        return float(self["value"])

    @property
    def std_error(self) -> float:
        return float(self["std_error"])

    @property
    def ci(self) -> tuple[float, float]:
        """The confidence interval."""
        low, high = self["ci"]
        return low, high

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else repr(self)

    def __repr__(self) -> str:
        value = self._rounded(self.value)
        return f"{value} ± {self._rounded(self.std_error)}" if self.std_error else value

    def _rounded(self, number: float) -> str:
        """The number as text, rounded at the second significant digit of the standard error."""
        if not self.std_error:
            return _exact(number)
        places = 1 - math.floor(math.log10(self.std_error))
        size = max(abs(self.value), self.std_error)
        if _SMALLEST_PLAIN <= size < 10**_DOUBLE_DIGITS and places <= _DOUBLE_DIGITS:
            return f"{round(number, places) + 0.0:,.{max(places, 0)}f}"
        digits = places + math.floor(math.log10(abs(number))) if number else 0
        return f"{number:.{min(max(digits, 0), _DOUBLE_DIGITS)}e}"


class Job(dict[str, Any]):
    """A job as the HTTP API gives it, with each estimate an `Estimate`."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self.update({name: _with_estimates(self[name]) for name in ("result", "diagnostics")})

    @property
    def id(self) -> str:
        return str(self["id"])

    @property
    def status(self) -> str:
        return str(self["status"])

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def result(self) -> dict[str, Any]:
        """Empty until there is a first estimate, and for a job that failed."""
        return self["result"] or {}

    @property
    def warnings(self) -> list[str]:
        return self["diagnostics"]["warnings"] if self["diagnostics"] else []

    @property
    def headline(self) -> Estimate | None:
        """The result's first figure."""
        return next((estimate for _, estimate in self.figures()), None)

    def figures(self) -> Iterator[tuple[str, Estimate]]:
        """Every estimate of the result, by its dotted path."""
        return ((".".join(path), estimate) for path, estimate in estimates(self.result))

    @property
    def tables(self) -> list[str]:
        """The names of the result's tables."""
        return list(result_tables(self))

    def table(self, name: str) -> Any:
        """One of the result's tables as a pandas DataFrame, with the columns of its CSV file."""
        tables = result_tables(self)
        if name not in tables:
            raise KeyError(f"this job has no table {name!r}; it has {', '.join(tables) or 'none'}")
        try:
            import pandas
        except ImportError:
            raise ImportError("a table needs pandas: pip install pandas") from None
        header, *rows = plain_rows(tables[name])
        return pandas.DataFrame(rows, columns=header)

    def _report(self, most_rows: int | None) -> tuple[str, list[tuple[str, _TextTable]], list[str]]:
        """What is printed: a title, titled tables of at most so many rows each, and notes."""
        title = f"{self['kind']}: {self.status}"
        if (facts := self["diagnostics"]) and facts["paths"]:
            title += f", {facts['paths']:,} paths in {facts['seconds']:.3g} s, seed {facts['seed']}"
        tables, left_out = [], 0
        for table in result_tables(self).values():
            if table.is_printed:
                tables.append((table.title, _text_table(table, most_rows)))
                left_out += len(table.rows) - len(table.rows[:most_rows])
        notes = [f"{left_out:,} more rows; `print` shows them all."] if left_out else []
        notes += [f"Warning: {warning}" for warning in self.warnings]
        notes += [f"Error: {self['error']['message']}"] if self["error"] else []
        return title, tables, notes

    def _text(self, most_rows: int | None) -> str:
        title, tables, notes = self._report(most_rows)
        aligned = [f"\n{name}\n{_aligned(rows)}" for name, rows in tables]
        aligned += [""] if tables and notes else []
        return "\n".join([title, *aligned, *map(_printable, notes)])

    def __str__(self) -> str:
        return self._text(None)

    def __repr__(self) -> str:
        return self._text(_SHORT_TABLE_ROWS)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        title, tables, notes = self._report(_SHORT_TABLE_ROWS)
        paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        shown = "".join(_html(name, rows) for name, rows in tables)
        return f"<p><b>{html.escape(title)}</b></p>{shown}{paragraphs}"


def _exact(number: float) -> str:
    """A number that has no error. A large amount of money is given whole, not with an exponent."""
    is_large = 10**_EXACT_DIGITS <= abs(number) < 10**_DOUBLE_DIGITS
    return f"{number:,.0f}" if is_large else f"{number + 0.0:,.{_EXACT_DIGITS}g}"


def _text_table(table: ResultTable, most_rows: int | None) -> _TextTable:
    """The columns that people are shown. An estimate takes one cell, rounded to its error."""
    shown = table.shown
    decimals = {column: table.decimals(column) for column in shown}

    def text(cell: Any, column: str) -> str:
        if cell is None:
            return ""
        if column == "warning":
            return "see below"
        if isinstance(cell, dict):
            if cell["std_error"]:
                return repr(Estimate(cell))
            cell = float(cell["value"])
        if not isinstance(cell, float):
            return str(cell)
        places = decimals[column]
        if places is None and _LARGE <= abs(cell) < 10**_DOUBLE_DIGITS:
            places = 0 if cell.is_integer() else _CENTS
        if places is None:
            return f"{cell + 0.0:,.{_TABLE_DIGITS}g}"
        return f"{round(cell, places) + 0.0:,.{places}f}"

    rows = ([text(row.get(name), name) for name in shown] for row in table.rows[:most_rows])
    return [list(shown.values()), *rows]


def _aligned(rows: _TextTable) -> str:
    """Columns of numbers to the right, and of text to the left."""
    rows = [list(map(_printable, row)) for row in rows]
    columns = []
    for place, column in enumerate(zip(*rows, strict=True)):
        is_numbers = place > 0 and any(map(_NUMBER.match, column[1:]))
        width = max(map(len, column))
        columns.append([cell.rjust(width) if is_numbers else cell.ljust(width) for cell in column])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _printable(text: str) -> str:
    """With control characters escaped, so that a trade's id cannot command a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _html(title: str, rows: _TextTable) -> str:
    lines = (
        f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


def _with_estimates(value: Any) -> Any:
    """A copy of a JSON value in which each estimate is an `Estimate`."""
    if isinstance(value, list):
        return [_with_estimates(item) for item in value]
    if not isinstance(value, dict):
        return value
    if is_estimate(value):
        return Estimate(value)
    return {name: _with_estimates(item) for name, item in value.items()}
