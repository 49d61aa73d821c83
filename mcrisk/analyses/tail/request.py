"""The `tail` request and its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from pydantic import Field

from mcrisk.analyses.tail.events import Event, QuadraticEvent, SumEvent
from mcrisk.analyses.tail.ruin import RuinEvent
from mcrisk.montecarlo.auto import SamplingProblem, choose_techniques
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.replicated_plan import check_simulation, design_for
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.driver import Driver


@dataclass(frozen=True)
class TailFit:
    """The techniques of a run, and its estimator."""

    techniques: Sequence[str]
    estimator: Estimator
    """Of each path's `weight` on the event, its `weighted_value`, and its `squared_weight`."""
    log_unit: float
    """The weights are in units of exp(`log_unit`)."""


class _TailSampling(SamplingProblem[TailFit]):
    """Each event has its exponential tilt in closed form, so nothing needs a pilot."""

    def __init__(self, event: Event, simulation: Simulation) -> None:
        super().__init__(simulation, event.techniques)
        self._event = event

    def chances(self) -> list[float]:
        return [0.0 if self._event.known_probability() is None else 1.0]

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> TailFit:
        driver = Driver()
        outcome = self._event.outcome(driver, tilted=bool(figures))
        weight = outcome.weight * driver.weights
        means = {
            "weight": weight,
            "weighted_value": weight * outcome.value,
            "squared_weight": weight * weight,
        }
        estimator = Estimator.of(driver, design_for(techniques), driver.weights, means)
        return TailFit(techniques, estimator, outcome.log_unit)


class TailRequest(Request):
    """The probability of a rare event, down to 1e-300."""

    event: Annotated[QuadraticEvent | SumEvent | RuinEvent, Field(discriminator="type")]
    """What is to happen."""

    def check_inputs(self) -> None:
        check_simulation(self.simulation, self.event.techniques, f"a {self.event.type} event")

    def check(self) -> None:
        _ = self.fit

    @cached_property
    def fit(self) -> TailFit:
        return choose_techniques(_TailSampling(self.event, self.simulation))

    def path_cost(self) -> tuple[float, int]:
        return self.fit.estimator.path_cost


class TailResult(Record):
    """A rare event's probability, and the mean of what it concerns when it happens."""

    probability: Estimate
    """Of the event, as a decimal."""
    conditional_mean: Estimate | None = None
    """Of the form, the sum or the deficit, given the event. Absent if no path reached it."""
