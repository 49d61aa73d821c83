"""A whole book, sorted into the families of trades that are valued on future dates."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mcrisk.books.cap import CapTrade
from mcrisk.books.future_values.europeans import Europeans
from mcrisk.books.future_values.linear import linear_positions
from mcrisk.books.future_values.positions import ExactPositions, Positions
from mcrisk.books.future_values.rate_options import SwaptionPositions, cap_positions
from mcrisk.books.future_values.regressed import RegressedOptions, with_exercise_dates
from mcrisk.books.options.market_model import EquityMarketModel
from mcrisk.books.options.trade import OptionTrade
from mcrisk.books.resolution import Block
from mcrisk.books.simulated_groups import SimulatedGroup, SimulatedTrade
from mcrisk.books.swaption import SwaptionTrade
from mcrisk.books.trade import BaseTrade, LinearTrade
from mcrisk.books.trades import TRADE_TYPES, TradeReader
from mcrisk.marketdata.quotes.cash_flows import CashFlows
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.european import European
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.exercisable import Exercisable

_FAMILIES = LinearTrade, CapTrade, SwaptionTrade, OptionTrade
VALUED_TYPES = [name for name, kind in TRADE_TYPES.items() if issubclass(kind, _FAMILIES)]
"""The types of trade that have future values. Any other must be refused."""
MAX_REGRESSED_TRADES = 200
"""All are fitted while the job is planned, on one worker."""


class BookPositions:
    """The trades of a book that has passed its checks. One that has ended is in no family."""

    def __init__(self, book: Sequence[Any], blocks: Sequence[Block], market: MarketGraph) -> None:
        self._market, conventions = market, market.table.conventions
        self.quantities = np.concatenate([block.quantities for block in blocks])
        flows = CashFlows.joined([b.flows.renumbered(b.first + np.arange(len(b))) for b in blocks])
        self.exact = linear_positions(flows, conventions)
        """The families that need no regression."""
        self.nonlinear = np.zeros(len(book), bool)
        """By trade."""
        for block in blocks:
            for part in block.nonlinear:
                self.nonlinear[block.first + part.rows] = True
        reader, options = TradeReader(book), {}
        alike: dict[Hashable, dict[int, BaseTrade]] = defaultdict(dict)
        for place in np.flatnonzero(self.nonlinear).tolist():
            trade = reader.read(place, place + 1)[place]
            if isinstance(trade, OptionTrade):
                options[place] = trade
            else:
                alike[type(trade), trade.terms()][place] = trade
        for group in alike.values():
            self.exact += self._rate_options(group)
        europeans, self.regressed = self._equity_options(options)
        self.exact += europeans

        self.methods = np.full(len(book), Positions.method, object)
        payments: list[tuple[Integers, Floats]] = [(np.zeros(0, np.int64), np.zeros(0))]
        for family in self.families:
            payments.append(family.payments)
            self.methods[payments[-1][0]] = family.method
        self.paying_trades, self.payment_times = map(np.concatenate, zip(*payments, strict=True))
        """Every family's `payments`."""

    @property
    def last_payment(self) -> float:
        """Its time; 0 if the book has nothing but shares."""
        return float(self.payment_times[np.isfinite(self.payment_times)].max(initial=0.0))

    @property
    def families(self) -> list[Positions]:
        return [*self.exact, *self.regressed]

    def _rate_options(self, group: dict[int, Any]) -> list[ExactPositions]:
        """Of trades that have one type and the same terms."""
        places, trades, market = np.array(list(group)), list(group.values()), self._market.table
        rows, swaps = trades[0].underlyings(trades, market.conventions)
        if isinstance(trades[0], CapTrade):
            return cap_positions(places[rows], swaps, market.conventions)
        return [SwaptionPositions(places[rows], swaps, market.conventions)]

    def _equity_options(
        self, trades: dict[int, OptionTrade]
    ) -> tuple[list[ExactPositions], list[RegressedOptions]]:
        market = self._market
        europeans: dict[str, dict[int, European]] = defaultdict(dict)
        others: dict[tuple[str, ...], list[SimulatedTrade]] = defaultdict(list)
        for place, trade in trades.items():
            names, product = trade.underlying_names, trade.product(market.table)
            assert product is not None
            exercises_early = isinstance(product, Exercisable) and product.exercises_early
            if isinstance(product, European) and not exercises_early:
                europeans[names[0]][place] = product
            else:
                dividends = np.concatenate([market.underlying(n).dividend_times for n in names])
                dated = with_exercise_dates(product, dividends)
                others[names].append(SimulatedTrade(place, trade.id, 1.0, dated))
        if (count := sum(map(len, others.values()))) > MAX_REGRESSED_TRADES:
            message = f"have {count:,} options that are valued by regression, and the limit is"
            raise Refusal(f"{message} {MAX_REGRESSED_TRADES}; send some at a time", "trades")
        regressed = []
        for names, own in others.items():
            model = EquityMarketModel(names, "black_scholes").covering([t.product for t in own])
            group = SimulatedGroup(model, market.underlying(names[0]).currency, own)
            regressed.append(RegressedOptions(names, group, market))
        exact: list[ExactPositions] = [
            Europeans(market.underlying(name), np.array(list(own)), list(own.values()))
            for name, own in europeans.items()
        ]
        return exact, regressed
