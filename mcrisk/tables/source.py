"""A job, as the makers of its tables read it."""

from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from itertools import accumulate
from typing import Any

from mcrisk.tables.labels import Json, words
from mcrisk.tables.table import ResultTable, Row, is_estimate, is_plain, times
from mcrisk.tables.units import FIELD_UNITS, PERCENT, Unit

LONG_TABLE_ROWS = 12_000
"""More than a market has quotes, and few enough to send at each change of a running job."""
_PLAIN_MONEY = ("present_value", "var", "loss")
"""Amounts in the result's currency that are not estimates."""


class Source:
    """A job's request, result and warnings. The request is empty if it was left out."""

    def __init__(self, job: Json, long_tables: Container[str] | None) -> None:
        self._long_tables = long_tables
        self.request: Json = job.get("request") or {}
        self.result: Json = job["result"] or {}
        self.currency: str | None = self.result.get("currency")
        diagnostics = job["diagnostics"] or {}
        self.warnings: list[Row] = diagnostics.get("warning_details") or [
            {"message": message} for message in diagnostics.get("warnings", [])
        ]  # the first release stored only the messages
        self._by_figure: dict[str, list[str]] = {}
        for warning in self.warnings:
            if warning.get("figure"):
                self._by_figure.setdefault(warning["figure"], []).append(warning["message"])

    def warning(self, *paths: Iterable[object]) -> str | None:
        """The warnings about the figures at these paths, or about a list or object around them."""
        if not self._by_figure:
            return None
        places = (p for path in paths for p in accumulate(map(str, path), "{}.{}".format))
        found = {message: None for place in places for message in self._by_figure.get(place, ())}
        return "\n".join(found) or None

    def cells(self, item: Any, *path: object) -> Row:
        """The figures of the item at a path, without the lists and objects inside it, and the
        warnings about them."""
        if is_plain(item) or is_estimate(item):
            return {"value": item, "warning": self.warning(path)}
        row = {name: part for name, part in item.items() if is_plain(part) or is_estimate(part)}
        return row | {"warning": self.warning(*((*path, name) for name in row))}

    def unless_long(
        self, name: str, title: str, count: int, make: Callable[[str, str], ResultTable]
    ) -> ResultTable:
        """A table with several rows for each trade. It may need as much memory as the job itself,
        so a long one is made only if it is wanted."""
        if (
            count > LONG_TABLE_ROWS
            and self._long_tables is not None
            and name not in self._long_tables
        ):
            return ResultTable(name, [], title, rows_left_out=count)
        return make(name, title)

    def table(
        self,
        name: str,
        title: str,
        rows: Iterable[Row],
        headings: dict[str, str | None] | None = None,
        units: dict[str, Unit] | None = None,
        is_printed: bool = True,
    ) -> ResultTable:
        """A table whose columns each have one unit. A column of decimals gets a twin in desk units,
        such as `par_rate_percent`, which people are shown in its place."""
        table = ResultTable(name, list(rows), title, is_printed=is_printed)
        headings, has_money = dict(headings or {}), False
        estimated = {n for row in table.rows for n, cell in row.items() if isinstance(cell, dict)}
        twins: dict[str, tuple[str, Unit]] = {}
        for column in (columns := table.columns):
            heading = headings.get(column, words(column))
            if unit := (FIELD_UNITS | (units or {})).get(column):
                twin = f"{column}_{'percent' if unit is PERCENT else unit.name}"
                twins[column] = twin, unit
                headings |= {column: None, twin: f"{heading} ({unit.name})"}
            elif self.currency and (column in estimated or column in _PLAIN_MONEY):
                headings[column], has_money = f"{heading} ({self.currency})", True
        last: Row = {}
        if has_money and "currency" not in columns:
            last, headings["currency"] = {"currency": self.currency}, None
        columns.sort(key=lambda column: column == "warning")

        def whole(row: Row) -> Row:
            cells = {}
            for column in columns:
                cells[column] = row.get(column)
                if column in twins:
                    twin, unit = twins[column]
                    cells[twin] = times(cells[column], 1 / unit.size)
            return cells | last

        return replace(table, rows=list(map(whole, table.rows)), headings=headings)


def in_desk_units(value: Any, factor: float, unit: str | None) -> Row:
    """The cells of a row that has a unit of its own: the result's number, and the desk's."""
    return {"value": value, "desk_value": times(value, factor), "unit": unit}
