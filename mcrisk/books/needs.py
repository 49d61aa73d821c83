"""Which curves a table of cash flows reads from a market."""

from dataclasses import dataclass

import numpy as np

from mcrisk.marketdata.quotes.cash_flows import NONE, CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.numerics.arrays import Integers


@dataclass(frozen=True)
class MarketNeeds:
    """The indices and the currencies whose curves must be built."""

    indices: frozenset[str] = frozenset()
    """Those that are forecast."""
    currencies: frozenset[str] = frozenset()
    """Those that are discounted, or converted to the reporting currency."""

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

    def __or__(self, other: "MarketNeeds") -> "MarketNeeds":
        return MarketNeeds(self.indices | other.indices, self.currencies | other.currencies)
