"""The fields of a `book-cva` request, and the checks that need no model."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from mcrisk.analyses.book_cva.terms import NettingSetTerms, driver_names, listed_days
from mcrisk.analyses.cva.pfe import DEFAULT_PFE_LEVELS, ExcessDrift, PfeLevels
from mcrisk.analyses.cva.request import MAX_GRID_DATES
from mcrisk.books.future_values.book import VALUED_TYPES
from mcrisk.books.request import BookRequest, TradeList
from mcrisk.books.resolution import Block
from mcrisk.books.stored_book import resolved_blocks
from mcrisk.books.survey import BookSurvey
from mcrisk.books.trade import DecimalRate, Name
from mcrisk.books.trades import TRADE_TYPES, TradeReader
from mcrisk.calibration.cross_asset import MAX_DRIVERS
from mcrisk.dates.fields import DateOrTenorField, TenorField
from mcrisk.montecarlo.replicated_plan import check_simulation
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.base import LIST, TEXT, by_shape, quotable, suggestion
from mcrisk.schema.errors import FieldError, Refusal, RequestError, capped

MAX_NETTING_SETS = 500
MAX_FLOWS = 2_000_000
"""Unpaid cash flows of linear trades. All are in one graph, at about 200 bytes each."""
TECHNIQUES = ("antithetic", "sobol", "stratified", "importance")
_SUGGESTIONS = 5
"""Finding the nearest name is slow, so only this many unknown names of one kind get one."""


def _suggester(known: Collection[str]) -> Callable[[str], str]:
    """Gives the end of an error about an unknown name."""
    found: dict[str, str] = {}

    def nearest(name: str) -> str:
        if name not in found and len(found) < _SUGGESTIONS:
            found[name] = f"; {suggestion(name, sorted(known))}"
        return found.get(name, "")

    return nearest


class BookCvaFields(BookRequest):
    """What a client sends."""

    netting_sets: Annotated[
        dict[Name, NettingSetTerms], Field(min_length=1, max_length=MAX_NETTING_SETS)
    ]
    """By id. Each trade names its `netting_set`, unless there is only one."""
    own: Name | None = None
    """Our own credit name, for DVA. If absent, we never default."""
    funding_spread: DecimalRate = 0.0
    """A decimal per year, paid on what we are owed and earned on what we owe, for FVA."""
    grid: (
        Annotated[
            Annotated[TenorField, TEXT]
            | Annotated[
                list[DateOrTenorField], Field(min_length=1, max_length=MAX_GRID_DATES), LIST
            ],
            by_shape("a list of dates or tenors, or one tenor as a step"),
        ]
        | None
    ) = None
    """The exposure dates: dates or tenors, or one tenor as a step up to the last payment. By
    default monthly for a year, then quarterly."""
    pfe_levels: PfeLevels = DEFAULT_PFE_LEVELS
    """The quantiles of exposure that are reported, as decimals."""
    excess_drifts: Annotated[dict[Name, ExcessDrift], Field(max_length=MAX_DRIVERS)] = {}
    """For `ee` and `pfe` in the real world, by driver: what it adds to an equity's or a pair's rate
    of growth, or to a short rate's drift, as a decimal per year. The rest stays risk-neutral."""
    risk: bool = False
    """Add the derivative of the total CVA by each quote."""
    new_trades: TradeList = []
    """Trades that might be added. They give `incremental_cva`, and are in no other figure."""

    @property
    def held(self) -> list[Any]:
        """The trades that are in the book today."""
        return super().book

    @cached_property
    def book(self) -> list[Any]:
        """Those, and then the new trades."""
        return [*self.held, *self.new_trades]

    def settled(self) -> Self:
        """What a plan keeps: this request, with no reference to an upload."""
        return self.without_trades().model_copy(update={"trades": self.held})

    @contextmanager
    def locating_new_trades(self) -> Iterator[None]:
        """They are checked as the book's last, and a fault is then moved to where they stand."""

        def moved(match: re.Match[str]) -> str:
            place = int(match[1]) - len(self.held)
            return match[0] if place < 0 else f"new_trades.{place}"

        try:
            yield
        except (Refusal, RequestError) as error:
            faults = (error.as_request_error() if isinstance(error, Refusal) else error).errors
            raise RequestError(
                [FieldError(re.sub(r"^trades\.(\d+)", moved, f.field), f.message) for f in faults]
            ) from None

    def check_inputs(self) -> None:
        check_simulation(self.simulation, TECHNIQUES, "book-cva, whose steps are exact")
        with self.locating_new_trades():
            super().check_inputs()

    def check_survey(self, survey: BookSurvey) -> None:
        """Refuse every faulty quote, trade and netting set at once."""
        own = capped(self._faults_of_terms()) + self._faults_of_trades()
        try:
            super().check_survey(survey)
        except RequestError as error:
            raise RequestError(own + error.errors) from None
        if own:
            raise RequestError(own)
        if (flows := sum(survey.flow_counts)) > MAX_FLOWS:
            message = f"have {flows:,} unpaid cash flows, and the limit is {MAX_FLOWS:,}"
            raise Refusal(f"{message}; send some of the netting sets at a time", "trades")

    def _faults_of_terms(self) -> list[FieldError]:
        table, faults, drivers = self.table, [], driver_names(self.table)
        nearest = _suggester(drivers)

        @contextmanager
        def noting(*location: str) -> Iterator[None]:
            try:
                yield
            except Refusal as refusal:
                faults.extend(refusal.field_errors(location))

        def require_driver(name: str) -> None:
            if name not in drivers:
                known = "an equity, a pair as it is quoted or a currency of the market"
                raise Refusal(f"{quotable(name)!r} is not {known}{nearest(name)}")

        for name in self.excess_drifts:
            with noting("excess_drifts", name):
                require_driver(name)
        for id, terms in self.netting_sets.items():
            with noting("netting_sets", id, "counterparty"):
                table.credit[terms.counterparty]
            with noting("netting_sets", id, "wrong_way", "asset"):
                if terms.wrong_way:
                    require_driver(terms.wrong_way.asset)
        with noting("own"):
            if self.own:
                table.credit[self.own]
        with noting():
            if isinstance(self.grid, list):
                listed_days(self.grid, table.as_of)
        return faults

    def _faults_of_trades(self) -> list[FieldError]:
        """Those of netting sets and of types. A trade of the wrong form is left to the survey."""
        reader, known, nearest = (
            TradeReader(self.book),
            self.netting_sets,
            _suggester(self.netting_sets),
        )
        for position, fields in enumerate(self.book):
            if reader.is_full or not isinstance(fields, dict):
                continue
            id, type = fields.get("netting_set"), fields.get("type")
            if isinstance(id, str) and id not in known:
                message = f"{quotable(id)!r} is not in netting_sets{nearest(id)}"
                reader.refuse(position, Refusal(message, "netting_set"))
            elif id is None and len(known) > 1:
                message = f"is required, as there are {len(known)} netting sets"
                reader.refuse(position, Refusal(message, "netting_set"))
            if isinstance(type, str) and type in TRADE_TYPES and type not in VALUED_TYPES:
                message = (
                    f"book-cva cannot value a {type} on future dates, as its model has no credit "
                    f"spreads. Leave the trade out"
                )
                reader.refuse(position, Refusal(message, "type"))
        return reader.errors

    @cached_property
    def blocks(self) -> list[Block]:
        survey = self.survey
        return [survey.only_block] if survey.only_block else list(resolved_blocks(self.book, self))

    @cached_property
    def set_numbers(self) -> Integers:
        """By trade: the position of its netting set."""
        numbers = {id: number for number, id in enumerate(self.netting_sets)}
        return np.array([numbers.get(trade.get("netting_set"), 0) for trade in self.book])
