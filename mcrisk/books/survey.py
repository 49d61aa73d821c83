"""One pass over a book, which finds every faulty trade and what the rest need of the market."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcrisk.books.needs import MarketNeeds
from mcrisk.books.resolution import Block, blocks_of
from mcrisk.books.resolved import ClosedFormTrades, TradeWarning
from mcrisk.books.short_rates import ShortRateModels
from mcrisk.books.simulated_groups import GroupCollector
from mcrisk.books.trades import TradeReader
from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows
from mcrisk.marketdata.quotes.crosses import Crosses
from mcrisk.marketdata.quotes.graph import IMPLAUSIBLE_RATE, MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.errors import FieldError, Refusal
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.equity import EquityPaths

MAX_PERIODS = 25_000_000
"""Coupons and payments in a book, past ones included: 250 for each of the most trades."""
MAX_SIMULATED_TRADES, MAX_GROUPS = 10_000, 500
"""Every group's model is fitted, and its pilots are run, in one task: up to a second or so each."""
_NAMED_IN_WARNING = 10
_ENDED = TradeWarning(
    "trade_ended",
    "No payment is left after as_of in {}, so the value is 0. Check the dates, or remove what has "
    "ended from the book.",
)
_IMPLAUSIBLE = TradeWarning(
    "implausible_rate",
    f"A fixed rate, a spread or a fixing is beyond ±{IMPLAUSIBLE_RATE:.0%} a year in {{}}. Rates "
    f"are decimals, so 0.75% is 0.0075.",
)

Users = NDArray[np.bool_]
"""Which of a block's trades use something."""


