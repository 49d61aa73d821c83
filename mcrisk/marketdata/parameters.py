"""A model's numbers as labelled nodes, so that their sensitivities come out labelled too."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcrisk.graph import Node, constant
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Location


@dataclass(frozen=True)
class Move:
    """A shift along the direction of `delta`, `vega` or `rho`, for one asset or forward."""

    greek: str
    element: int
    size: float


@dataclass(frozen=True)
class Shift:
    """A shift of some elements of one of a model's numbers or arrays."""

    location: Location
    elements: tuple[int, ...]
    size: float

    def applied_to(self, value: Any) -> Floats:
        shifted = np.array(value, dtype=np.float64)
        shifted.flat[list(self.elements)] += self.size
        return shifted


class Parametrised(Spec):
    greek_fields: ClassVar[dict[str, tuple[str, ...]]]
    """The fields that `delta`, `vega` and `rho` each move, whole curves and surfaces included."""

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        return ()

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        return value + move


class Parameters:
    def __init__(
        self, model: Parametrised, moves: tuple[Move, ...] | None = None, shift: Shift | None = None
    ) -> None:
        self._model, self._moves, self._shift = model, moves, shift
        self.sources: dict[Location, Node] = {}
        """Every number or array asked for so far, by its place in the model."""
        self._moved: dict[Location, Node] = {}
        self._directions: dict[str, Node] = {}

    def field(self, *location: str | int) -> Any:
        value: Any = self._model
        for key in location:
            value = value[key] if isinstance(key, int) else getattr(value, key)
        return value

    def move(self, greek: str) -> Node:
        """How far the model is shifted along a Greek's direction. Its adjoint is that Greek."""
        if greek not in self._directions:
            sizes = np.zeros(self._model.greek_shape(greek))
            for move in self._moves or ():
                if move.greek == greek:
                    sizes.flat[move.element] += move.size
            self._directions[greek] = constant(sizes)
        return self._directions[greek]

    def get(self, *location: str | int) -> Node:
        if location not in self._moved:
            value = self.field(*location)
            if self._shift and self._shift.location == location:
                value = self._shift.applied_to(value)
            node = self.sources[location] = constant(value)
            for greek, fields in self._model.greek_fields.items():
                if self._moves is not None and location[0] in fields:
                    node = self._model.moved(location, node, greek, self.move(greek))
            self._moved[location] = node
        return self._moved[location]
