"""The numbers of a market on which linear cash flows depend, and the points read from them."""

from typing import TYPE_CHECKING

import numpy as np

from mcrisk.books.needs import MarketNeeds
from mcrisk.books.sparse_matrix import Entries, SparseMatrix
from mcrisk.dates.days import Days
from mcrisk.graph import Node, concatenate, constant, log, path_input
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FACTORS_AT_ONCE = 64
"""Rows of the factors' Jacobian that one run gives. It bounds the memory of a large market."""


class RiskFactors:
    """The factors are logarithms: of the discount factors at the knots of each currency's discount
    curve, then at those of each index's curve, and then of the share prices. The first and the last
    are in the reporting currency, at today's exchange rate.

    A point is one date on one curve, or one share. Thousands of coupons fall on the same points,
    and each is interpolated once. Curves are log-linear, so that is a sparse matrix.
    """

    def __init__(self, flows: CashFlows, market: MarketGraph) -> None:
        self._market, conventions = market, market.table.conventions
        needs = MarketNeeds.of(flows, conventions, market.crosses.currency)
        self.currencies, self._indices = sorted(needs.currencies), sorted(needs.indices)
        shares = np.flatnonzero(flows.equities != NONE)
        self._equities, share_ranks = np.unique(flows.equities[shares], return_inverse=True)
        self.forecast_flows = forecast = np.flatnonzero(flows.indices != NONE)
        """The rows of the flows whose rate is forecast."""

        # A point's key is its curve's number times `span`, plus its days from today.
        today, curve_count = conventions.as_of, len(self.currencies) + len(self._indices)
        span = int(flows.payments.max(initial=today)) - today + 1
        discounting = _numbers(conventions.currencies, self.currencies) * span - today
        forecasting = (
            _numbers(conventions.index_names, self._indices) + len(self.currencies)
        ) * span
        payment_keys = discounting[flows.currencies] + flows.payments
        payment_keys[shares] = curve_count * span + share_ranks
        index_keys = forecasting[flows.indices[forecast]] - today
        keys = (
            payment_keys,
            index_keys + flows.forecast_starts[forecast],
            index_keys + flows.ends[forecast],
        )

        is_point = np.zeros(curve_count * span + len(self._equities), bool)
        for some in keys:
            is_point[some] = True
        point_of_key = np.cumsum(is_point) - 1
        self.payment_points = point_of_key[keys[0]]
        """By flow."""
        self.start_points, self.end_points = point_of_key[keys[1]], point_of_key[keys[2]]
        """By forecast flow."""
        self.interpolation = self._interpolation(np.flatnonzero(is_point), span)
        """`[point, factor]`."""

    def _interpolation(self, keys: Days, span: int) -> SparseMatrix:
        market, first_factor = self._market, 0
        curves = [market.discount_curve(currency) for currency in self.currencies]
        curves += [market.index_curve(index) for index in self._indices]
        bounds = np.searchsorted(keys, span * np.arange(len(curves) + 1))
        parts: list[Entries] = []
        for number, curve in enumerate(curves):
            points = np.arange(bounds[number], bounds[number + 1])
            before, weight = curve.interpolation(keys[points] - number * span + market.table.as_of)
            knots = first_factor + before
            parts += [(1.0 - weight, points, knots), (weight, points, knots + 1)]
            first_factor += len(curve.knots)
        ranks = np.arange(len(self._equities))
        parts.append((np.ones(len(ranks)), bounds[-1] + ranks, first_factor + ranks))
        weights, points, factors = map(np.concatenate, zip(*parts, strict=True))
        return SparseMatrix(len(keys), [(weights, points, factors)])

    def values(self, market: MarketGraph) -> Node:
        """The factors in this market, or in one with other values of its quotes."""
        factors = [
            market.discount_curve(currency).log_discounts + market.log_exchange_rate(currency)
            for currency in self.currencies
        ]
        factors += [market.index_curve(index).log_discounts for index in self._indices]
        if equities := [market.table.equities[place] for place in self._equities]:
            currencies, which = np.unique(
                [quote.currency for quote in equities], return_inverse=True
            )
            rates = concatenate([market.log_exchange_rate(name) for name in currencies.tolist()])
            factors.append(log(market.values(equities)) + rates[which])
        return concatenate(factors) if factors else constant([0.0])

    def jacobian(self) -> "csr_array":
        """`[factor, quote]`, by adjoint: each path has today's quotes, and seeds one factor."""
        from scipy.sparse import csr_array, vstack

        today = self._market.quotes.value
        quotes = path_input(len(today))
        factors = self.values(self._market.with_quotes(quotes))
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


def _numbers(names: list[str], used: list[str]) -> Integers:
    """Each name's position among those that are used, and 0 for any other."""
    return np.array([used.index(name) if name in used else 0 for name in names])
