"""The `tail` request and its result."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from mcrisk.analyses.tail.events import QuadraticEvent, SumEvent
from mcrisk.analyses.tail.ruin import RuinEvent
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.replicated_plan import check_simulation, design_for, technique_names
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from mcrisk.simulation.driver import Driver


class TailRequest(Request):
    """The probability of a rare event, down to 1e-300."""

    event: Annotated[QuadraticEvent | SumEvent | RuinEvent, Field(discriminator="type")]
    """What is to happen."""

    @property
    def techniques(self) -> list[str]:
        return technique_names(self.simulation, self.event.automatic)

    def check(self) -> None:
        check_simulation(self.simulation, self.event.techniques, f"a {self.event.type} event")
        _ = self.estimator

    @cached_property
    def estimator(self) -> tuple[Estimator, float]:
        """With the log of its unit. Columns: the weight, times the value, and squared."""
        driver = Driver()
        outcome = self.event.outcome(driver, "importance" in self.techniques)
        weight = outcome.weight * driver.weights
        means = {"weight": weight, "value": weight * outcome.value, "square": weight * weight}
        design = design_for(self.techniques)
        return Estimator.of(driver, design, driver.weights, means), outcome.log_unit

    def path_cost(self) -> tuple[float, int]:
        return self.estimator[0].path_cost


class TailResult(Record):
    probability: Estimate
    """Of the event, as a decimal."""
    conditional_mean: Estimate | None = None
    """Of the form, the sum or the deficit, given the event. Absent if no path reached it."""
