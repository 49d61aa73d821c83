"""Cuts a book into blocks, and resolves their trades into cash flows, closed forms and products."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcrisk.books.resolved import ClosedFormTrades, Figure, ResolvedTrades, SimulatedTrades
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.books.trade import BaseTrade, LinearTrade
from mcrisk.books.trades import TradeReader
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FaultyTradesError
from mcrisk.marketdata.quotes.table import QuoteTable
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
    """The position in the book of its first trade. `flows.trades` and `rows` count from there."""
    quantities: Floats
    flows: CashFlows
    """Of all its linear trades."""
    closed_forms: list[ClosedFormTrades]
    simulated: list[SimulatedTrades]
    currencies: set[str]
    """Of all its trades, ended ones included."""
    reports: dict[Figure, NDArray[np.bool_]]
    """Which linear trades have each figure."""

    def __len__(self) -> int:
        return len(self.quantities)

    @property
    def nonlinear(self) -> list[ResolvedTrades]:
        return [*self.closed_forms, *self.simulated]

    @property
    def methods(self) -> list[str]:
        """How each trade is valued."""
        methods = np.full(len(self), ClosedFormTrades.method, object)
        for part in self.nonlinear:
            methods[part.rows] = part.method
        return list(methods)

    def trades_with(self, flows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which trades have any of the marked flows."""
        found = np.zeros(len(self), bool)
        found[self.flows.trades[flows]] = True
        return found


class UnresolvedBlock:
    """The trades from `first` up to `end`, grouped and sized before any schedule is made."""

    def __init__(
        self,
        trades: Mapping[int, BaseTrade],
        first: int,
        end: int,
        table: QuoteTable,
        models: ShortRateModels,
    ) -> None:
        self._first, self._end, self._table, self._models = first, end, table, models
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
                self.periods += alike[0].count_periods(alike, table.conventions)

    @property
    def work(self) -> float:
        """The cost of `resolve`, in periods."""
        return self.periods + _PERIODS_PER_GROUP * len(self._groups)

    def resolve(self, refuse: Refuse) -> Block:
        """A faulty trade is refused, and has no flows."""
        quantities = np.zeros(self._end - self._first)
        parts: list[CashFlows | ResolvedTrades] = []
        currencies: set[str] = set()
        reports: dict[Figure, NDArray[np.bool_]] = {}
        for group in self._groups:
            resolved, sound = self._resolve_group(group, refuse)
            if trades := list(sound.values()):
                rows = np.array(list(sound)) - self._first
                parts += [part.renumbered(rows) for part in resolved]
                quantities[rows] = [trade.quantity for trade in trades]
                currencies |= trades[0].currencies(trades, self._table.conventions)
                for figure in trades[0].figures if isinstance(trades[0], LinearTrade) else ():
                    reports.setdefault(figure, np.zeros(len(quantities), bool))[rows] = True
        return Block(
            self._first,
            quantities,
            CashFlows.joined([part for part in parts if isinstance(part, CashFlows)]),
            [part for part in parts if isinstance(part, ClosedFormTrades) and len(part.rows)],
            [part for part in parts if isinstance(part, SimulatedTrades) and len(part.rows)],
            currencies,
            reports,
        )

    def _resolve_group(
        self, group: Group, refuse: Refuse
    ) -> tuple[Sequence[CashFlows | ResolvedTrades], Group]:
        """The parts of the trades that are sound, and those trades. A check stops at the trades
        that fail it, so the rest are tried again without them."""
        while group:
            positions, trades = list(group), list(group.values())
            try:
                return trades[0].resolve(trades, self._table, self._models), group
            except FaultyTradesError as error:
                faults = {positions[row]: refusal for row, refusal in error.refusals.items()}
            except Refusal as refusal:
                faults = dict.fromkeys(positions, refusal)
            for position, fault in faults.items():
                refuse(position, fault)
            group = {position: trade for position, trade in group.items() if position not in faults}
        return [], {}


def blocks_of(
    reader: TradeReader, table: QuoteTable, models: ShortRateModels
) -> Iterator[UnresolvedBlock]:
    """The book in blocks, in order. They follow from the book and the indices alone."""

    def within(trades: Mapping[int, BaseTrade], first: int, end: int) -> Iterator[UnresolvedBlock]:
        block = UnresolvedBlock(trades, first, end, table, models)
        if block.periods <= PERIODS_IN_BLOCK or end - first == 1:
            yield block
        else:
            yield from within(trades, first, (first + end) // 2)
            yield from within(trades, (first + end) // 2, end)

    for first in range(0, len(reader.book), TRADES_IN_BLOCK):
        if not reader.is_full:
            end = min(first + TRADES_IN_BLOCK, len(reader.book))
            yield from within(reader.read(first, end), first, end)
