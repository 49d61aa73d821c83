"""Lays a job's result out as named tables.

A field's name picks its layout, whatever the kind of job. A field with no layout of its own still
appears: its estimates in `figures`, and a plain value in `summary`.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import partial
from itertools import pairwise, zip_longest
from typing import Any

from mcrisk.tables.labels import Json, figure_label, part_names, percent, tranche_name, words
from mcrisk.tables.quote_risk import error_tables, risk_tables, trades_risk_table
from mcrisk.tables.scenarios import ladder_tables, scenario_tables
from mcrisk.tables.sensitivities import greek_tables, sensitivity_tables
from mcrisk.tables.source import Source, in_desk_units
from mcrisk.tables.table import ResultTable, Row, estimates, is_plain
from mcrisk.tables.units import FIELD_UNITS, TRANCHE_UNITS, quote_unit

Tables = Iterator[ResultTable]

_DEFAULT_PFE_LEVELS = (0.975, 0.99)


def result_tables(job: Json, long_tables: Container[str] | None = None) -> dict[str, ResultTable]:
    """Every table of a job's result that has rows, by name. `warnings` is the last.

    If `long_tables` names some, any other long table of each trade's details has its rows left out.
    """
    source = Source(job, long_tables)
    tables = [_figures(source), _summary(source)]
    for name, value in source.result.items():
        if value and name in _LAYOUTS:
            tables += _LAYOUTS[name](source, value)
    tables.append(ResultTable("warnings", source.warnings, "Warnings", is_printed=False))
    return {table.name: table for table in tables if table.rows or table.rows_left_out}


def _figures(source: Source) -> ResultTable:
    """The main figures, each by its dotted path in the result."""
    rows = []
    for name, value in source.result.items():
        found = [] if name in _LAYOUTS else list(estimates(value, (name,)))
        unit = FIELD_UNITS.get(name)
        if name == "rms_error":
            found, unit = [((name,), value)], quote_unit(next(iter(source.result["errors"])))
        for path, figure in found:
            cells = in_desk_units(
                figure, *((1 / unit.size, unit.name) if unit else (1, source.currency))
            )
            label = {"figure": ".".join(path), "label": figure_label(source.request, path)}
            if name == "value" and "var" in source.result:
                label["label"] = "Value of the book"
            rows.append(label | cells | {"warning": source.warning(path)})
    headings = {"figure": None, "label": "Figure", "value": None, "desk_value": "Value"}
    return ResultTable("figures", rows, "Figures", headings, is_list_of_figures=True)


def _summary(source: Source) -> ResultTable:
    """What a VaR is of, and the result's dates and other plain values."""
    request, facts = source.request, {}
    if "var" in source.result and "market" in request:
        days = request.get("horizon_days", 1)
        facts["horizon"] = f"{days:g} day{'' if days == 1 else 's'}"
        if "worst_days" in source.result:
            facts["method"] = request.get("method", "historical").replace("_", " ")
    elif "var" in source.result and "names" in request:
        horizon = request.get("horizon", 1)
        facts["horizon"] = horizon if isinstance(horizon, str) else f"{horizon:g} y"
    for name, value in source.result.items():
        if is_plain(value) and value is not None and name not in ("currency", "rms_error"):
            facts[name] = value
    return _list_of_fields("summary", "Summary", facts)


def _list_of_fields(
    name: str, title: str, fields: Json, label: Callable[[str], str] = words
) -> ResultTable:
    rows = [{"field": label(field), "value": value} for field, value in fields.items()]
    return ResultTable(name, rows, title, is_list_of_figures=True)


def _trades(source: Source, trades: Any) -> Tables:
    if isinstance(trades, list):
        yield source.table("trades", "Trades", _numbered(source, "trades", trades))
    elif not source.result.get("pnl"):  # a ladder lays its trades out itself
        rows = ({"trade": id, **source.cells(trade, "trades", id)} for id, trade in trades.items())
        yield source.table("trades", "Trades", rows)
        yield trades_risk_table(source, trades)
        flows = (
            {"trade": id, **flow}
            for id, trade in trades.items()
            for flow in trade.get("cash_flows") or ()
        )
        count = sum(len(trade.get("cash_flows") or ()) for trade in trades.values())
        make = partial(source.table, rows=flows)
        yield source.unless_long("trades_cash_flows", "Cash flows", count, make)


def _numbered(source: Source, field: str, items: list[Any]) -> Iterator[Row]:
    names = part_names(source.request)
    for index, item in enumerate(items):
        name = names[index] if index < len(names) else None
        yield {"index": index, "name": name, **source.cells(item, field, index)}


def _contributions(source: Source, shares: Any) -> Tables:
    rows: Iterable[Row]
    if isinstance(shares, list):
        rows = _numbered(source, "contributions", shares)
    else:
        rows = ({"trade": id, **source.cells(s, "contributions", id)} for id, s in shares.items())
    whole = "CVA" if "cva" in source.result else figure_label(source.request, ("es", "0"))
    yield source.table(
        "contributions", f"Contributions to {whole}", rows, {"value": "Contribution"}
    )


