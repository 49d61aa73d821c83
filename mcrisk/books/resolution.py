"""Turns a block of trades into one table of cash flows."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from mcrisk.books.trade import BaseTrade, Figure
from mcrisk.books.trades import TradeReader
from mcrisk.dates.schedules import MAX_PERIODS_AT_ONCE, TooManyPeriodsError
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FaultyTradesError
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

TRADES_IN_BLOCK = 2_500
"""About a twentieth of a second's work: ten times the cost of handing it to a worker."""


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


def resolve_book(reader: TradeReader, market: Conventions) -> Iterator[Block]:
    """The book in blocks, in order. A faulty trade is told to the reader, and has no flows.

    A block with too many coupons is halved, so that memory is bounded whatever the trades are.
    """

    def blocks(trades: Mapping[int, BaseTrade], first: int, end: int) -> Iterator[Block]:
        try:
            block = _resolve_block(trades, first, end, market, reader.refuse)
        except TooManyPeriodsError:
            middle = (first + end) // 2
            yield from blocks(trades, first, middle)
            yield from blocks(trades, middle, end)
        else:
            yield block

    for first in range(0, len(reader.book), TRADES_IN_BLOCK):
        if not reader.is_full:
            end = min(first + TRADES_IN_BLOCK, len(reader.book))
            yield from blocks(reader.read(first, end), first, end)


def _resolve_block(
    trades: Mapping[int, BaseTrade],
    first: int,
    end: int,
    market: Conventions,
    refuse: Callable[[int, Refusal], None],
) -> Block:
    """Trades of one type and with the same terms are resolved together."""
    groups: dict[tuple[type[BaseTrade], Hashable], dict[int, BaseTrade]] = defaultdict(dict)
    for position in range(first, end):
        if trade := trades.get(position):
            groups[type(trade), trade.terms()][position] = trade
    quantities, legs, flow_count = np.zeros(end - first), [], 0
    currencies: set[str] = set()
    reports = {figure: np.zeros(end - first, bool) for figure in get_args(Figure)}
    for (trade_type, _), group in groups.items():
        flows, sound = _resolve_group(trade_type, group, market, refuse)
        if (flow_count := flow_count + sum(map(len, flows))) > MAX_PERIODS_AT_ONCE:
            raise TooManyPeriodsError
        if sound:
            rows = np.array(list(sound)) - first
            legs += [leg.renumbered(rows) for leg in flows]
            quantities[rows] = [trade.quantity for trade in sound.values()]
            currencies |= trade_type.currencies(list(sound.values()), market)
            for figure in trade_type.figures:
                reports[figure][rows] = True
    return Block(first, quantities, CashFlows.joined(legs), currencies, reports)


def _resolve_group(
    trade_type: type[BaseTrade],
    trades: dict[int, BaseTrade],
    market: Conventions,
    refuse: Callable[[int, Refusal], None],
) -> tuple[list[CashFlows], dict[int, BaseTrade]]:
    """The flows of the trades that are sound, and those trades. A check stops at the trades that
    fail it, so the rest are tried again without them."""
    while trades:
        positions = list(trades)
        try:
            return trade_type.cash_flows(list(trades.values()), market), trades
        except FaultyTradesError as error:
            faults = {positions[row]: refusal for row, refusal in error.refusals.items()}
        except Refusal as refusal:
            faults = dict.fromkeys(positions, refusal)
        for position, fault in faults.items():
            refuse(position, fault)
        trades = {position: trade for position, trade in trades.items() if position not in faults}
    return [], {}
