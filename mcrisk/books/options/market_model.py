"""The model under which equity and FX options are simulated, and the quotes that it reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from mcrisk.books.needs import Fit, MarketNeeds
from mcrisk.books.resolved import MarketModel
from mcrisk.calibration.equity_models import fit_model
from mcrisk.graph import Node
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.models.joined import JoinedModel
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.product import Product

ModelName = Literal["local_volatility", "black_scholes", "heston"]


def underlying_needs(names: Sequence[str], table: QuoteTable) -> MarketNeeds:
    """What options on these underlyings read. A missing volatility is refused."""
    underlyings = [table.underlying(name) for name in names]
    for underlying in underlyings:
        underlying.require_volatilities()
    fits: set[Fit] = {(MarketGraph.surface, name) for name in names}
    return MarketNeeds(
        currencies=frozenset().union(*(underlying.currencies for underlying in underlyings)),
        quotes=frozenset(table.correlation_ids(names)).union(*(one.ids for one in underlyings)),
        fits=frozenset(fits),
    )


def forward_needs(names: Sequence[str], horizon: float, table: QuoteTable) -> MarketNeeds:
    """The forwards at the last time, so that cash dividends beyond a price are refused."""
    paying = [name for name in names if table.underlying(name).dividends]
    return MarketNeeds(fits=frozenset((_forward, (name, horizon)) for name in paying))


def _forward(market: MarketGraph, of: tuple[str, float]) -> Node:
    name, time = of
    return market.underlying(name).forward(np.array([time]))


@dataclass(frozen=True)
class EquityMarketModel(MarketModel):
    """A model of each underlying, fitted to its quotes, and joined by the quoted correlations."""

    underlyings: tuple[str, ...]
    name: ModelName
    horizon: float = 0.0
    """The last time that is simulated."""

    def covering(self, products: Sequence[Product[Any]]) -> Self:
        return replace(
            self,
            horizon=max(
                max(product.last_payment, product.timeline().horizon) for product in products
            ),
        )

    def fitted(self, market: MarketGraph) -> FittedModel:
        fits = [fit_model(market.underlying(n), self.name, self.horizon) for n in self.underlyings]
        if len(fits) == 1:
            return fits[0]
        return JoinedModel.of(fits, market.correlations(self.underlyings))