def _parallel_rows(lists: Json) -> Iterator[Row]:
    """A list of lists, such as a PFE for each level, gives a column for each."""
    columns: dict[str, list[Any]] = {}
    for name, items in lists.items():
        if isinstance(items, list) and items and isinstance(items[0], list):
            columns |= {f"{name}.{index}": inner for index, inner in enumerate(items)}
        elif isinstance(items, list):
            columns[name] = items
    return (dict(zip(columns, cells, strict=True)) for cells in zip_longest(*columns.values()))


def _profile_rows(source: Source, profile: Json, *path: str) -> Iterator[Row]:
    for index, row in enumerate(_parallel_rows(profile)):
        places = ((*path, "profile", *name.split("."), index) for name in row)
        yield {"dates": None, **row, "warning": source.warning(*places)}


def _profile_table(source: Source, rows: Iterable[Row]) -> ResultTable:
    levels = source.request.get("pfe_levels", _DEFAULT_PFE_LEVELS) if source.request else ()
    headings: dict[str, str | None] = {"dates": "Date"}
    headings |= {f"pfe.{index}": f"PFE {percent(level)}" for index, level in enumerate(levels)}
    return source.table("profile", "Exposure", rows, headings)


def _profile(source: Source, profile: Json) -> Tables:
    yield _profile_table(source, _profile_rows(source, profile))


def _netting_sets(source: Source, sets: Json) -> Tables:
    totals, profiles, shares = [], list[Row](), list[Row]()
    for id, own in sets.items():
        path, key = ("netting_sets", id), {"netting_set": id}
        totals.append(key | source.cells(own, *path))
        profiles += (key | row for row in _profile_rows(source, own["profile"], *path))
        shares += (
            key | {"trade": trade, **source.cells(share, *path, "contributions", trade)}
            for trade, share in own["contributions"].items()
        )
    yield source.table("netting_sets", "Netting sets", totals)
    yield _profile_table(source, profiles)
    yield source.table("contributions", "Contributions to CVA", shares, {"value": "Contribution"})


def _tranches(source: Source, tranches: list[Json]) -> Tables:
    rows = (
        {"tranche": tranche_name(source.request, i), **source.cells(tranche, "tranches", i)}
        for i, tranche in enumerate(tranches)
    )
    yield source.table("tranches", "Tranches", rows, units=TRANCHE_UNITS)
    yield from sensitivity_tables(source, None)


def _histogram(source: Source, histogram: Json) -> Tables:
    bins = zip(pairwise(histogram["edges"]), histogram["probabilities"], strict=True)
    rows = [{"from": low, "to": high, "probability": share} for (low, high), share in bins]
    yield ResultTable("histogram", rows, "Histogram", is_printed=False)


def _worst_days(source: Source, days: list[Row]) -> Tables:
    yield source.table("worst_days", "Worst days", days)


def _backtest(source: Source, backtest: Json) -> Tables:
    statistics = {name: value for name, value in backtest.items() if is_plain(value)}
    yield _list_of_fields(
        "backtest_statistics", "Backtest", {"days": len(backtest["dates"]), **statistics}
    )
    rows = (
        row | {"exception": "yes" if row["loss"] > row["var"] else None}
        for row in _parallel_rows(backtest)
    )
    yield source.table("backtest", "Backtest by day", rows, {"dates": "Date"}, is_printed=False)


def _model(source: Source, model: Json) -> Tables:
    """A fitted model's single numbers, as a request takes them, and its curves and surfaces."""
    numbers = {name: value for name, value in model.items() if is_plain(value)}
    yield _list_of_fields("model", "The fitted model", numbers, str)
    for name, part in model.items():
        if isinstance(part, dict):
            rows = _parallel_rows(part)
            if "levels" in part:
                rows = (
                    {"times": time, "level": level, "volatilities": volatility}
                    for time, row in zip(part["times"], part["volatilities"], strict=True)
                    for level, volatility in zip(part["levels"], row, strict=True)
                )
            title = f"The model's {name.replace('_', ' ')}"
            yield source.table(f"model_{name}", title, rows, is_printed=name == "sigma")


def _curve(name: str) -> Callable[[Source, Json], Tables]:
    return lambda source, lists: iter([source.table(name, words(name), _parallel_rows(lists))])


_LAYOUTS: dict[str, Callable[[Source, Any], Tables]] = {
    "greeks": greek_tables,
    "sensitivities": sensitivity_tables,
    "risk": risk_tables,
    "errors": error_tables,
    "scenarios": scenario_tables,
    "pnl": ladder_tables,
    "trades": _trades,
    "contributions": _contributions,
    "profile": _profile,
    "netting_sets": _netting_sets,
    "tranches": _tranches,
    "histogram": _histogram,
    "worst_days": _worst_days,
    "backtest": _backtest,
    "model": _model,
    "hazard_curve": _curve("hazard_curve"),
    "survival": _curve("survival"),
}
