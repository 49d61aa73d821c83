"""Future values of caps, floors and swaptions."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcrisk.books.future_values.linear import (
    Flows,
    flow_times,
    known_parts,
    net_flows,
    unit_prices,
)
from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.books.future_values.positions import ExactPositions, Portfolios
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, constant
from mcrisk.marketdata.quotes.cash_flows import NONE
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.valuation.future_values.rate_options import Swaptions, caplet_values

_CAPLET_WEIGHT, _TABLE_WEIGHT = 5, 15
"""The memory of a caplet on one date, and of a swaption's grid, beside that of a coupon."""


class Caplets(Flows):
    """Floating flows in one currency, each paid only if it is positive for the option's holder."""

    def deflated_values(self, portfolios: Portfolios) -> Node:
        flows, market = self.flows, portfolios.market
        portfolios.reserve(0.0, self.payments[1], _CAPLET_WEIGHT)
        parts = caplet_values(
            portfolios.paths,
            self.currency,
            portfolios.dates,
            flow_times(flows, self.market),
            unit_prices(flows, market) * flows.forecast,
            unit_prices(known_parts(flows), market) * -flows.known,
        )
        return portfolios.summed(flows.trades, parts)


def cap_positions(
    trades: Integers, caplets: ForwardSwaps, market: Conventions
) -> list[ExactPositions]:
    """`trades` is by caplet. One that has fixed is a known flow."""
    flows = caplets.flows.renumbered(trades)
    open, fixed = (
        flows.rows(np.flatnonzero(k)) for k in (flows.indices != NONE, flows.indices == NONE)
    )
    parts = Caplets(open, market), Flows(replace(fixed, known=fixed.known.clip(0.0)), market)
    return [part for part in parts if len(part.flows)]


@dataclass(frozen=True)
class SwaptionPositions(ExactPositions):
    """European or Bermudan swaptions on one index. Exercise enters the swap."""

    method: ClassVar = "lattice"

    trades: Integers
    """By exercise date."""
    swaps: ForwardSwaps
    market: Conventions

    @property
    def _entered(self) -> Flows:
        return Flows(self.swaps.flows.renumbered(self.trades), self.market)

    @property
    def payments(self) -> tuple[Integers, Floats]:
        return self._entered.payments

    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        self._entered.add_needs(needs, quantities)
        needs.add_times(years_between(self.market.as_of, self.swaps.expiries))

    def deflated_values(self, portfolios: Portfolios) -> Node:
        count = len(self.swaps)
        swaps = net_flows(
            self.swaps.flows, constant(np.ones(count)), np.arange(count), portfolios.market
        )
        trades, options = np.unique(self.trades, return_inverse=True)
        expiries = years_between(self.market.as_of, self.swaps.expiries)
        waiting = np.where(np.diff(options, prepend=-1), 0.0, np.roll(expiries, 1))
        portfolios.reserve(waiting, expiries, _TABLE_WEIGHT)
        portfolios.reserve(0.0, np.full(count, np.inf))
        portfolios.reserve(swaps.times.fixings, swaps.times.payments)
        swaptions = Swaptions(portfolios.paths, self._entered.currency, options, expiries, swaps)
        return portfolios.summed(trades, swaptions.values(portfolios.dates, portfolios.is_smoothed))
