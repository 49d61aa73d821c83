"""The request and the result of `book-stress`."""

import itertools
import math
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.book_stress.scenario_request import ScenarioRequest
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.scenarios.scenarios import MAX_MOVES, Scenarios, outright_warnings
from mcrisk.marketdata.scenarios.shifts import (
    LadderAxis,
    Shift,
    StressScenario,
    match_patterns,
    shifted_values,
    why_unmatched,
)
from mcrisk.montecarlo.estimation.batching import floor_power
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Location, Refusal, Refusals, within
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning

MAX_SCENARIOS = 10_000
MAX_TRADE_FIGURES = 1_000_000
"""Trades times scenarios under `by_trade`. It keeps a result under about 100 MB of JSON."""
_USUAL_PATHS_IN_ALL, _USUAL_PATHS = 2**22, (2**12, 2**17)
"""By default the scenarios share as many paths as one price may take, within these bounds each."""
_MAX_UNMATCHED = 20
"""Listed in one refusal, since each one's hint takes a search."""


class BookStressRequest(ScenarioRequest):
    """A book's profit or loss when quotes are shifted, and everything is built again on them."""

    reports_each_scenario: ClassVar[bool] = True

    scenarios: (
        Annotated[list[StressScenario], Field(min_length=1, max_length=MAX_SCENARIOS)] | None
    ) = None
    """Each is a name and some shifts."""
    ladder: Annotated[list[LadderAxis], Field(min_length=1, max_length=2)] | None = None
    """In place of `scenarios`: every step of one axis, or every pair of steps of two."""
    by_trade: bool | None = None
    """Give each trade's P&L too. The default is true for `scenarios`, and false for a `ladder`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.scenarios is None) == (self.ladder is None):
            raise Refusal("give scenarios or ladder, one of the two", "scenarios")
        first_with: dict[str, int] = {}
        for place, scenario in enumerate(self.scenarios or ()):
            if (first := first_with.setdefault(scenario.name, place)) != place:
                message = f"is also the name of scenario number {first + 1}; give each its own"
                raise Refusal(message, "scenarios", place, "name")
        return self

    @property
    def lists_trades(self) -> bool:
        return self.ladder is None if self.by_trade is None else self.by_trade

    @cached_property
    def shape(self) -> list[int]:
        """Of the scenarios: their number, or a ladder's steps along each axis."""
        return [len(axis.shifts) for axis in self.ladder or ()] or [len(self.scenarios or ())]

    @property
    def revaluations(self) -> int:
        return math.prod(self.shape)

    @property
    def usual_paths(self) -> int:
        return floor_power(np.clip(_USUAL_PATHS_IN_ALL / self.revaluations, *_USUAL_PATHS))

    @property
    def figure_count(self) -> int:
        return self.revaluations * (1 + len(self.book) * self.lists_trades)

    @cached_property
    def _shifts(self) -> list[list[Shift]]:
        """By scenario. A ladder's last axis varies fastest."""
        if self.scenarios:
            return [scenario.shifts for scenario in self.scenarios]
        return list(map(list, itertools.product(*(axis.shifts for axis in self.ladder or ()))))

    def naming(self, number: int) -> tuple[str, Location]:
        if self.scenarios:
            return f"the scenario {quotable(self.scenarios[number].name)!r}", ("scenarios", number)
        return f"the step {' with '.join(map(str, self._shifts[number]))}", ("ladder",)

    @cached_property
    def _matches(self) -> dict[str, list[str]]:
        with within("ladder" if self.ladder else "scenarios"):
            patterns = {shift.quotes for shifts in self._shifts for shift in shifts}
            return match_patterns(patterns, self.table)

    def check_inputs(self) -> None:
        super().check_inputs()
        places: list[tuple[str, Location]] = [
            (axis.quotes, ("ladder", place)) for place, axis in enumerate(self.ladder or ())
        ]
        for place, scenario in enumerate(self.scenarios or ()):
            for step, shift in enumerate(scenario.shifts):
                places.append((shift.quotes, ("scenarios", place, "shifts", step)))
        if unmatched := [(text, place) for text, place in places if not self._matches[text]]:
            raise Refusals(
                [
                    Refusal(why_unmatched(pattern, self.table), *place, "quotes")
                    for pattern, place in unmatched[:_MAX_UNMATCHED]
                ]
            )

    @cached_property
    def _moved_quotes(self) -> list[Quote]:
        """Those that some shift moves and that the book depends on, in the market's order."""
        ids = self.survey.quote_ids & set().union(*self._matches.values())
        return [quote for quote in self.table.quotes if quote.id in ids]

    def check_scenarios(self) -> None:
        field, count = "ladder" if self.ladder else "scenarios", self.revaluations
        if (moves := len(self._moved_quotes) * count) > MAX_MOVES:
            message = f"would move {moves:,} quotes in all, and the limit is {MAX_MOVES:,}"
            raise Refusal(f"{message}; send fewer scenarios at a time", field)
        if self.lists_trades and (figures := len(self.book) * count) > MAX_TRADE_FIGURES:
            raise Refusal(
                f"would give {figures:,} figures by trade, and the limit is {MAX_TRADE_FIGURES:,}. "
                f"Set by_trade to false, or send fewer scenarios at a time",
                field,
            )

    @cached_property
    def listed_scenarios(self) -> Scenarios:
        values = shifted_values(self._moved_quotes, self._shifts, self._matches)
        return Scenarios(self._moved_quotes, values, self.naming)

    @property
    def warnings(self) -> list[JobWarning]:
        warnings, used = super().warnings, self.survey.quote_ids
        alike = dict.fromkeys(frozenset(s.quotes for s in shifts) for shifts in self._shifts)
        for patterns in alike if self.table.outrights else ():
            moved = set().union(*map(self._matches.__getitem__, patterns))
            warnings += outright_warnings(self.table, used, moved)
        return warnings


class ScenarioPnl(Record):
    """The value after a scenario's shifts, less that before. A loss is negative."""

    pnl: Estimate
    """Of the book."""
    trades: dict[str, Estimate] | None = None
    """By id, unless `by_trade` is false."""


Ladder = list[Estimate] | list[list[Estimate]]


class BookStressResult(Record):
    """A book's P&L in each scenario."""

    value: Estimate
    """Of the book today."""
    currency: str
    """Of every figure."""
    scenarios: dict[str, ScenarioPnl] | None = None
    """By name, in the request's order."""
    pnl: Ladder | None = None
    """For a ladder: `pnl[i]` at step i of its one axis, or `pnl[i][j]` with j along the second."""
    trades: dict[str, Ladder] | None = None
    """For a ladder under `by_trade`: each trade's own, by id."""
