"""The figures of a block's trades on the graph, and their risk to the market's quotes."""

from functools import cached_property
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

        market, risks = self._market, self.linear.risk_by_trade()
        for part in self._block.closed_forms:
            log_rate, rows = market.log_exchange_rate(part.currency), part.rows
            scales = np.exp(log_rate.value) * self._block.quantities[rows]
            placing = csr_array((scales, (rows, range(len(rows)))), (len(self._block), len(rows)))
            values = csr_array((self.values.value[rows], (rows, 0 * rows)), (len(self._block), 1))
            by_conversion = values @ csr_array(jacobian(log_rate, market.quotes))
            risks = risks + placing @ part.risk_by_trade(market) + by_conversion
        return risks
