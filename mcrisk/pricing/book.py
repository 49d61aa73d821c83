"""A product's positions under a model: the integrand that prices them."""

import copy
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, Self

from mcrisk.engine.integrand import Integrand, Part
from mcrisk.exercise.stopping import Rule, StoppedValue
from mcrisk.graph import Node, constant
from mcrisk.market.base import Control, Market, Model, Setup
from mcrisk.market.driver import Driver
from mcrisk.market.exercisable import Exercisable, ExerciseDates
from mcrisk.market.timeline import Timeline
from mcrisk.products.portfolio import AnyProduct, Portfolio, Position, positions
from mcrisk.schema import limits
from mcrisk.schema.errors import Location, Refusal, within


@dataclass(frozen=True)
class Valuation:
    market: Market[Any]
    integrand: Integrand
    stopped: dict[Location, StoppedValue] = field(default_factory=dict)


@dataclass(frozen=True)
class HeldOption:
    """A position that can be exercised early."""

    product: Exercisable
    dates: ExerciseDates
    position: Position
    rules: Sequence[Rule] | None = None


class Book:
    def __init__(self, model: Model, product: AnyProduct) -> None:
        self.model = model
        self.trades = _trades(product)
        """The positions behind each reported figure."""
        self.positions = [position for trade in self.trades.values() for position in trade]
        if len(self.positions) > limits.TRADES:
            raise Refusal(f"holds more than {limits.TRADES:,} trades in all", "product", "trades")
        self.exercisable: list[HeldOption] = []
        timelines, dates = [], 0
        for position in self.positions:
            with within(*position.location):
                timelines.append(self._admit(position))
            dates += len(timelines[-1].dates)
            require_room(dates)
        self.timeline = Timeline.merge(timelines)

    def _admit(self, position: Position) -> Timeline:
        product = position.product
        product.check(self.model)
        if not (isinstance(product, Exercisable) and product.exercises_early):
            return product.timeline()
        dates = product.exercise_dates(self.model)
        self.exercisable.append(HeldOption(product, dates, position))
        return product.exercise_timeline(dates.times)

    def with_rules(self, rules: Sequence[Sequence[Rule]]) -> Self:
        book = copy.copy(self)
        book.exercisable = [
            replace(o, rules=r) for o, r in zip(self.exercisable, rules, strict=True)
        ]
        return book

    def value(self, setup: Setup, driver: Driver | None = None) -> Valuation:
        return self.value_in(self.market(setup, driver))

    def market(self, setup: Setup, driver: Driver | None = None) -> Market[Any]:
        with within("product"):
            market = self.model.market_type(self.model, self.timeline, setup, driver or Driver())
        require_room(len(market.times) * self.model.variables)
        return market

    def value_in(self, market: Market[Any], stopping_like: Valuation | None = None) -> Valuation:
        stopped = {}
        for held in self.exercisable:
            place = held.position.location
            like = stopping_like.stopped[place] if stopping_like else None
            with within(*place):
                stopped[place] = StoppedValue(held.product, market, held.dates, held.rules, like)
        parts = [
            Part(
                name,
                add_up([_value(position, market, stopped) for position in trade]),
                partial(_controls, trade, market, stopped),
            )
            for name, trade in self.trades.items()
        ]
        warnings = list(dict.fromkeys(market.warnings))
        integrand = Integrand(market.driver, parts, market.conditioned, warnings)
        require_room(integrand.program.rows)
        return Valuation(market, integrand, stopped)


class Valuations:
    """A book valued under each combination of the techniques that change its graph."""

    def __init__(self, book: Book, setup: Setup) -> None:
        self.book, self.setup = book, setup
        self._built: dict[Setup, Valuation] = {}

    def under(self, conditional: bool, moment_matching: bool) -> Valuation:
        conditional = conditional or self.setup.conditional
        setup = replace(self.setup, conditional=conditional, moment_matching=moment_matching)
        if setup not in self._built:
            self._built[setup] = self.book.value(setup)
        return self._built[setup]

    def integrand(self, conditional: bool, moment_matching: bool) -> Integrand:
        return self.under(conditional, moment_matching).integrand


def require_room(numbers: int) -> None:
    if numbers > limits.NUMBERS_PER_PATH:
        raise Refusal(
            f"one path would hold over {limits.NUMBERS_PER_PATH:,} numbers, which is the limit; "
            "use fewer dates, assets or trades",
            "product",
        )


def add_up(nodes: Sequence[Node]) -> Node:
    return reduce(operator.add, nodes) if nodes else constant(0.0)


def _trades(product: AnyProduct) -> dict[str, list[Position]]:
    if not isinstance(product, Portfolio):
        return {"price": list(positions(product, 1.0, ("product",)))}
    return {
        f"trades.{i}": list(
            positions(trade.product, trade.quantity, ("product", "trades", i, "product"))
        )
        for i, trade in enumerate(product.trades)
    }


def _value(position: Position, market: Market[Any], stopped: dict[Location, StoppedValue]) -> Node:
    if option := stopped.get(position.location):
        return option.value * (position.quantity * option.options[0].product.multiplier)
    with within(*position.location):
        flows = position.product.cash_flows(market)
        return add_up([market.present_value(leg, position.quantity) for leg in flows])


def _controls(
    trade: Sequence[Position], market: Market[Any], stopped: dict[Location, StoppedValue]
) -> list[Control]:
    offered = [
        stopped[p.location].controls() if p.location in stopped else p.product.controls(market)
        for p in trade
    ]
    return [control for controls in offered for control in controls]
