"""Lays a job's result out as tables.

The layout follows the shape of the result's JSON, so a new kind of job needs no code here.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

Json = Mapping[str, Any]
Row = dict[str, Any]
"""By column. A cell is text, a number, an estimate as a dictionary, or absent."""

ESTIMATE_KEYS = {"value", "std_error", "ci"}
_KEY_COLUMNS = {
    "scenarios": "scenario",
    "trades": "trade",
    "risk": "quote",
    "contributions": "trade",
    "errors": "quote",
    "netting_sets": "netting_set",
}
"""The fields of a result that may be objects by the user's own ids, and what those ids name."""
_PER_BASIS_POINT = ("rate/", "zero/", "cds/", "hazard/")
"""The quotes to which a desk states its risk per basis point."""
_BASIS_POINT = 1e-4


@dataclass(frozen=True)
class ResultTable:
    """One table of a result."""

    name: str
    rows: list[Row]
    is_by_id: bool = False
    """Whether its rows are named things, such as trades or quotes, which `figures` leaves out."""

    @property
    def columns(self) -> list[str]:
        """Those in which any row has something."""
        filled = {name: None for row in self.rows for name, cell in row.items() if cell is not None}
        return list(filled)


def is_estimate(value: Any) -> bool:
    """Whether a JSON value is an estimate: a value, its standard error and its interval."""
    return isinstance(value, dict) and value.keys() == ESTIMATE_KEYS and is_plain(value["value"])


def is_plain(value: Any) -> bool:
    """Whether a JSON value is neither an object nor a list."""
    return not isinstance(value, dict | list)


def result_tables(job: Json) -> dict[str, ResultTable]:
    """Every table of a job's result that has rows, by name.

    `figures` comes first, and `warnings` last. Between them, each list of the result and each
    object by id is a table, and so is each object of parallel lists, such as an exposure profile.
    """
    result = job["result"] or {}
    tables = [ResultTable("figures", list(_figure_rows(job)))]
    for name, value in result.items():
        if name == "pnl" or (name == "trades" and "pnl" in result):
            tables.append(_ladder_table(job, name, value))
        elif name == "worst_days":
            tables.append(ResultTable(name, value, True))
        elif name == "backtest":
            days = {field: part for field, part in value.items() if not is_plain(part)}
            tables.append(ResultTable("backtest_statistics", [_cells(value)], True))
            tables.append(ResultTable(name, list(_parallel_rows(days))))
        elif _is_by_id(name, value):
            tables += _tables_by_id(name, value)
        elif name == "model":
            tables += _model_tables(value, result["rms_error"])
        elif isinstance(value, list):
            tables.append(ResultTable(name, list(_list_rows(job, name, value))))
        elif _is_parallel(value):
            tables.append(ResultTable(name, list(_parallel_rows(value))))
    diagnostics = job["diagnostics"] or {}
    details = diagnostics.get("warning_details")  # the first release stored only the messages
    warnings = details or [{"message": message} for message in diagnostics.get("warnings", [])]
    tables.append(ResultTable("warnings", warnings))
    return {table.name: table for table in tables if table.rows}


