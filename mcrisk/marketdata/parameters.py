"""A model's numbers as labelled nodes of the graph, so that their sensitivities are labelled
too."""

from typing import Any, ClassVar

import numpy as np

from mcrisk.graph import Node, constant
from mcrisk.marketdata.bumps import BumpSet, bumped
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Location


class Parametrised(Spec):
    """A part of a request, such as a model, to whose numbers there are sensitivities."""

    greek_fields: ClassVar[dict[str, tuple[str, ...]]]
    """The fields that `delta`, `vega` and `rho` each move, whole curves and surfaces included."""

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        """The shape of a Greek: a single number, or one for each asset or forward."""
        return ()

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        """A field's value after a move along a Greek's direction. By default the two are added."""
        return value + move


class Parameters:
    """The numbers of one model under some bumps. Models read every number through `get`."""

    def __init__(self, model: Parametrised, bumps: BumpSet = ()) -> None:
        self._model, self._bumps = model, bumps
        self.sources: dict[Location, Node] = {}
        """Every number or array that has been read so far, by its place in the model. The adjoint
        of each is the sensitivity to it."""
        self._moved: dict[Location, Node] = {}
        self._directions: dict[str, Node] = {}

    def field(self, *location: str | int) -> Any:
        """The request's own value at a place in the model."""
        value: Any = self._model
        for key in location:
            value = value[key] if isinstance(key, int) else getattr(value, key)
        return value

    def move(self, greek: str) -> Node:
        """How far the model is bumped along a Greek's direction. Its adjoint is that Greek."""
        if greek not in self._directions:
            zeros = np.zeros(self._model.greek_shape(greek))
            self._directions[greek] = constant(bumped(zeros, greek, self._bumps))
        return self._directions[greek]

    def get(self, *location: str | int) -> Node:
        """The number or array at a place in the model, after every bump that moves it."""
        if location not in self._moved:
            node = constant(bumped(self.field(*location), location, self._bumps))
            self.sources[location] = node
            for greek, fields in self._model.greek_fields.items():
                if location[0] in fields:
                    node = self._model.moved(location, node, greek, self.move(greek))
            self._moved[location] = node
        return self._moved[location]
