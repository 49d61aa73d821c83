"""The tables of a stress test: P&L by scenario or along a ladder, for the book and each trade."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from mcrisk.tables.labels import Json
from mcrisk.tables.source import Source
from mcrisk.tables.table import ResultTable, Row, estimates
from mcrisk.tables.units import shift_text

_AXES = ("first", "second")


def scenario_tables(source: Source, scenarios: Json) -> Iterator[ResultTable]:
    """The tables of a stress test: each scenario's P&L, and each trade's in it."""
    shifts = {
        scenario["name"]: ", ".join(
            f"{shift['quotes']} {shift_text(shift['quotes'], _how(shift), shift[_how(shift)])}"
            for shift in scenario["shifts"]
        )
        for scenario in source.request.get("scenarios") or ()
    }
    rows = (
        {"scenario": name, **source.cells(found, "scenarios", name), "shifts": shifts.get(name)}
        for name, found in scenarios.items()
    )
    yield source.table("scenarios", "Scenarios", rows)
    rows = (
        {"scenario": name, "trade": id, **source.cells(pnl, "scenarios", name, "trades", id)}
        for name, found in scenarios.items()
        for id, pnl in (found.get("trades") or {}).items()
    )
    count = sum(len(found.get("trades") or ()) for found in scenarios.values())
    make = partial(source.table, rows=rows, headings={"value": "P&L"})
    yield source.unless_long("scenarios_trades", "Each trade's P&L", count, make)


def ladder_tables(source: Source, ladder: Any) -> Iterator[ResultTable]:
    """A row for each cell, with its shift on each axis. If the job has come without its request,
    the steps' numbers stand for those."""
    axes = source.request.get("ladder") or ()
    headings: dict[str, str | None] = {}
    for name, axis in zip(_AXES, axes, strict=False):
        headings |= {f"{name}_shift": None, name: axis["quotes"]}

    def rows(cells: Any, *path: str) -> Iterator[Row]:
        for steps, pnl in estimates(cells):
            row: Row = {}
            for number, step in enumerate(map(int, steps)):
                row[f"{_AXES[number]}_shift"] = step
                if axes:
                    axis, how = axes[number], _how(axes[number])
                    row[f"{_AXES[number]}_shift"] = size = float(axis[how][step])
                    row[_AXES[number]] = shift_text(axis["quotes"], how, size)
            yield row | {"pnl": pnl, "warning": source.warning((*path, *steps))}

    yield (book := source.table("pnl", "P&L along the ladder", rows(ladder, "pnl"), headings))
    trades = source.result.get("trades") or {}
    by_trade = ({"trade": id, **r} for id, own in trades.items() for r in rows(own, "trades", id))
    make = partial(source.table, rows=by_trade, headings=headings)
    yield source.unless_long("trades", "Each trade's P&L", len(trades) * len(book.rows), make)


def _how(shift: Json) -> str:
    return "multiply" if shift.get("add") is None else "add"
