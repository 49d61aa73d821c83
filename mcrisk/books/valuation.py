"""The value of a block's cash flows on the graph, and its risk to the market's quotes.

    quotes ─bootstraps─▶ risk factors ─interpolation─▶ each flow's discount and growth ─▶ values

The risk factors are logarithms: of the discount factors at the curves' knots, and of share prices.
Curves are log-linear, so the interpolation is two sparse matrices that depend on dates alone. The
graph has the same few nodes for one trade as for thousands.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mcrisk.books.resolution import Block
from mcrisk.dates.days import Days, years_between
from mcrisk.graph import Node, concatenate, constant, exp, log, path_input, sparse_product, sum_by
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows, FlowType
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FACTORS_AT_ONCE = 64
"""Rows of the factors' Jacobian that one run gives. It bounds the memory of a large market."""


@dataclass(frozen=True)
class MarketNeeds:
    """What some cash flows read from a market."""

    indices: frozenset[str] = frozenset()
    """Those that are forecast."""
    currencies: frozenset[str] = frozenset()
    """Those that are discounted, or converted to the reporting currency."""

    @staticmethod
    def of(flows: CashFlows, market: Conventions, currency: str | None) -> "MarketNeeds":
        def named(names: list[str], positions: Integers) -> frozenset[str]:
            return frozenset(names[place] for place in np.flatnonzero(np.bincount(positions)))

        is_share = flows.equities != NONE
        currencies = named(market.currencies, flows.currencies[~is_share])
        if currency:
            currencies |= named(market.currencies, flows.currencies[is_share]) - {currency}
        return MarketNeeds(
            named(market.index_names, flows.indices[flows.indices != NONE]), currencies
        )

    def __or__(self, other: "MarketNeeds") -> "MarketNeeds":
        return MarketNeeds(self.indices | other.indices, self.currencies | other.currencies)


class _FlowMatrix:
    """A sparse matrix from the risk factors to one number for each flow."""

    def __init__(self, flow_count: int) -> None:
        self._flow_count = flow_count
        none = np.zeros(0, np.int64)
        self._parts: list[tuple[Floats, Integers, Integers]] = [(np.zeros(0), none, none)]

    def add(self, weights: Floats, flows: Integers, factors: Integers) -> None:
        self._parts.append((weights, flows, factors))

    def add_curve(self, flows: Integers, days: Days, curve: Curve, first: int, sign: float) -> None:
        """Add ±ln P(day) to each flow, on a curve whose knots are the factors from `first` on."""
        before, weight = curve.interpolation(days)
        self.add(sign * (1.0 - weight), flows, first + before)
        self.add(sign * weight, flows, first + before + 1)

    @cached_property
    def entries(self) -> tuple[Floats, Integers, Integers]:
        """Weights, and the flow and the factor of each."""
        weights, flows, factors = map(np.concatenate, zip(*self._parts, strict=True))
        return weights, flows, factors

    def times(self, factors: Node) -> Node:
        return sparse_product(*self.entries, factors, self._flow_count)


