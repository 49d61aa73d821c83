"""The `tail` request and its result."""

from typing import Annotated

from pydantic import Field

from mcrisk.engine.replicated import check_simulation, technique_names
from mcrisk.estimation.estimate import Estimate
from mcrisk.market.driver import Driver
from mcrisk.rare_events.events import QuadraticEvent, SumEvent
from mcrisk.rare_events.ruin import RuinEvent
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request


class TailRequest(Request):
    """The probability of a rare event, down to 1e-300."""

    event: Annotated[QuadraticEvent | SumEvent | RuinEvent, Field(discriminator="type")]

    @property
    def techniques(self) -> list[str]:
        return technique_names(self.simulation, self.event.automatic)

    def check(self) -> None:
        check_simulation(self.simulation, self.event.techniques, f"a {self.event.type} event")
        self.event.outcome(Driver(), "importance" in self.techniques)


class TailResult(Record):
    probability: Estimate
    conditional_mean: Estimate | None = None
    """Of the form, the sum or the deficit, given the event. Absent if no path reached it."""
