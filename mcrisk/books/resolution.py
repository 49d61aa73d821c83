"""Cuts a book into blocks, and turns a block's trades into one table of cash flows."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from mcrisk.books.trade import BaseTrade, Figure
from mcrisk.books.trades import TradeReader
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FaultyTradesError
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

TRADES_IN_BLOCK = 2_500
"""About a twentieth of a second's work: ten times the cost of handing it to a worker."""
PERIODS_IN_BLOCK = 400_000
"""A block with more is halved, so that its memory is bounded whatever the trades are."""
_PERIODS_PER_GROUP = 4_000
"""Resolving a group, however small, takes about as long as this many periods do."""

Group = dict[int, BaseTrade]
"""Trades of one type and with the same terms, by their position in the book."""
Refuse = Callable[[int, Refusal], None]
"""Is told the position of a faulty trade, and the cause."""


@dataclass(frozen=True)
class Block:
    """Successive trades of a book, resolved. A block is valued at once, by one worker."""

    first: int
    """The position in the book of its first trade. `flows.trades` counts from there."""
    quantities: Floats
    flows: CashFlows
    currencies: set[str]
    """Of all its trades, ended ones included."""
    reports: dict[Figure, NDArray[np.bool_]]
    """Which trades have each figure."""

    def __len__(self) -> int:
        return len(self.quantities)

    def trades_with(self, flows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which trades have any of the marked flows."""
        found = np.zeros(len(self), bool)
        found[self.flows.trades[flows]] = True
        return found


class UnresolvedBlock:
    """The trades from `first` up to `end`, grouped and sized before any schedule is made."""

    def __init__(
        self, trades: Mapping[int, BaseTrade], first: int, end: int, market: Conventions
    ) -> None:
        self._first, self._end, self._market = first, end, market
        groups: dict[Hashable, Group] = defaultdict(dict)
        for position in range(first, end):
            if trade := trades.get(position):
                groups[type(trade), trade.terms()][position] = trade
        self._groups = list(groups.values())
        self.periods = 0.0
        """About how many coupons and payments there are, past ones included."""
        for group in self._groups:
            alike = list(group.values())
            with contextlib.suppress(Refusal):  # `resolve` reports it
                self.periods += alike[0].count_periods(alike, market)

    @property
    def work(self) -> float:
        """The cost of `resolve`, in periods."""
        return self.periods + _PERIODS_PER_GROUP * len(self._groups)

    def resolve(self, refuse: Refuse) -> Block:
        """A faulty trade is refused, and has no flows."""
        quantities, legs = np.zeros(self._end - self._first), []
        currencies: set[str] = set()
        reports = {figure: np.zeros(len(quantities), bool) for figure in get_args(Figure)}
        for group in self._groups:
            flows, sound = self._resolve_group(group, refuse)
            if trades := list(sound.values()):
                rows = np.array(list(sound)) - self._first
                legs += [leg.renumbered(rows) for leg in flows]
                quantities[rows] = [trade.quantity for trade in trades]
                currencies |= trades[0].currencies(trades, self._market)
                for figure in trades[0].figures:
                    reports[figure][rows] = True
        return Block(self._first, quantities, CashFlows.joined(legs), currencies, reports)

    def _resolve_group(self, group: Group, refuse: Refuse) -> tuple[list[CashFlows], Group]:
        """The flows of the trades that are sound, and those trades. A check stops at the trades
        that fail it, so the rest are tried again without them."""
        while group:
            positions, trades = list(group), list(group.values())
            try:
                return trades[0].cash_flows(trades, self._market), group
            except FaultyTradesError as error:
                faults = {positions[row]: refusal for row, refusal in error.refusals.items()}
            except Refusal as refusal:
                faults = dict.fromkeys(positions, refusal)
            for position, fault in faults.items():
                refuse(position, fault)
            group = {position: trade for position, trade in group.items() if position not in faults}
        return [], {}


def blocks_of(reader: TradeReader, market: Conventions) -> Iterator[UnresolvedBlock]:
    """The book in blocks, in order. They follow from the book and the indices alone."""

    def within(trades: Mapping[int, BaseTrade], first: int, end: int) -> Iterator[UnresolvedBlock]:
        block = UnresolvedBlock(trades, first, end, market)
        if block.periods <= PERIODS_IN_BLOCK or end - first == 1:
            yield block
        else:
            yield from within(trades, first, (first + end) // 2)
            yield from within(trades, (first + end) // 2, end)

    for first in range(0, len(reader.book), TRADES_IN_BLOCK):
        if not reader.is_full:
            end = min(first + TRADES_IN_BLOCK, len(reader.book))
            yield from within(reader.read(first, end), first, end)