class BlockValuation:
    """Nodes for the figures of a block's trades. They vary by path if the quotes do."""

    def __init__(self, block: Block, market: MarketGraph) -> None:
        self._block, self._market = block, market
        flows, conventions = block.flows, market.table.conventions
        needs = MarketNeeds.of(flows, conventions, market.crosses.currency)
        self._indices, self._currencies = sorted(needs.indices), sorted(needs.currencies)
        self._equities = np.unique(flows.equities[flows.equities != NONE])
        self._discounting, self._forecasting = self._flow_matrices()

        factors = self._risk_factors(market)
        spreads = flows.discount_spreads * years_between(conventions.as_of, flows.payments)
        self._log_prices = self._discounting.times(factors) - spreads
        self._log_growth = self._forecasting.times(factors)
        self.prices = exp(self._log_prices)
        """By flow: today's value, in the reporting currency, of 1 of its amount."""
        self.amounts = flows.amounts(self._log_growth)
        """By flow: in its own currency, for one unit of its trade."""
        self._flow_values = self.amounts * self.prices
        self.values = self._by_trade(self._flow_values) * block.quantities
        """By trade: in the reporting currency, with its quantity."""

    def _risk_factors(self, market: MarketGraph) -> Node:
        """The knots of each currency's discount curve, then of each index's curve, then the share
        prices. The first and last are converted at today's exchange rate."""
        factors = [
            market.discount_curve(currency).log_discounts + market.log_exchange_rate(currency)
            for currency in self._currencies
        ]
        factors += [market.index_curve(index).log_discounts for index in self._indices]
        if equities := [market.table.equities[place] for place in self._equities]:
            currencies, which = np.unique(
                [quote.currency for quote in equities], return_inverse=True
            )
            rates = concatenate([market.log_exchange_rate(name) for name in currencies.tolist()])
            factors.append(log(market.values(equities)) + rates[which])
        return concatenate(factors) if factors else constant([0.0])

    def _flow_matrices(self) -> tuple[_FlowMatrix, _FlowMatrix]:
        """The matrices that give ln of each flow's price, and ln of its index's forecast growth."""
        flows, market, first = self._block.flows, self._market, 0
        conventions, is_share = market.table.conventions, flows.equities != NONE
        discounting, forecasting = _FlowMatrix(len(flows)), _FlowMatrix(len(flows))
        for currency in self._currencies:
            position, curve = (
                conventions.currency_position(currency),
                market.discount_curve(currency),
            )
            rows = np.flatnonzero((flows.currencies == position) & ~is_share)
            discounting.add_curve(rows, flows.payments[rows], curve, first, 1.0)
            first += len(curve.knots)
        for index in self._indices:
            position, curve = conventions.index_names.index(index), market.index_curve(index)
            rows = np.flatnonzero(flows.indices == position)
            forecasting.add_curve(rows, flows.forecast_starts[rows], curve, first, 1.0)
            forecasting.add_curve(rows, flows.ends[rows], curve, first, -1.0)
            first += len(curve.knots)
        rows = np.flatnonzero(is_share)
        prices = first + np.searchsorted(self._equities, flows.equities[rows])
        discounting.add(np.ones(len(rows)), rows, prices)
        return discounting, forecasting

    def _by_trade(self, by_flow: Node, weights: Floats | float = 1.0) -> Node:
        return sum_by(self._block.flows.trades, by_flow, len(self._block), weights)

    @cached_property
    def par_rate(self) -> Node:
        """By trade: the fixed rate that offsets its floating coupons. Not finite without any."""
        flows = self._block.flows
        floating = self._by_trade(self._flow_values, 1.0 * (flows.types == FlowType.FLOATING))
        per_unit_rate = flows.notionals * flows.accruals * (flows.types == FlowType.FIXED)
        return -floating / self._by_trade(self.prices, per_unit_rate)

    @cached_property
    def exchange_rates(self) -> Node:
        """By flow: today's price of its currency in the reporting currency."""
        rates = [
            self._market.log_exchange_rate(currency) if currency in self._currencies else [0.0]
            for currency in self._market.table.conventions.currencies
        ]
        return exp(concatenate(rates))[self._block.flows.currencies]

    @cached_property
    def accrued(self) -> Node:
        """By trade: in the reporting currency, with its quantity."""
        accrued = self._by_trade(self.exchange_rates, self._block.flows.accrued)
        return accrued * self._block.quantities

    def _adjoints(self, *sources: Node) -> list[Floats]:
        """The derivatives of the block's whole value, from one sweep."""
        found = adjoints({self.values: constant(np.ones(len(self._block)))}, sources)
        return [
            np.zeros(source.shape) if adjoint is None else adjoint.value
            for source, adjoint in zip(sources, found, strict=True)
        ]

    def risk(self) -> Floats:
        """By quote: the derivative of the block's value."""
        return self._adjoints(self._market.quotes)[0]

    def risk_by_trade(self) -> "csr_array":
        """`[trade, quote]`: the derivative of each trade's value.

        A flow belongs to one trade, so one sweep as far as the flows keeps the trades apart. Their
        derivatives by the factors are then multiplied by the factors' Jacobian.
        """
        from scipy.sparse import csr_array  # slow to import, and only this needs it

        jacobian, trades = self._factor_jacobian(), self._block.flows.trades
        by_factor = csr_array((len(self._block), jacobian.shape[0]))
        by_flow = self._adjoints(self._log_prices, self._log_growth)
        for matrix, adjoint in zip((self._discounting, self._forecasting), by_flow, strict=True):
            weights, flows, factors = matrix.entries
            entries = (weights * adjoint[flows], (trades[flows], factors))
            by_factor += csr_array(entries, shape=by_factor.shape)
        return by_factor @ jacobian

    def _factor_jacobian(self) -> "csr_array":
        """`[factor, quote]`. Every path has today's quotes, and seeds a factor of its own."""
        from scipy.sparse import csr_array, vstack

        today = self._market.quotes.value
        quotes = path_input(len(today))
        factors = self._risk_factors(self._market.with_quotes(quotes))
        seeds, width = path_input(len(factors)), min(len(factors), _FACTORS_AT_ONCE)
        [gradient] = adjoints({factors: seeds}, [quotes])
        if gradient is None:
            return csr_array((len(factors), len(today)))
        inputs = {
            quotes: np.repeat(today[:, None], width, 1),
            seeds: np.empty((len(factors), width)),
        }
        tile, rows = Tile(Program([gradient]), width, inputs), []
        for first in range(0, len(factors), width):
            inputs[seeds][:] = np.eye(len(factors), width, -first)
            tile.run()
            rows.append(csr_array(tile[gradient].T))
        return vstack(rows, "csr")[: len(factors)]
