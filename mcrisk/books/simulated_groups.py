"""The simulated trades of a book, gathered into groups that each share one set of paths."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mcrisk.books.resolution import Block
from mcrisk.books.resolved import MarketModel
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.product import Product

TRADES_IN_GROUP = 200
"""Each trade adds its dates to every path, so a larger group costs more than two smaller ones."""


@dataclass(frozen=True)
class SimulatedTrade:
    """One trade of a book, as a product."""

    position: int
    """In the book."""
    id: str
    quantity: float
    product: Product[Any]


@dataclass(frozen=True)
class SimulatedGroup:
    """Trades that pay in one currency, and are valued on the same paths of one model."""

    model: MarketModel
    currency: str
    trades: Sequence[SimulatedTrade]

    @contextmanager
    def naming_trades(self) -> Iterator[None]:
        """Give a refusal the id of the trade that it is about, or else of the group's first."""
        try:
            yield
        except Refusal as refusal:
            location, trade = refusal.location, self.trades[0]
            if location[:1] == ("quotes",):
                refusal.location = ("market", *location)
                raise
            if location[:1] == ("trades",):
                trade = next(trade for trade in self.trades if trade.position == location[1])
            elif location[:1] != ("simulation",):
                location = ("trades", trade.position)
            raise Refusal(f"trade {quotable(trade.id)!r}: {refusal}", *location) from None


class GroupCollector:
    """Gathers the simulated trades of one block after another."""

    def __init__(self) -> None:
        self._trades: dict[tuple[MarketModel, str], list[SimulatedTrade]] = defaultdict(list)

    def add(self, block: Block, positions: Sequence[int], book: Sequence[Any]) -> None:
        """Row r of the block is `book[block.first + r]`, and has `positions[block.first + r]`."""
        for part in block.simulated:
            for row, product in zip(part.rows.tolist(), part.products, strict=True):
                place, quantity = block.first + row, float(block.quantities[row])
                trade = SimulatedTrade(positions[place], book[place]["id"], quantity, product)
                self._trades[part.model, part.currency].append(trade)

    def groups(self) -> list[SimulatedGroup]:
        """In the order of their first trades."""
        groups = []
        for (model, currency), alike in self._trades.items():
            alike.sort(key=lambda trade: trade.position)
            for first in range(0, len(alike), TRADES_IN_GROUP):
                trades = alike[first : first + TRADES_IN_GROUP]
                covering = model.covering([trade.product for trade in trades])
                groups.append(SimulatedGroup(covering, currency, trades))
        return sorted(groups, key=lambda group: group.trades[0].position)
