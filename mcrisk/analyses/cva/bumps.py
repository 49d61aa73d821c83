"""Bump and revalue: the sensitivities of a CVA that has no adjoint."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from mcrisk.graph import Node
from mcrisk.marketdata.bumps import Bump, FiniteDifference, bumped
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.model import Model

_RELATIVE_BUMP = 0.01  # wide enough that refitting a regression does not drown the difference
_SMALLEST_SCALE = 0.01  # a number at or near 0 is bumped as one of this size would be
MAX_BUMPED_NUMBERS = 64  # each costs two more valuations of every path


def finite_differences(model: Model, sources: dict[Location, Node]) -> list[FiniteDifference]:
    """A first difference for each of the model's numbers, in the order of `sources`."""
    count = sum(source.size for source in sources.values())
    if count > MAX_BUMPED_NUMBERS:
        raise Refusal(
            f"these trades need a revaluation for each of the model's {count:,} numbers, and the "
            f"limit is {MAX_BUMPED_NUMBERS}; give curves with fewer points",
            "sensitivities",
        )
    found = []
    for location, source in sources.items():
        elements = np.arange(source.size).reshape(source.shape)
        for index in np.ndindex(source.shape):
            # An entry of a correlation matrix moves together with its mirror image.
            indexes = {index, index[::-1]} if location == ("correlation",) else {index}
            size = _RELATIVE_BUMP * max(abs(float(source.value[index])), _SMALLEST_SCALE)
            step = Bump(location, size, tuple(sorted(int(elements[i]) for i in indexes)))
            found.append(FiniteDifference.within(step, partial(_stays_valid, model, location)))
    return found


def _stays_valid(model: Model, location: Location, bump: Bump) -> bool:
    """Whether a request would still be accepted with the model so bumped."""
    fields = model.model_dump()
    parent: Any = fields
    *path, name = location
    for key in path:
        parent = parent[key]
    parent[name] = bumped(parent[name], location, (bump,)).tolist()
    try:
        type(model).model_validate(fields)
    except ValidationError:
        return False
    return True