def estimates(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every estimate within a JSON value, after the keys and indices that lead to it."""
    if is_estimate(value):
        yield path, value
    elif not is_plain(value):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from estimates(item, (*path, str(key)))


def _is_by_id(name: str, value: Any) -> bool:
    return name in _KEY_COLUMNS and isinstance(value, dict)


def _is_parallel(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(part, list) for part in value.values())


def _figure_rows(job: Json) -> Iterator[Row]:
    """A histogram is left out, since it is for drawing, and the worst days have their own table."""
    for name, value in (job["result"] or {}).items():
        if name not in ("histogram", "worst_days") and not _is_by_id(name, value):
            for path, estimate in estimates(value, (name,)):
                subject = _subject(job, path) or job["result"].get("currency")
                yield {"figure": ".".join(path), "subject": subject, "value": estimate}


def _subject(job: Json, path: tuple[str, ...]) -> str | None:
    """What the index in a figure's path stands for, such as a level or a tranche."""
    if not (request := job.get("request")):
        return None
    match [int(part) if part.isdecimal() else part for part in path]:
        case ["var" | "es", int(i)]:
            return f"{100 * request.get('levels', [0.99])[i]:.10g}%"
        case ["pnl", *steps]:
            return ", ".join(
                f"{axis['quotes']} {'+' if axis.get('add') else 'x'} {_step(axis, step):g}"
                for axis, step in zip(request["ladder"], steps, strict=True)
            )
        case ["tail_probabilities", int(i)]:
            return f"loss >= {request['loss_thresholds'][i]:,.10g}"
        case ["tranches", int(i), *_]:
            tranche = request["tranches"][i]
            return f"{100 * tranche['attachment']:g}-{100 * tranche['detachment']:g}%"
        case ["profile", *_, int(i)]:
            return f"{job['result']['profile']['times'][i]:.4g} y"
        case ["contributions", int(i)] if parts := request.get("positions") or request.get("names"):
            return parts[i].get("asset") or parts[i].get("name")
    return None


def _step(axis: Json, place: int | str) -> float:
    return float((axis.get("add") or axis["multiply"])[int(place)])


def _ladder_table(job: Json, name: str, ladders: Any) -> ResultTable:
    """A row for each cell of a ladder, or of each trade's, with the size of its shift on each axis.
    If the job has come without its request, the steps' numbers stand for those."""
    axes, rows = (job.get("request") or {}).get("ladder"), []
    for trade, ladder in ladders.items() if name == "trades" else [(None, ladders)]:
        for path, estimate in estimates(ladder):
            steps = map(_step, axes, path) if axes else map(int, path)
            shifts = dict(zip(("first_shift", "second_shift"), steps, strict=False))
            rows.append({"trade": trade, **shifts, "pnl": estimate})
    return ResultTable(name, rows, name == "trades")


def _cells(item: Any) -> Row:
    """The figures of one item of a list or an object, without the lists and objects inside it."""
    if is_plain(item) or is_estimate(item):
        return {"value": item}
    parts: Iterable[tuple[Any, Any]] = item.items() if isinstance(item, dict) else enumerate(item)
    return {str(name): part for name, part in parts if is_plain(part) or is_estimate(part)}


def _list_rows(job: Json, name: str, items: list[Any]) -> Iterator[Row]:
    for index, item in enumerate(items):
        yield {"index": index, "subject": _subject(job, (name, str(index))), **_cells(item)}


def _parallel_rows(lists: Json) -> Iterator[Row]:
    """A list of lists, such as a PFE for each level, gives a column for each."""
    columns: dict[str, list[Any]] = {}
    for name, items in lists.items():
        if items and isinstance(items[0], list):
            columns |= {f"{name}.{index}": inner for index, inner in enumerate(items)}
        else:
            columns[name] = items
    return (dict(zip(columns, cells, strict=True)) for cells in zip_longest(*columns.values()))


def _model_tables(model: Json, rms_error: float) -> Iterator[ResultTable]:
    """A fitted model's single numbers, and a table for each of its curves and surfaces."""
    numbers = _cells(model) | {"rms_error": rms_error}
    yield ResultTable("model", [{"field": name, "value": numbers[name]} for name in numbers], True)
    for name, part in model.items():
        if isinstance(part, dict):
            yield ResultTable(f"model_{name}", list(_parallel_rows(part)))


def _tables_by_id(name: str, items: Json) -> list[ResultTable]:
    """A table with a row for each id, and one for each list or object that the items hold.

    So `trades` gives `trades_risk` and `trades_cash_flows` too, whose rows start with the trade.
    """
    rows, inner = [], dict[str, list[Row]]()
    for key, item in items.items():
        rows.append(_row_by_id(name, key, item))
        for field, part in () if is_estimate(item) or is_plain(item) else item.items():
            if _is_by_id(field, part):
                found = [_row_by_id(field, *pair) for pair in part.items()]
            elif _is_parallel(part):
                found = list(_parallel_rows(part))
            else:
                found = list(map(_cells, part)) if isinstance(part, list) else []
            if found:
                inner.setdefault(field, []).extend({_KEY_COLUMNS[name]: key} | row for row in found)
    others = (ResultTable(f"{name}_{field}", found, True) for field, found in inner.items())
    return [ResultTable(name, rows, True), *others]


def _row_by_id(name: str, key: str, item: Any) -> Row:
    """The row of one trade or quote. The risk to a rate is given per basis point too."""
    row = {_KEY_COLUMNS[name]: key, **_cells(item)}
    if name == "risk" and key.startswith(_PER_BASIS_POINT):
        value, error, *ci = (
            _BASIS_POINT * x for x in (item["value"], item["std_error"], *item["ci"])
        )
        row["per_basis_point"] = {"value": value, "std_error": error, "ci": ci}
    return row
