"""The value of a block's cash flows on the graph, and its risk to the market's quotes.

    quotes ─bootstraps─▶ risk factors ─interpolation─▶ discount factors ─amounts─▶ trades' values

A flow is worth `known · D(payment) + forecast · D(payment) · P(start)/P(end)`, where D discounts
and converts, and P is its index's curve. So every step after the bootstraps is an exponential or a
sparse matrix that depends on the trades alone, and the graph has the same few nodes for one trade
as for thousands.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mcrisk.books.resolution import Block
from mcrisk.books.risk_factors import RiskFactors
from mcrisk.books.sparse_matrix import SparseMatrix
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, concatenate, exp, sparse_product, sum_by
from mcrisk.marketdata.quotes.cash_flows import FlowType
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class LinearValuation:
    """Nodes for the figures of a block's linear trades. They vary by path if the quotes do."""

    def __init__(self, block: Block, market: MarketGraph) -> None:
        self._block, self._market, flows = block, market, block.flows
        self._factors = factors = RiskFactors(flows, market)
        forecast = factors.forecast_flows
        rows, ones = np.arange(len(forecast)), np.ones(len(forecast))
        growth = [(ones, rows, factors.start_points), (-ones, rows, factors.end_points)]
        self._growth = SparseMatrix(len(rows), growth)
        """`[forecast flow, point]`: gives ln(P(start)/P(end))."""
        points = np.array(
            [factors.start_points, factors.end_points, factors.payment_points[forecast]]
        )
        if market.quotes.varies:  # the sort repays itself only over many scenarios
            keys = np.ravel_multi_index(tuple(points), [factors.interpolation.row_count] * 3)
            _, distinct, rows = np.unique(keys, return_index=True, return_inverse=True)
            points = points[:, distinct]
        count = points.shape[1]
        entries = np.tile([1.0, -1.0, 1.0], count), np.arange(count).repeat(3), points.T.ravel()
        self._discounted_growth = SparseMatrix(count, [entries])
        """The same plus ln D(payment). Flows with the same three points may share a row."""
        known = (self._after_spreads(flows.known), flows.trades, factors.payment_points)
        self._known = SparseMatrix(len(block), [known])
        """`[trade, point]`."""
        amounts = self._after_spreads(flows.forecast)[forecast]
        self._forecast = SparseMatrix(len(block), [(amounts, flows.trades[forecast], rows)])
        """`[trade, row of those]`."""

        self._log_points = factors.interpolation @ factors.values(market)
        self._points = exp(self._log_points)
        self._forecast_prices = exp(self._discounted_growth @ self._log_points)
        self._unit_values = self._known @ self._points + self._forecast @ self._forecast_prices
        self.values = self._unit_values * block.quantities
        """By trade: in the reporting currency, with its quantity."""

    def _after_spreads(self, amounts: Floats) -> Floats:
        """Amounts by flow, discounted at their own spreads."""
        flows = self._block.flows
        if not flows.discount_spreads.any():
            return amounts
        times = years_between(self._market.table.as_of, flows.payments)
        return amounts * np.exp(-flows.discount_spreads * times)

    @cached_property
    def par_rate(self) -> Node:
        """By trade: the fixed rate that makes it worth nothing; not finite if none accrues."""
        flows = self._block.flows
        fixed = np.flatnonzero(flows.types == FlowType.FIXED)
        places = flows.trades[fixed], self._factors.payment_points[fixed]

        def value_of(amounts: Floats) -> Node:
            return sparse_product(amounts, *places, self._points, len(self._block))

        annuities = value_of(flows.notionals[fixed] * flows.accruals[fixed])
        return (value_of(flows.known[fixed]) - self._unit_values) / annuities

    @cached_property
    def accrued(self) -> Node:
        """By trade: in the reporting currency, with its quantity."""
        flows, count = self._block.flows, len(self._block)
        return (
            sum_by(flows.trades, self.exchange_rates, count, flows.accrued) * self._block.quantities
        )

    @cached_property
    def exchange_rates(self) -> Node:
        """By flow: today's price of its currency in the reporting currency."""
        market, used = self._market, self._factors.currencies
        rates = [
            market.log_exchange_rate(currency) if currency in used else [0.0]
            for currency in market.table.conventions.currencies
        ]
        return exp(concatenate(rates))[self._block.flows.currencies]

    @cached_property
    def amounts(self) -> Node:
        """By flow: in its own currency, for one unit of its trade."""
        flows, log_growth = self._block.flows, self._growth @ self._log_points
        return flows.amounts(sum_by(self._factors.forecast_flows, log_growth, len(flows)))

    @cached_property
    def prices(self) -> Node:
        """By flow: today's value, in the reporting currency, of 1 of its amount."""
        spreads = self._after_spreads(np.ones(len(self._block.flows)))
        return self._points[self._factors.payment_points] * spreads

    def risk_by_trade(self) -> "csr_array":
        """`[trade, quote]`: the derivative of each trade's value.

        A sweep sums over the trades. So the chain rule is applied to the sparse matrices, which
        keeps the trades apart, and only the bootstraps are swept.
        """
        points, prices = self._points.value, self._forecast_prices.value
        by_price = self._forecast.for_scipy(len(prices)) * prices
        by_point = self._known.for_scipy(len(points)) * points
        by_point = by_point + by_price @ self._discounted_growth.for_scipy(len(points))
        jacobian = self._factors.jacobian()
        by_factor = by_point @ self._factors.interpolation.for_scipy(jacobian.shape[0])
        return ((by_factor @ jacobian) * self._block.quantities[:, None]).tocsr()
