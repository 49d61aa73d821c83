"""The shifted models behind a CVA's sensitivities, where no adjoint serves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from mcrisk.graph import Node
from mcrisk.marketdata.parameters import Shift
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.base import Model

_SHARE, _SMALLEST_SCALE = 0.01, 0.01
MAX_NUMBERS = 64


@dataclass(frozen=True)
class Difference:
    """None stands for the model itself, on a side where a shift would leave its range."""

    up: Shift | None
    down: Shift | None

    @property
    def span(self) -> float:
        return sum(abs(shift.size) for shift in (self.up, self.down) if shift)


def differences(model: Model, sources: dict[Location, Node]) -> list[Difference]:
    """One for each element of each source."""
    count = sum(source.size for source in sources.values())
    if count > MAX_NUMBERS:
        raise Refusal(
            f"these trades need a revaluation for each of the model's {count:,} numbers, and the "
            f"limit is {MAX_NUMBERS}",
            "sensitivities",
        )
    found = []
    for location, source in sources.items():
        for index in np.ndindex(source.shape):
            # An entry of a correlation matrix moves together with its mirror image.
            indexes = {index, index[::-1]} if location == ("correlation",) else {index}
            elements = np.arange(source.size).reshape(source.shape)
            size = _SHARE * max(abs(float(source.value[index])), _SMALLEST_SCALE)
            up = Shift(location, tuple(sorted(int(elements[i]) for i in indexes)), size)
            sides = [s if _is_valid(model, s) else None for s in (up, replace(up, size=-size))]
            found.append(Difference(*sides))
    return found


def _is_valid(model: Model, shift: Shift) -> bool:
    fields = model.model_dump()
    parent: Any = fields
    for key in shift.location[:-1]:
        parent = parent[key]
    parent[shift.location[-1]] = shift.applied_to(parent[shift.location[-1]]).tolist()
    try:
        type(model).model_validate(fields)
    except ValidationError:
        return False
    return True
