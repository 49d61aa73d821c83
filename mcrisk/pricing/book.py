"""A product's positions under a model: the integrand that prices them."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

from mcrisk.engine.integrand import Integrand, Part
from mcrisk.graph import Node, constant
from mcrisk.market.base import Control, Market, Model, Setup
from mcrisk.market.driver import Driver
from mcrisk.market.timeline import Timeline
from mcrisk.products.portfolio import AnyProduct, Portfolio, Position, positions
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal, within


@dataclass(frozen=True)
class Valuation:
    market: Market[Any]
    integrand: Integrand


class Book:
    def __init__(self, model: Model, product: AnyProduct) -> None:
        self.model = model
        self.trades: dict[str, list[Position]] = {
            "price": list(positions(product, 1.0, ("product",)))
        }
        """The positions behind each reported figure."""
        if isinstance(product, Portfolio):
            self.trades = {
                f"trades.{i}": list(
                    positions(trade.product, trade.quantity, ("product", "trades", i, "product"))
                )
                for i, trade in enumerate(product.trades)
            }
        self.positions = [position for trade in self.trades.values() for position in trade]
        if len(self.positions) > limits.TRADES:
            raise Refusal(f"holds more than {limits.TRADES:,} trades in all", "product", "trades")
        timelines, dates = [], 0
        for position in self.positions:
            with within(*position.location):
                position.product.check(model)
            timelines.append(position.product.timeline())
            dates += len(timelines[-1].dates)
            require_room(dates)
        self.timeline = Timeline.merge(timelines)

    def value(self, setup: Setup, driver: Driver | None = None) -> Valuation:
        return self.value_in(self.market(setup, driver))

    def market(self, setup: Setup, driver: Driver | None = None) -> Market[Any]:
        with within("product"):
            market = self.model.market_type(self.model, self.timeline, setup, driver or Driver())
        require_room(len(market.times) * self.model.variables)
        return market

    def value_in(self, market: Market[Any]) -> Valuation:
        parts = [
            Part(name, _sum([_value(p, market) for p in trade]), partial(_controls, trade, market))
            for name, trade in self.trades.items()
        ]
        warnings = list(dict.fromkeys(market.warnings))
        integrand = Integrand(market.driver, parts, market.conditioned, warnings)
        require_room(integrand.program.rows)
        return Valuation(market, integrand)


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


def _sum(nodes: Sequence[Node]) -> Node:
    return reduce(operator.add, nodes) if nodes else constant(0.0)


def _value(position: Position, market: Market[Any]) -> Node:
    with within(*position.location):
        flows = position.product.cash_flows(market)
        return _sum([market.present_value(leg, position.quantity) for leg in flows])


def _controls(trade: Sequence[Position], market: Market[Any]) -> list[Control]:
    return [control for position in trade for control in position.product.controls(market)]
