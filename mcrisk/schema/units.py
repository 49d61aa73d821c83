"""Fields that take decimals, and the warning for a percentage or basis points typed in one.

A field is marked with its unit, as in `rate: Annotated[float, RATE]`. The mark covers every number
in the field, those of a list or a mapping included. An object inside it has marks of its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

from pydantic import BaseModel

from mcrisk.schema.errors import Location
from mcrisk.schema.warning import JobWarning

_MAX_WARNINGS = 20  # a book of thousands of trades usually repeats one mistake


@dataclass(frozen=True)
class Unit:
    """A kind of decimal, with the size beyond which markets hardly ever see one."""

    name: str
    """With its article, such as "a volatility"."""
    largest: float
    """Anything larger in size was probably not typed as a decimal."""
    basis_points_from: float = math.inf
    """From this size on, it was probably typed in basis points, and below it in percent."""
    scale: Callable[[Any], float] | None = None
    """From the object that has the field, the factor that puts its value in this unit."""

    def scaled_by(self, scale: Callable[[Any], float]) -> Self:
        """The unit of a field whose size depends on its neighbours, as CEV's sigma does."""
        return replace(self, scale=scale)


RATE = Unit("a rate", 0.5, basis_points_from=25.0)
SPREAD = Unit("a spread", 0.5, basis_points_from=10.0)
HAZARD = Unit("a hazard rate", 1.0, basis_points_from=50.0)
VOLATILITY = Unit("a volatility", 3.0)
NORMAL_VOLATILITY = Unit("a normal volatility", 0.2, basis_points_from=10.0)
VARIANCE = Unit("a variance", 2.0)
VOLATILITY_OF_VOLATILITY = Unit("a volatility of volatility", 8.0)
LOG_RETURN = Unit("a log return", 3.0)
SHARE = Unit("a share", 5.0)


def unit_warnings(request: BaseModel) -> list[JobWarning]:
    """A warning for each field with a number that looks like a percentage or basis points."""
    found = list(_suspects(request, ()))
    if len(found) > _MAX_WARNINGS:
        more = f"{len(found) - _MAX_WARNINGS:,} more fields"
        message = f"{more} look like percentages or basis points too. Check the request's units."
        found[_MAX_WARNINGS:] = [JobWarning("suspicious_unit", message)]
    return found


@cache
def units_of(spec: type[BaseModel]) -> dict[str, Unit | None]:
    """Each field's unit, if it is marked with one."""
    return {
        name: next((mark for mark in field.metadata if isinstance(mark, Unit)), None)
        for name, field in spec.model_fields.items()
    }


def _suspects(spec: BaseModel, location: Location) -> Iterator[JobWarning]:
    """It visits every field of a large portfolio, so the usual cases are dismissed first."""
    for name, unit in units_of(type(spec)).items():
        field = getattr(spec, name)
        is_float = type(field) is float
        if field is None or (is_float and not (unit and (unit.scale or abs(field) > unit.largest))):
            continue
        if unit:
            yield from _check(spec, unit, list(_numbers(field, (*location, name))))
        if isinstance(field, list):
            for position, item in enumerate(field):
                if type(item) is not float and isinstance(item, BaseModel):
                    yield from _suspects(item, (*location, name, position))
        elif isinstance(field, BaseModel):
            yield from _suspects(field, (*location, name))


def _numbers(value: Any, location: Location) -> Iterator[tuple[Location, float]]:
    if isinstance(value, int | float):
        yield location, value
    elif isinstance(value, list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, (*location, key))


def _check(owner: Any, unit: Unit, numbers: list[tuple[Location, float]]) -> Iterator[JobWarning]:
    """One warning for a field, which names the first of its numbers that is too large."""
    scale = unit.scale(owner) if unit.scale else 1.0
    large = [(place, number) for place, number in numbers if abs(number) * scale > unit.largest]
    if not large:
        return
    place, number = large[0]
    size = abs(number) * scale
    in_basis_points = size >= unit.basis_points_from or size > 100.0 * unit.largest
    typed, divisor = (" basis points", 1e4) if in_basis_points else ("%", 100.0)
    others = f" The same goes for {len(large) - 1:,} more of its entries." if large[1:] else ""
    meaning = (
        f"far too large for {unit.name}" if unit.scale else f"{unit.name} of {100.0 * number:,.6g}%"
    )
    yield JobWarning(
        "suspicious_unit",
        f"{'.'.join(map(str, place))} is {number:g}, which is {meaning}, and was used as given. "
        f"If you meant {number:g}{typed}, send {number / divisor:.6g}.{others}",
    )
