"""What some trades read from a market."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.errors import Refusal, Refusals

Fit = tuple[Callable[[MarketGraph, Any], object], Hashable]
"""A function that builds something from a market's quotes, and the name of what it is to build."""


@dataclass(frozen=True)
class MarketNeeds:
    """The curves that must be built, and the other quotes and fits that are read."""

    indices: frozenset[str] = frozenset()
    """Those that are forecast."""
    currencies: frozenset[str] = frozenset()
    """Those that are discounted, or converted to the reporting currency."""
    quotes: frozenset[str] = frozenset()
    """The ids of the quotes that are read beside those of the curves, such as volatilities."""
    fits: frozenset[Fit] = frozenset()
    """Each is made when the request is checked, so that quotes which none can meet are refused."""

    @staticmethod
    def of(flows: CashFlows, market: Conventions, currency: str | None) -> "MarketNeeds":
        """Shares need no curve, unless they are converted to another `currency`."""

        def named(names: list[str], positions: Integers) -> frozenset[str]:
            return frozenset(names[place] for place in np.flatnonzero(np.bincount(positions)))

        is_share = flows.equities != NONE
        currencies = named(market.currencies, flows.currencies[~is_share])
        if currency:
            currencies |= named(market.currencies, flows.currencies[is_share]) - {currency}
        indices = named(market.index_names, flows.indices[flows.indices != NONE])
        return MarketNeeds(indices, currencies)

    def build(self, market: MarketGraph) -> None:
        """Build every curve and fit in this market, and refuse each quote that none can meet."""
        builds: list[Fit] = [
            *((MarketGraph.index_curve, name) for name in sorted(self.indices)),
            *((MarketGraph.discount_curve, name) for name in sorted(self.currencies)),
            *((MarketGraph.log_exchange_rate, name) for name in sorted(self.currencies)),
            *sorted(self.fits, key=lambda fit: (fit[0].__name__, repr(fit[1]))),
        ]
        refusals = {}
        for build, name in builds:
            try:
                build(market, name)
            except Refusal as refusal:
                refusals[str(refusal)] = refusal  # once, however many curves rest on it
        if refusals:
            raise Refusals(list(refusals.values()))

    def __or__(self, other: "MarketNeeds") -> "MarketNeeds":
        return MarketNeeds(
            self.indices | other.indices,
            self.currencies | other.currencies,
            self.quotes | other.quotes,
            self.fits | other.fits,
        )
