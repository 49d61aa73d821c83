"""The tables of Greeks, and of sensitivities to the numbers of a model."""

import math
from collections.abc import Iterator
from typing import Any

from mcrisk.tables.labels import Json, part_names, tranche_name, words, years
from mcrisk.tables.source import Source, in_desk_units
from mcrisk.tables.table import ResultTable, Row, estimates
from mcrisk.tables.units import (
    FIELD_UNITS,
    TRANCHE_UNITS,
    Unit,
    greek_moves,
    parameter_move,
    per,
)

_HEADINGS = {"figure": None, "value": "Per unit", "desk_value": "Value", "parameter": None}
_POINTS = ("times", "maturities")
"""The lists that give the times of a curve's numbers."""


def greek_tables(source: Source, greeks: Json) -> Iterator[ResultTable]:
    """The table of the Greeks, in desk units."""
    model, rows = source.request.get("model", {}), []
    for (greek, *index), figure in estimates(greeks):
        moves = greek_moves(greek, int(index[0]) if index else 0, model)
        each = "forward" if model.get("type") == "lmm" else "asset"
        path = ("greeks", greek, *index)
        rows.append(
            {
                "figure": ".".join(path),
                "label": words(greek) + (f", {each} {index[0]}" if index else ""),
                **in_desk_units(figure, math.prod(move.size for move in moves), per(moves)),
                "warning": source.warning(path),
            }
        )
    headings = _HEADINGS | {"label": "Greek"}
    yield ResultTable("greeks", rows, "Greeks", headings, is_list_of_figures=True)


def sensitivity_tables(source: Source, found: Json | None) -> Iterator[ResultTable]:
    """Those of a price or a CVA, of a basket's spread and value, or of each tranche's figures."""
    request, rows = source.request, list[Row]()
    for index, tranche in enumerate(source.result.get("tranches", ())):
        for name, tree in (tranche.get("sensitivities") or {}).items():
            of = f"{tranche_name(request, index)} {words(name).lower()}"
            path: tuple[str, ...] = ("tranches", str(index), "sensitivities", name)
            rows += _rows(source, tree, {}, path, of, (FIELD_UNITS | TRANCHE_UNITS)[name])
    if found and "par_spread" in source.result:
        for name, tree in found.items():
            path = ("sensitivities", name)
            rows += _rows(source, tree, {}, path, words(name), FIELD_UNITS.get(name))
    elif found:
        inputs = request.get("model", {})
        if "cva" in source.result:
            inputs = {"model": inputs, "hazard": request.get("counterparty", {}).get("hazard")}
        rows += _rows(source, found, inputs, ("sensitivities",), None, None)
    headings = _HEADINGS | {"value": None, "label": "To", "row": None, "column": None}
    yield ResultTable("sensitivities", rows, "Sensitivities", headings, is_list_of_figures=True)


def _rows(
    source: Source,
    tree: Json,
    inputs: Json,
    start: tuple[str, ...],
    of: str | None,
    unit: Unit | None,
) -> Iterator[Row]:
    """`inputs` is the part of the request that `tree` mirrors, and `unit` that of the figure."""
    model_type = source.request.get("model", {}).get("type")
    names = part_names(source.request) if "names" in source.request else []
    for path, figure in estimates(tree):
        fields = [part for part in path if not part.isdecimal()]
        level = _at(inputs, path)
        move = parameter_move(
            fields[-1], level if isinstance(level, int | float) else None, model_type
        )
        parameter = words(fields[-1])
        if fields[-1] in ("zero_rates", "amount") and len(fields) > 1 and fields[-2] != "rate":
            parameter = words(fields[-2])  # a dividend yield's curve, or a cash dividend
        places = _places(tree, inputs, path, names)
        yield {
            "figure": ".".join((*start, *path)),
            "of": of,
            "label": ", ".join([parameter, *places]),
            **in_desk_units(
                figure, move.size / (unit.size if unit else 1), per([move], unit and unit.name)
            ),
            "parameter": parameter,
            **dict(zip(("row", "column"), (*places, None, None), strict=False)),
            "warning": source.warning((*start, *path)),
        }


def _places(tree: Json, inputs: Json, path: tuple[str, ...], names: list[str]) -> list[str]:
    """What each index of a path stands for: a time, a level, a credit name, or just its number."""
    places: list[str] = []
    for depth, part in enumerate(path):
        if not part.isdecimal():
            continue
        is_inner = path[depth - 1].isdecimal()
        around = path[: depth - 1 - is_inner]
        axes = ("levels",) if is_inner else _POINTS
        # The result's own times come first, since a request's dated points may be in any order.
        options = [_at(top, (*around, axis, part)) for top in (tree, inputs) for axis in axes]
        options.append(_at(tree, (*path[: depth + 1], "time")))
        point = next((each for each in options if isinstance(each, int | float | str)), None)
        if point is not None:
            places.append(f"level {point:g}" if is_inner else years(point))
        elif not places and int(part) < len(names):
            places.append(f"{names[int(part)]} [{part}]")
        else:
            places.append(f"[{part}]")
    return places


def _at(value: Any, path: tuple[str, ...]) -> Any:
    """What stands at a path within a JSON value, or None."""
    for part in path:
        if isinstance(value, list) and part.isdecimal() and int(part) < len(value):
            value = value[int(part)]
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value
