"""The figures of a block's trades on the graph, and their risk to the market's quotes."""

import operator
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mcrisk.books.linear_valuation import LinearValuation
from mcrisk.books.resolution import Block
from mcrisk.books.resolved import MONEY_FIGURES, ClosedFormTrades, Figure
from mcrisk.graph import Node, concatenate, constant, exp, sum_by
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.jacobian import jacobian
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class BlockValuation:
    """Values the trades that are not simulated. Its nodes vary by path if the quotes do."""

    def __init__(self, block: Block, market: MarketGraph) -> None:
        self._block, self._market = block, market
        self.linear = LinearValuation(block, market)
        self._closed_forms = [(part.rows, self._figures_of(part)) for part in block.closed_forms]
        self.values = self.linear.values
        """By trade: in the reporting currency, with its quantity. A simulated trade has 0."""
        if self._closed_forms:
            rows = np.concatenate([rows for rows, _ in self._closed_forms])
            values = concatenate([figures["value"] for _, figures in self._closed_forms])
            self.values += sum_by(rows, values, len(block))

    def _figures_of(self, part: ClosedFormTrades) -> dict[Figure, Node]:
        exchange_rate = exp(self._market.log_exchange_rate(part.currency))
        scale = exchange_rate * self._block.quantities[part.rows]
        return {
            name: figure * scale if name in MONEY_FIGURES else figure
            for name, figure in part.figures(self._market).items()
        }

    @cached_property
    def figures(self) -> dict[Figure, Floats]:
        """Today's figures by trade, the value first. NaN marks one that a trade lacks."""
        found: dict[Figure, Floats] = {"value": self.values.value}

        def column(name: Figure) -> NDArray[np.float64]:
            return found.setdefault(name, np.full(len(self._block), np.nan))

        for name, reported in self._block.reports.items():
            column(name)[reported] = getattr(self.linear, name).value[reported]
        for rows, figures in self._closed_forms:
            for name in figures.keys() - {"value"}:
                column(name)[rows] = figures[name].value
        return found

    def risk(self) -> Floats:
        """By quote: the derivative of the block's whole value, from one adjoint sweep."""
        quotes = self._market.quotes
        [adjoint] = adjoints({self.values: constant(np.ones(len(self._block)))}, [quotes])
        return np.zeros(len(quotes)) if adjoint is None else adjoint.value

    def risk_by_trade(self) -> "csr_array":
        """`[trade, quote]`: the derivative of each trade's value."""
        from scipy.sparse import csr_array

        linear = self.linear.risk_by_trade()
        parts = [linear]
        for rows, figures in self._closed_forms:
            risks = jacobian(figures["value"], self._market.quotes)
            trades, quotes = np.nonzero(risks)
            parts.append(csr_array((risks[trades, quotes], (rows[trades], quotes)), linear.shape))
        return reduce(operator.add, parts)
