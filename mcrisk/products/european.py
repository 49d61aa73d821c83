"""Products that pay a function of one price at maturity."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from mcrisk.graph import Node
from mcrisk.market.base import Control
from mcrisk.market.equity_controls import (
    Holdings,
    geometric_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.market.equity_martingales import asset_martingale, european_martingale
from mcrisk.market.exercisable import Martingale, Pick
from mcrisk.market.terminal import Terminal
from mcrisk.market.timeline import Timeline
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Equities, EquityOption, OneAssetProduct, Option


class European(OneAssetProduct):
    strike: float
    """In the unit of the price."""

    def timeline(self) -> Timeline:
        return Timeline(legs=[self.leg_after()])

    @abstractmethod
    def expected(self, terminal: Terminal) -> Node:
        """The payoff, given what is known of the final price."""

    @abstractmethod
    def black_weights(self) -> tuple[float, float, float, float]:
        """α, β, γ and δ of the undiscounted Black value F·(α·Φ(d₁) + β) + γ·Φ(d₂) + δ."""

    def payoff(self, market: Equities) -> Node:
        return self.expected(market.terminal(self.leg_after(), self.asset))

    def closed_form(self, market: Equities, times: Floats, prices: Node) -> Node | None:
        if not market.is_lognormal:
            return None
        law = market.law_at(times, self.maturity, self.asset, prices)
        return self.expected(law) * market.bonds(times, np.array([self.maturity]))

    def controls(self, market: Equities) -> list[Control]:
        return terminal_control(market, self.leg_after(), self.asset)

    def _lognormal_twin(self, market: Equities, sign: float) -> list[Control]:
        """The same option under Black–Scholes, unless that is the product itself."""
        if market.is_lognormal:
            return []
        return geometric_control(market, sign, self.strike, Holdings.of(self.asset, self.maturity))


class Vanilla(European, EquityOption):
    """A call pays (S − strike)⁺ and a put (strike − S)⁺."""

    type: Literal["vanilla"]

    def expected(self, terminal: Terminal) -> Node:
        return terminal.option(SIGNS[self.option], self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        puts = float(self.option == "put")
        return 1.0, -puts, -self.strike, puts * self.strike

    def controls(self, market: Equities) -> list[Control]:
        return super().controls(market) + self._lognormal_twin(market, SIGNS[self.option])

    def underlying(self, prices: Node) -> Node:
        return prices[self.asset]

    def martingales(self, market: Equities, times: Floats, pick: Pick) -> list[Martingale]:
        terms = (SIGNS[self.option], self.strike, self.asset)
        european = european_martingale(market, times, pick, terms, is_floor=True)
        return european or asset_martingale(
            market, times, np.eye(len(market.spots))[self.asset], pick
        )


class Forward(European):
    """Pays S − strike."""

    type: Literal["forward"]

    def expected(self, terminal: Terminal) -> Node:
        return terminal.forward - self.strike

    def black_weights(self) -> tuple[float, float, float, float]:
        return 0.0, 1.0, 0.0, -self.strike

    def future_values(self, market: Equities, times: Floats) -> Node | None:
        end = np.array([self.maturity])
        forwards, surprises = market.forwards(end), market.surprises(times)
        if forwards is None or surprises is None:
            return None
        expected = forwards[self.asset] + surprises[self.asset] * market.growth(end)[self.asset]
        return (expected - self.strike) * market.bonds(times, end)

    def controls(self, market: Equities) -> list[Control]:
        # The asset is there for `weighted`; a regression drops a control that is the product.
        call = vanilla_control(market, 1.0, self.strike, self.maturity, self.asset)
        return call + super().controls(market)


class Straddle(European):
    """Pays |S − strike|."""

    type: Literal["straddle"]

    def expected(self, terminal: Terminal) -> Node:
        return terminal.option(1.0, self.strike) + terminal.option(-1.0, self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        return 2.0, -1.0, -2.0 * self.strike, self.strike

    def controls(self, market: Equities) -> list[Control]:
        twins = self._lognormal_twin(market, 1.0) + self._lognormal_twin(market, -1.0)
        return super().controls(market) + twins


class Digital(European):
    """Pays `cash` if S ends strictly above (call) or below (put) the strike."""

    type: Literal["digital"]
    option: Option
    """`call` or `put`."""
    cash: float = 1.0
    """The amount paid."""

    def expected(self, terminal: Terminal) -> Node:
        return self.cash * terminal.beyond(SIGNS[self.option], self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, SIGNS[self.option] * self.cash, self.cash * (self.option == "put")

    def controls(self, market: Equities) -> list[Control]:
        sign = SIGNS[self.option]
        vanilla = vanilla_control(market, sign, self.strike, self.maturity, self.asset)
        return super().controls(market) + vanilla
