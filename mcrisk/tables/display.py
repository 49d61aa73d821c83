"""Tables as JSON for a page, which then needs to know nothing of units or headings."""

from collections.abc import Iterable
from typing import Any

from pydantic_core import to_json

from mcrisk.schema.record import Record
from mcrisk.tables.table import ResultTable


class ShownColumn(Record):
    """One column of a table."""

    name: str
    """As in the CSV file."""
    heading: str | None
    """With its unit. Null for a column that people are not shown."""
    decimals: int | None
    """How many to show of a number that has no error. Null if each is rounded on its own."""


class ShownTable(Record):
    """One table of a job's result."""

    name: str
    """As in `/v1/jobs/{id}/tables/{name}.csv`."""
    title: str
    """For people."""
    columns: list[ShownColumn]
    """In the order of each row's cells. They may be absent while the rows are."""
    count: int
    """Of its rows."""
    rows: list[list[Any]] | None
    """A cell is text, a number, an estimate whose error is not 0, or null."""


class ShownTables(Record):
    """The tables of a job's result."""

    tables: list[ShownTable]
    """Empty while the job has no result."""


def shown_tables(tables: Iterable[ResultTable], most_rows: int | None) -> bytes:
    """The JSON of `ShownTables`. A table of over `most_rows` comes without its rows."""
    return to_json({"tables": [_shown(table, most_rows) for table in tables]})


def _shown(table: ResultTable, most_rows: int | None) -> dict[str, Any]:
    names, headings, rows = table.columns, table.shown, None
    count = len(table.rows) + table.rows_left_out
    if most_rows is None or count <= most_rows:
        rows = [[_brief(row.get(name)) for name in names] for row in table.rows]
    columns = [
        ShownColumn(
            name=name, heading=headings.get(name), decimals=table.decimals(name)
        ).model_dump()
        for name in names
    ]
    return {
        "name": table.name,
        "title": table.title,
        "columns": columns,
        "count": count,
        "rows": rows,
    }


def _brief(cell: Any) -> Any:
    return cell["value"] if isinstance(cell, dict) and not cell["std_error"] else cell
