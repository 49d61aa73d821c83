"""The sensitivities to a model's numbers, laid out as the model is."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcrisk.graph import Node, constant, reshape
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema import limits
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.paths import Paths

_LABELS = frozenset({"type", "time", "times", "levels", "accrual", "factors"})
"""Fields that only say what the other numbers mean, and are copied into the result."""


def model_inputs(paths: Paths[Any]) -> dict[Location, Node]:
    """The model's numbers that the paths have used and that have a derivative, by their place."""
    skipped = paths.model.without_derivative()
    found = {
        place: node for place, node in paths.parameters.sources.items() if place[0] not in skipped
    }
    count = sum(node.size for node in found.values())
    if count > limits.SENSITIVITIES:
        raise Refusal(
            f"the model has {count:,} numbers and the limit is {limits.SENSITIVITIES:,}; "
            "set sensitivities to false",
            "sensitivities",
        )
    return found


def flat_adjoint(place: Location, source: Node, adjoint: Node | None) -> Node:
    """An input's adjoint as a flat row of sensitivities, all 0 if nothing depends on it."""
    if adjoint is None:
        return constant(np.zeros(source.size))
    # An entry of a correlation matrix moves together with its mirror image.
    paired = place == ("correlation",) and len(source.shape) == 2
    return reshape(2.0 * adjoint if paired else adjoint, source.size)


def shaped_like_model(
    paths: Paths[Any], used: dict[Location, Node], columns: Sequence[Estimate]
) -> dict[str, Any]:
    """The model's fields with an estimate for each number; one that nothing uses has exactly 0."""
    found: dict[Location, Estimate] = {}
    remaining: Iterator[Estimate] = iter(columns)
    for place, node in used.items():
        found |= {(*place, *index): next(remaining) for index in np.ndindex(node.shape)}

    def walk(value: Any, place: Location) -> Any:
        if place and place[-1] in _LABELS:
            return value
        if isinstance(value, dict):
            return {name: walk(item, (*place, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [walk(item, (*place, i)) for i, item in enumerate(value)]
        return found.get(place) or Estimate.exact(0.0)

    skipped = {"type", *paths.model.without_derivative()}
    return walk(paths.model.model_dump(exclude=skipped, exclude_none=True), ())
