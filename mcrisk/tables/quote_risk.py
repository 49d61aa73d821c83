"""The tables that have a row for each quote: a book's risk, its ladder, and a fit's errors."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from mcrisk.schema.errors import Refusal
from mcrisk.tables.labels import Json
from mcrisk.tables.source import Source, in_desk_units
from mcrisk.tables.table import ResultTable, Row, times
from mcrisk.tables.units import BASIS_POINT, PERCENT, per, quote_move, quote_unit

_BY_TENOR = ("rate", "zero", "fx_forward", "dividend", "vol", "cds")
"""The quotes whose ids are a curve or a surface, then a tenor or a date."""
_PLACE_HEADINGS: dict[str, str | None] = dict.fromkeys(("curve", "tenor", "strike_or_tenor"))
_HEADINGS = _PLACE_HEADINGS | {"value": None, "desk_value": "Risk"}


@lru_cache(maxsize=2**14)  # each trade repeats the book's quotes
def _place(id: str) -> Row:
    """Where a quote lies: its curve or surface, its tenor or expiry, and a surface's other axis."""
    parts = id.split("/")
    if parts[0] not in _BY_TENOR:
        return {"curve": id, "tenor": None, "strike_or_tenor": None}
    tenor, across = (*parts[2:], None, None)[:2]
    return {"curve": "/".join(parts[:2]), "tenor": tenor, "strike_or_tenor": across}


def _length(text: str | None) -> tuple[float, str]:
    """Orders strikes by size, and tenors by length, with dates after them."""
    from mcrisk.dates.tenors import parse_tenor  # loads NumPy, which the client does without

    if not text:
        return 0, ""
    try:
        return parse_tenor(text).rough_days if text[-1].isalpha() else float(text), ""
    except (Refusal, ValueError):
        return float("inf"), text


def _in_order(rows: Iterable[Row]) -> list[Row]:
    """By curve, in the order of their first quotes, and along each."""
    rows = list(rows)
    curves = {curve: i for i, curve in enumerate(dict.fromkeys(row["curve"] for row in rows))}
    return sorted(
        rows, key=lambda r: (curves[r["curve"]], _length(r["tenor"]), _length(r["strike_or_tenor"]))
    )


def _risk_rows(source: Source, risk: Json, *path: str) -> Iterator[Row]:
    levels = source.result.get("quotes") or {}
    for id, figure in risk.items():
        move = quote_move(id, levels.get(id))
        cells = in_desk_units(figure, move.size, per([move], source.currency))
        yield {"quote": id, **cells, **_place(id), "warning": source.warning((*path, id))}


def risk_tables(source: Source, risk: Json) -> Iterator[ResultTable]:
    """The risk by curve and tenor, and to each quote."""
    rows = _in_order(_risk_rows(source, risk, "risk"))
    of = " of CVA" if "cva" in source.result else ""
    yield _ladder(rows, f"Risk ladder{of}")
    yield ResultTable("risk", rows, f"Risk{of} to each quote", _HEADINGS)


def trades_risk_table(source: Source, trades: Json) -> ResultTable:
    """The table of each trade's risk to each quote, in desk units."""
    risks = {id: trade["risk"] for id, trade in trades.items() if trade.get("risk")}
    rows = (
        {"trade": id, **row}
        for id, risk in risks.items()
        for row in _risk_rows(source, risk, "trades", id, "risk")
    )
    return source.unless_long(
        "trades_risk",
        "Each trade's risk",
        sum(map(len, risks.values())),
        lambda name, title: ResultTable(name, list(rows), title, _HEADINGS),
    )


def _ladder(rows: list[Row], title: str) -> ResultTable:
    """A row for each curve and a column for each tenor. A surface is summed across its strikes."""
    tenors = sorted({row["tenor"] for row in rows} - {None}, key=_length)
    curves: dict[tuple[str, str], Row] = {}
    for row in rows:
        first = {"curve": row["curve"], "unit": row["unit"], "total": None} | dict.fromkeys(tenors)
        sums = curves.setdefault((row["curve"], row["unit"]), first | {"warning": None})
        for column in filter(None, ("total", row["tenor"])):
            sums[column] = _sum(sums[column], row["desk_value"])
        sums["warning"] = sums["warning"] or row["warning"]
    if any(row["value"]["std_error"] for row in rows):
        title += " (a sum's error is an upper bound)"
    return ResultTable("risk_ladder", list(curves.values()), title)


def _sum(first: Json | None, second: Json) -> Any:
    """Their correlation is not known, so the errors are added, which covers any."""
    if first is None:
        return second
    total = {name: first[name] + second[name] for name in ("value", "std_error")}
    return total | {"ci": [a + b for a, b in zip(first["ci"], second["ci"], strict=True)]}


def error_tables(source: Source, errors: Json) -> Iterator[ResultTable]:
    """A calibration against its quotes. They are all Black volatilities, or all normal ones."""
    levels, rows = source.result.get("quotes") or {}, []
    unit = quote_unit(next(iter(errors)))
    assert unit is not None
    for id, error in errors.items():
        quoted = levels.get(id)
        fitted = {"quoted": quoted, "model": None if quoted is None else quoted + error}
        cells = {"quote": id, "value": error, **fitted, "desk_value": times(error, 1 / unit.size)}
        warning = source.warning(("errors", id))
        rows.append(cells | {"unit": unit.name, **_place(id), "warning": warning})
    headings = _HEADINGS | {"desk_value": "Model less quote"}
    units = dict.fromkeys(("quoted", "model"), unit if unit is BASIS_POINT else PERCENT)
    yield source.table("errors", "The fit at each quote", _in_order(rows), headings, units)
