"""A model's numbers as labelled nodes, so that their sensitivities come out labelled too."""

from typing import Any

from mcrisk.graph import Node, constant
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Location


class Parameters:
    def __init__(self, model: Spec) -> None:
        self._model = model
        self.nodes: dict[Location, Node] = {}
        """Every number or array asked for so far, by its place in the model."""

    def get(self, *location: str | int) -> Node:
        if location not in self.nodes:
            value: Any = self._model
            for key in location:
                value = value[key] if isinstance(key, int) else getattr(value, key)
            self.nodes[location] = constant(value)
        return self.nodes[location]
