"""A model whose numbers follow from a market's quotes."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcrisk.graph import Node
from mcrisk.schema.errors import Location
from mcrisk.simulation.model import Model


@dataclass(frozen=True)
class FittedModel:
    """A model at today's quotes, and each of its numbers as a function of the quotes."""

    model: Model
    numbers: Mapping[Location, Node]
    """By their place in the model, as `Parameters.get` reads them. In a market of scenarios they
    vary by path, and keep today's shapes."""
