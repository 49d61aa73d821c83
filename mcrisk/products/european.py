"""Products that pay a function of one price at maturity."""

from abc import abstractmethod
from typing import Literal

import numpy as np

from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Equities, EquityOption, OneAssetProduct, Option
from mcrisk.simulation.base import ControlVariate
from mcrisk.simulation.equity_controls import (
    WeightedPrices,
    geometric_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.simulation.equity_martingales import asset_martingale, european_martingale
from mcrisk.simulation.exercisable import DateSelector, Martingale
from mcrisk.simulation.terminal import TerminalPrice
from mcrisk.simulation.timeline import Timeline


class European(OneAssetProduct):
    strike: float
    """In the unit of the price."""

    def timeline(self) -> Timeline:
        return Timeline(final_intervals=[self.interval_after()])

    @abstractmethod
    def expected(self, terminal: TerminalPrice) -> Node:
        """The payoff, given what is known of the final price."""

    @abstractmethod
    def black_weights(self) -> tuple[float, float, float, float]:
        """α, β, γ and δ of the undiscounted Black value F·(α·Φ(d₁) + β) + γ·Φ(d₂) + δ."""

    def payoff(self, paths: Equities) -> Node:
        return self.expected(paths.terminal(self.interval_after(), self.asset))

    def closed_form(self, paths: Equities, times: Floats, prices: Node) -> Node | None:
        if not paths.is_lognormal:
            return None
        law = paths.price_distribution(times, self.maturity, self.asset, prices)
        return self.expected(law) * paths.bonds(times, np.array([self.maturity]))

    def controls(self, paths: Equities) -> list[ControlVariate]:
        return terminal_control(paths, self.interval_after(), self.asset)

    def _lognormal_twin(self, paths: Equities, sign: float) -> list[ControlVariate]:
        """The same option under Black–Scholes, unless that is the product itself."""
        if paths.is_lognormal:
            return []
        return geometric_control(
            paths, sign, self.strike, WeightedPrices.of(self.asset, self.maturity)
        )


class Vanilla(European, EquityOption):
    """A call pays (S − strike)⁺ and a put (strike − S)⁺."""

    type: Literal["vanilla"]

    def expected(self, terminal: TerminalPrice) -> Node:
        return terminal.option(SIGNS[self.option], self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        puts = float(self.option == "put")
        return 1.0, -puts, -self.strike, puts * self.strike

    def controls(self, paths: Equities) -> list[ControlVariate]:
        return super().controls(paths) + self._lognormal_twin(paths, SIGNS[self.option])

    def underlying(self, prices: Node) -> Node:
        return prices[self.asset]

    def martingales(self, paths: Equities, times: Floats, pick: DateSelector) -> list[Martingale]:
        terms = (SIGNS[self.option], self.strike, self.asset)
        european = european_martingale(paths, times, pick, terms, is_floor=True)
        return european or asset_martingale(
            paths, times, np.eye(len(paths.spots))[self.asset], pick
        )


class Forward(European):
    """Pays S − strike."""

    type: Literal["forward"]

    def expected(self, terminal: TerminalPrice) -> Node:
        return terminal.forward - self.strike

    def black_weights(self) -> tuple[float, float, float, float]:
        return 0.0, 1.0, 0.0, -self.strike

    def future_values(self, paths: Equities, times: Floats) -> Node | None:
        end = np.array([self.maturity])
        forwards, surprises = paths.forwards(end), paths.surprises(times)
        if forwards is None or surprises is None:
            return None
        expected = forwards[self.asset] + surprises[self.asset] * paths.growth(end)[self.asset]
        return (expected - self.strike) * paths.bonds(times, end)

    def controls(self, paths: Equities) -> list[ControlVariate]:
        # The asset is there for `weighted`; a regression drops a control that is the product.
        call = vanilla_control(paths, 1.0, self.strike, self.maturity, self.asset)
        return call + super().controls(paths)


class Straddle(European):
    """Pays |S − strike|."""

    type: Literal["straddle"]

    def expected(self, terminal: TerminalPrice) -> Node:
        return terminal.option(1.0, self.strike) + terminal.option(-1.0, self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        return 2.0, -1.0, -2.0 * self.strike, self.strike

    def controls(self, paths: Equities) -> list[ControlVariate]:
        twins = self._lognormal_twin(paths, 1.0) + self._lognormal_twin(paths, -1.0)
        return super().controls(paths) + twins


class Digital(European):
    """Pays `cash` if S ends strictly above (call) or below (put) the strike."""

    type: Literal["digital"]
    option: Option
    """`call` or `put`."""
    cash: float = 1.0
    """The amount paid."""

    def expected(self, terminal: TerminalPrice) -> Node:
        return self.cash * terminal.beyond(SIGNS[self.option], self.strike)

    def black_weights(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, SIGNS[self.option] * self.cash, self.cash * (self.option == "put")

    def controls(self, paths: Equities) -> list[ControlVariate]:
        sign = SIGNS[self.option]
        vanilla = vanilla_control(paths, sign, self.strike, self.maturity, self.asset)
        return super().controls(paths) + vanilla
