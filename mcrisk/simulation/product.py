"""The base of every product."""

import builtins
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.linear import LinearFlows
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import Timeline

PathsType = TypeVar("PathsType", bound=Paths[Any])


@dataclass(frozen=True)
class PathState:
    """The variables on which a product's future value is regressed, each `[time]`."""

    variables: list[Node]
    """The most important first."""
    regime: Node | None = None
    """0 or 1, where the past has split the product in two, as a knock-out does. Each regime has
    its own regression."""
    alive: Node | None = None
    """0 where the product has ended, and so is worth nothing; else 1."""


class Product(Spec, Generic[PathsType]):
    """A product's fields and its payoff. It never knows which model it is priced under."""

    needs: ClassVar[builtins.type[Paths[Any]]]
    """The kind of paths that it observes."""
    type: str

    @abstractmethod
    def timeline(self) -> Timeline:
        """The dates that it observes."""

    @abstractmethod
    def cash_flows(self, paths: PathsType) -> list[CashFlows]:
        """What it pays on each path, leg by leg."""

    def controls(self, paths: PathsType) -> list[ControlVariate]:
        """Control variates for the payoff, the closest last. Never the product itself."""
        return []

    def is_ordinary(self, paths: PathsType) -> bool:
        """Whether it is known that many paths pay, and that remote ones add little to the mean.
        Its price then needs no pilot to look for rare events, which is a quarter of a small job."""
        return False

    @property
    @abstractmethod
    def last_payment(self) -> float:
        """The time of the last cash flow."""

    def payment_times(self, model: Model) -> Floats:
        """Every time at which cash may change hands."""
        return np.array([self.last_payment])

    def first_kink_time(self, paths: PathsType) -> float:
        """The earliest time at which a kink or a jump of the payoff may lie near today's market.
        The sooner it is, the more sharply the value curves, and the smaller a bump must be."""
        timeline = self.timeline()
        dates = np.append(timeline.dates, [interval.end for interval in timeline.final_intervals])
        return float(dates[dates > SAME_TIME].min(initial=np.inf))

    def path_state(self, paths: PathsType, times: Floats) -> PathState:
        """What the value depends on, at times when some amount is still to be fixed."""
        return PathState(paths.state(times))

    def future_values(self, paths: PathsType, times: Floats) -> Node | None:
        """At such times, the value of the amounts still to be fixed, if it has a closed form."""
        return None

    def linear_flows(self) -> LinearFlows | None:
        """The product as zero-coupon bonds and a floating-rate deposit, if that is all it is."""
        return None

    def check(self, model: Model) -> None:
        """Refuse a model under which this product cannot be priced."""
        if not issubclass(model.paths_type, self.needs):
            message = f"{self.type} needs {self.needs.description}, and {model.type} is not one"
            raise Refusal(message, "type")
