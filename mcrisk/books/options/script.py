"""A script as a trade: its events are on dates, and `spot("SPX")` names an underlying."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from mcrisk.books.options.trade import AnyAssetsTrade, RemainingLife, Schedule, trade_in
from mcrisk.products.script import MAX_EVENTS, Script
from mcrisk.schema.base import Spec, quotable
from mcrisk.schema.errors import within
from mcrisk.scripting.syntax import Text, parse_event
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.product import Product

_NOTHING = {"times": [0.0], "code": "pass"}


class DatedEvent(Spec):
    """Code, and the dates on which it runs."""

    times: Schedule
    """Dates, or a count spaced evenly from `as_of` to the maturity. Those before `as_of` are not
    run: `variables` hold what they left."""
    code: Text
    """A small part of Python's syntax, with `spot()`, `time`, `pay(amount)` and `stop()`."""


class _UnpaidScript(Script):
    """A payoff that is written as code. An event on `as_of` runs on today's price, but what it
    pays has been paid."""

    id: str
    """Of its trade."""

    @property
    def _owner(self) -> str:
        return f"trade {quotable(self.id)!r}"

    def cash_flows(self, paths: EquityPaths) -> list[CashFlows]:
        return [
            leg if leg.times.all() else replace(leg, amounts=leg.amounts * (leg.times > 0))
            for leg in super().cash_flows(paths)
        ]


@trade_in(_UnpaidScript, without=("assets", "names"))
class ScriptTrade(AnyAssetsTrade):
    """A scripted payoff whose events are on dates."""

    events: Annotated[list[DatedEvent], Field(min_length=1, max_length=MAX_EVENTS)]
    """What happens, and when."""

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        events = []
        for number, event in enumerate(self.events):
            with within("events", number):
                times = life.times(event.times, "times")
            # One that is over keeps its place, so that errors number the events as the trade does.
            is_over = event.times and not times
            events.append(_NOTHING if is_over else {"times": times, "code": event.code})
        return {"events": events, "names": list(self.underlying_names)}

    def remaining_product(self, life: RemainingLife) -> Product[Any] | None:
        paying = []
        for number, event in enumerate(self.events):
            with within("events", number, "code"):
                if parse_event(event.code, vars(self)["variables"]).calls("pay"):
                    paying.append(event.times)
        if paying and all(
            isinstance(days, list) and days and max(days) <= life.today for days in paying
        ):
            return None
        script = super().remaining_product(life)
        if isinstance(script, Script):
            script.check_spots(len(self.underlying_names))
        return script
