"""The contract between models and products."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from mcrisk.graph import Node, Value, jump
from mcrisk.market.driver import Driver
from mcrisk.market.timeline import Timeline, time_grid
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.parameters import Parameters

_FEWEST_DEFAULT_STEPS = 24


@dataclass(frozen=True)
class Scheme:
    """One way of stepping a model."""

    name: str
    steps_per_year: int | None = None
    """The default; None if a step may be any length without bias."""
    weak_order: int = 1


EXACT = Scheme("exact")


@dataclass(frozen=True)
class Setup:
    """The numerical choices that shape a simulated market."""

    scheme: Scheme
    steps_per_year: int | None = None
    conditional: bool = False
    """Put closed forms in the place of draws wherever a product allows."""
    moment_matching: bool = False
    refinement: int = 1
    """Cut every step into this many."""


@dataclass(frozen=True)
class Control:
    """A discounted amount less its known mean."""

    excess: Node
    is_forward: bool = False
    """Whether the amount is linear in traded prices."""


@dataclass(frozen=True)
class CashFlow:
    time: float
    amount: Node


ModelType = TypeVar("ModelType", bound="Model")


class Market(ABC, Generic[ModelType]):
    """A model's paths on a product's timeline, as nodes."""

    description: ClassVar[str]
    """What a product that needs this kind of market asks for, as in "needs an equity model"."""

    def __init__(self, model: ModelType, timeline: Timeline, setup: Setup, driver: Driver) -> None:
        self.model = model
        self.timeline = timeline
        self.setup = setup
        self.driver = driver
        self.parameters = Parameters(model)
        self.warnings: list[str] = []
        self.conditioned = False
        """Whether a closed form has taken the place of a draw."""
        self.longest_step = self._longest_step()
        self.times = time_grid(self._dates(), self.longest_step, setup.refinement)
        self.step_lengths = np.diff(self.times)

    def _longest_step(self) -> float:
        if self.setup.steps_per_year:
            return 1.0 / self.setup.steps_per_year
        if self.setup.scheme.steps_per_year is None or self.timeline.horizon == 0:
            return math.inf
        # A short trade's bias follows its number of steps, not their length.
        return min(
            1.0 / self.setup.scheme.steps_per_year, self.timeline.horizon / _FEWEST_DEFAULT_STEPS
        )

    @abstractmethod
    def _dates(self) -> Floats:
        """The times that the grid must hold."""

    @abstractmethod
    def deflators(self, times: Floats) -> Node:
        """What one unit paid at each time is worth today, along the path."""

    def deflator(self, time: float) -> Node:
        return self.deflators(np.array([time]))[0]

    def exceeds(self, value: Value, level: Value) -> Node:
        """1 where the value is above the level, else 0: a payoff's jump."""
        return jump(value, level)


class Model(Spec):
    """A model's fields. Its `market_type` turns them into paths."""

    schemes: ClassVar[Sequence[Scheme]]
    """The default first."""
    market_type: ClassVar[type[Market]]  # type: ignore[type-arg]
    type: str

    @property
    def variables(self) -> int:
        """How many numbers describe the market at one date."""
        return 1

    def scheme(self, name: str | None) -> Scheme:
        for scheme in self.schemes:
            if name in (None, scheme.name):
                return scheme
        known = ", ".join(scheme.name for scheme in self.schemes)
        raise Refusal(f"{self.type} has no scheme {name!r}; it has {known}", "simulation", "scheme")


MarketType = TypeVar("MarketType", bound=Market)  # type: ignore[type-arg]


class Product(Spec, Generic[MarketType]):
    """A product's fields and its payoff. It never knows which model it is priced under."""

    needs: ClassVar[type[Market]]  # type: ignore[type-arg]
    type: str

    @abstractmethod
    def timeline(self) -> Timeline: ...

    @abstractmethod
    def cash_flows(self, market: MarketType) -> list[CashFlow]: ...

    def controls(self, market: MarketType) -> list[Control]:
        """Amounts that move with the payoff, the closest last. Never the product itself."""
        return []

    def check(self, model: Model) -> None:
        """Refuse a model that cannot serve this product."""
        if not issubclass(model.market_type, self.needs):
            message = f"{self.type} needs {self.needs.description}, and {model.type} is not one"
            raise Refusal(message, "type")