class BookSurvey:
    """It resolves the book block by block, and builds no curve. Only counts are kept, unless the
    whole book is one block.

    Past `most_work`, counted in periods, trades are only read and sized, and not resolved.
    """

    def __init__(
        self,
        trades: Sequence[Any],
        table: QuoteTable,
        models: ShortRateModels,
        currency: str | None,
        most_work: float = inf,
    ) -> None:
        self._table, self._currency = table, currency
        self._crosses = cache(partial(Crosses, table))
        self._reader = TradeReader(trades)
        self._collector = GroupCollector()
        self._warned: dict[TradeWarning, list[int]] = defaultdict(list)
        """The positions of the trades for which each warning holds."""
        self._closed_forms: list[tuple[int, ClosedFormTrades]] = []
        self.block_ends: list[int] = []
        self.flow_counts: list[int] = []
        """In each block."""
        self.closed_form_seconds: list[float] = []
        """The cost model's time for each block's trades that are neither linear nor simulated."""
        self.methods: list[str] = []
        """How each trade is valued."""
        self.only_block: Block | None = None
        self.currencies: set[str] = set()
        """Of all the trades."""
        self.needs = MarketNeeds()
        self.quote_ids: set[str] = set()
        """Every quote that the book depends on, fixings apart."""
        self.trade_quote_pairs = 0
        """The number of quotes that each trade depends on, summed over the trades."""

        periods = work = 0.0
        for block in blocks_of(self._reader, table, models):
            periods, work = periods + block.periods, work + block.work
            if periods > MAX_PERIODS:
                message = f"have over {MAX_PERIODS:,} coupons, past ones included"
                raise Refusal(f"{message}, which is the limit; split the book", "trades")
            if work <= most_work:
                self._add(block.resolve(self._reader.refuse))
        self.is_complete = work <= most_work
        self._reader.check_ids()
        self.groups = self._collector.groups()
        """Of the simulated trades."""
        for count, what, limit in (
            (sum(len(g.trades) for g in self.groups), "simulated trades", MAX_SIMULATED_TRADES),
            (len(self.groups), "sets of paths, one for each underlying and model", MAX_GROUPS),
        ):
            if count > limit:
                message = f"have {count:,} {what}, and the limit is {limit:,}; split the book"
                raise Refusal(message, "trades")

    @property
    def random_rates(self) -> set[str]:
        """The currencies whose interest rates are simulated."""
        return {g.currency for g in self.groups if g.trades[0].product.needs is not EquityPaths}

    def _add(self, block: Block) -> None:
        flows = block.flows
        self.block_ends.append(block.first + len(block))
        self.flow_counts.append(len(flows))
        self.closed_form_seconds.append(sum(part.seconds for part in block.closed_forms))
        self._closed_forms += [(block.first, part) for part in block.closed_forms]
        self.methods += block.methods
        self.only_block = block if len(block) == len(self._reader.book) else None
        self.currencies |= block.currencies
        self._check_quotes(block)
        self._collector.add(block, range(len(self._reader.book)), self._reader.book)
        ended = np.bincount(flows.trades, minlength=len(block)) == 0
        for part in block.nonlinear:
            ended[part.rows] = False
            for warning in part.trade_warnings:
                self._warned[warning] += (block.first + part.rows).tolist()
        self._warned[_ENDED] += (block.first + np.flatnonzero(ended)).tolist()
        implausible = block.trades_with(_has_implausible_rate(flows))
        for part in block.nonlinear:
            if coupons := part.coupons:
                implausible[part.rows[coupons.trades[_has_implausible_rate(coupons)]]] = True
        self._warned[_IMPLAUSIBLE] += (block.first + np.flatnonzero(implausible)).tolist()

    def _check_quotes(self, block: Block) -> None:
        """Refuse the trades that need a quote which the market lacks."""
        table, flows, market = self._table, block.flows, self._table.conventions
        linear = MarketNeeds.of(flows, market, self._currency)
        forecasting: dict[str, Users] = defaultdict(lambda: np.zeros(len(block), bool))
        discounting: dict[tuple[str, str], Users] = defaultdict(lambda: np.zeros(len(block), bool))
        # Keyed by the reporting currency and the curve's. With none given, the trade's own reports.
        for index in linear.indices:
            forecasting[index] = block.trades_with(flows.indices == market.index_names.index(index))
        for currency in linear.currencies:
            used = flows.currencies == market.currency_position(currency)
            if currency == (self._currency or currency):
                used &= flows.equities == NONE  # a share needs no curve until it is converted
            discounting[self._currency or currency, currency] = block.trades_with(used)
        self.needs |= linear
        for part in block.nonlinear:
            needs = part.all_needs
            self.needs |= needs
            self.trade_quote_pairs += part.trade_quote_pairs
            for index in needs.indices:
                forecasting[index][part.rows] = True
            for currency in needs.currencies:
                discounting[self._currency or part.currency, currency][part.rows] = True

        inputs: list[tuple[Users, set[str]]] = []
        curves = [(partial(table.curve_inputs, key), users) for key, users in forecasting.items()]
        curves += [(partial(self._inputs_of, *key), users) for key, users in discounting.items()]
        for quotes_of, trades in sorted(curves, key=lambda curve: curve[0].args):
            try:
                inputs.append((trades, quotes_of()))
            except Refusal as refusal:
                for row in np.flatnonzero(trades).tolist():
                    self._reader.refuse(block.first + row, refusal)
        shares = flows.equities[flows.equities != NONE]
        self.trade_quote_pairs += _trade_quote_pairs(inputs) + len(shares)
        self.quote_ids.update(self.needs.quotes, *(ids for _, ids in inputs))
        self.quote_ids.update(table.equities[place].id for place in np.unique(shares))

    def _inputs_of(self, reporting: str, currency: str) -> set[str]:
        return self._crosses(reporting).inputs(currency)

    @property
    def errors(self) -> list[FieldError]:
        return self._reader.errors

    def warnings(self, market: MarketGraph) -> list[JobWarning]:
        warned = dict(self._warned)
        for first, part in self._closed_forms:
            for warning, rows in part.market_warnings(market).items():
                warned[warning] = warned.get(warning, []) + (first + rows).tolist()
        return [
            JobWarning(code, message.format(self._named(sorted(places))), self._figure(places))
            for (code, message), places in warned.items()
            if places
        ]

    def _named(self, positions: list[int]) -> str:
        ids = [repr(self._reader.book[place]["id"]) for place in positions[:_NAMED_IN_WARNING]]
        more = f" and {len(positions) - len(ids):,} more" if len(positions) > len(ids) else ""
        return f"the trade{'s' * (len(positions) > 1)} {', '.join(ids)}{more}"

    def _figure(self, positions: list[int]) -> str | None:
        id = self._reader.book[positions[0]]["id"]
        return f"trades.{id}.value" if len(positions) == 1 else None


def _has_implausible_rate(flows: CashFlows) -> NDArray[np.bool_]:
    """By flow: whether its discount spread, or the known part of its rate, is too high."""
    known_interest = np.abs(flows.known + flows.forecast)  # as if the index were 0 from today
    most = IMPLAUSIBLE_RATE * np.abs(flows.notionals * flows.accruals)
    is_high = (most > 0) & (known_interest > most)
    return is_high | (np.abs(flows.discount_spreads) > IMPLAUSIBLE_RATE)


def _trade_quote_pairs(inputs: list[tuple[Users, set[str]]]) -> int:
    """Given which trades use each set of quotes: how many distinct quotes each uses, summed."""
    users: dict[str, Users] = {}
    for trades, ids in inputs:
        for id in ids:
            users[id] = users[id] | trades if id in users else trades
    return sum(int(trades.sum()) for trades in users.values())
