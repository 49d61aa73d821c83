"""Products that pay a function of one price at maturity."""

from typing import Literal

from mcrisk.graph import Node
from mcrisk.market.base import Control
from mcrisk.market.equity_controls import (
    Holdings,
    geometric_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.market.terminal import Terminal
from mcrisk.market.timeline import Timeline
from mcrisk.products.equity import SIGNS, Equities, OneAssetProduct, Option


class _European(OneAssetProduct):
    strike: float
    """In the unit of the price."""

    def timeline(self) -> Timeline:
        return Timeline(legs=[self.leg_after()])

    def _terminal(self, market: Equities) -> Terminal:
        return market.terminal(self.leg_after(), self.asset)

    def controls(self, market: Equities) -> list[Control]:
        return terminal_control(market, self.leg_after(), self.asset)

    def _lognormal_twin(self, market: Equities, sign: float) -> list[Control]:
        """The same option under Black–Scholes, unless that is the product itself."""
        if market.is_lognormal:
            return []
        return geometric_control(market, sign, self.strike, Holdings.of(self.asset, self.maturity))


class Vanilla(_European):
    """A call pays (S − strike)⁺ and a put (strike − S)⁺."""

    type: Literal["vanilla"]
    option: Option
    exercise: Literal["european"] = "european"

    def payoff(self, market: Equities) -> Node:
        return self._terminal(market).option(SIGNS[self.option], self.strike)

    def controls(self, market: Equities) -> list[Control]:
        return super().controls(market) + self._lognormal_twin(market, SIGNS[self.option])


class Forward(_European):
    """Pays S − strike."""

    type: Literal["forward"]

    def payoff(self, market: Equities) -> Node:
        return self._terminal(market).forward - self.strike

    def controls(self, market: Equities) -> list[Control]:
        # The asset is there for `weighted`; a regression drops a control that is the product.
        call = vanilla_control(market, 1.0, self.strike, self.maturity, self.asset)
        return call + super().controls(market)


class Straddle(_European):
    """Pays |S − strike|."""

    type: Literal["straddle"]

    def payoff(self, market: Equities) -> Node:
        terminal = self._terminal(market)
        return terminal.option(1.0, self.strike) + terminal.option(-1.0, self.strike)

    def controls(self, market: Equities) -> list[Control]:
        twins = self._lognormal_twin(market, 1.0) + self._lognormal_twin(market, -1.0)
        return super().controls(market) + twins


class Digital(_European):
    """Pays `cash` if S ends strictly above (call) or below (put) the strike."""

    type: Literal["digital"]
    option: Option
    cash: float = 1.0
    """The amount paid."""

    def payoff(self, market: Equities) -> Node:
        return self.cash * self._terminal(market).beyond(SIGNS[self.option], self.strike)

    def controls(self, market: Equities) -> list[Control]:
        sign = SIGNS[self.option]
        vanilla = vanilla_control(market, sign, self.strike, self.maturity, self.asset)
        return super().controls(market) + vanilla
