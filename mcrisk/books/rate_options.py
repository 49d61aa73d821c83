"""Caps, floors and European swaptions, valued by Bachelier's formula."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcrisk.books.needs import MarketNeeds
from mcrisk.books.resolved import ClosedFormTrades, Figure
from mcrisk.graph import Node, sum_by
from mcrisk.marketdata.quotes.cash_flows import FaultyTradesError
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps, SwapValues
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal

_SECONDS_PER_FLOW = 3e-7


@dataclass(frozen=True, kw_only=True)
class BachelierTrades(ClosedFormTrades):
    """Trades on one index that are each a sum of options to enter a swap."""

    swaps: ForwardSwaps
    owners: Integers
    """By swap: the position of its trade in `rows`."""
    variance_times: Floats
    """By swap: the years for which its rate still varies."""

    @classmethod
    def of(
        cls, trades: Integers, swaps: ForwardSwaps, variance_times: Floats, table: QuoteTable
    ) -> Self:
        """`trades` has each swap's trade. Those that need a missing volatility are refused."""
        rows, owners = np.unique(trades, return_inverse=True)
        live = np.flatnonzero(variance_times)
        quotes = volatility_ids(trades[live], swaps.where(live), table)
        return cls(
            rows=rows,
            currency=table.indices[swaps.index].currency,
            needs=MarketNeeds.of(swaps.flows, table.conventions, None) | MarketNeeds(quotes=quotes),
            coupons=swaps.flows.renumbered(owners),
            swaps=swaps,
            owners=owners,
            variance_times=variance_times,
        )

    def figures(self, market: MarketGraph) -> dict[Figure, Node]:
        options = SwapValues(self.swaps, market).bachelier(self.variance_times)
        return {"value": sum_by(self.owners, options, len(self.rows))}

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_FLOW * len(self.swaps.flows)


def volatility_ids(trades: Integers, swaps: ForwardSwaps, table: QuoteTable) -> frozenset[str]:
    """The quotes that options on these swaps read. If there are none, the trades are refused."""
    if not len(swaps):
        return frozenset()
    try:
        quoted = table.normal_volatilities(swaps.index)
    except Refusal as refusal:
        raise FaultyTradesError(dict.fromkeys(trades.tolist(), refusal)) from None
    return frozenset(quoted.ids_around(swaps.expiries, swaps.tenors))
