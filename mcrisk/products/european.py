"""Products that pay a function of one price at maturity."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np

from mcrisk.analytic.black import EuropeanPayoff
from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, EquityOption, OneAssetProduct, Option
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import (
    WeightedPrices,
    forward_control,
    geometric_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.simulation.equity_martingales import asset_martingale, european_martingale
from mcrisk.simulation.exercisable import DateSelector, Martingale
from mcrisk.simulation.terminal import expected_payoff
from mcrisk.simulation.timeline import Timeline

_ORDINARY_DEVIATION = 0.5
"""Of the log price. Up to it, a call or a put that is struck within one deviation of the forward
pays on over a tenth of the paths."""


class European(OneAssetProduct):
    """A product whose payoff depends on one price at maturity, and on one strike."""

    strike: float
    """In the unit of the price."""

    def timeline(self) -> Timeline:
        return Timeline(final_intervals=[self.interval_after()])

    @property
    @abstractmethod
    def contracts(self) -> EuropeanPayoff:
        """The payoff, as quantities of calls, puts, forwards and digitals."""

    def payoff(self, paths: EquityPaths) -> Node:
        return expected_payoff(self.contracts, paths.terminal(self.interval_after(), self.asset))

    def future_values(self, paths: EquityPaths, times: Floats) -> Node | None:
        if not paths.process.is_lognormal:
            return None
        terminal = paths.price_distribution(times, self.maturity, self.asset)
        discounts = paths.bonds(times, np.array([self.maturity]))
        return expected_payoff(self.contracts, terminal) * discounts

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        return terminal_control(paths, self.interval_after(), self.asset)

    def _black_scholes_control(self, paths: EquityPaths, sign: float) -> list[ControlVariate]:
        """The same option on a lognormal price, as a control; none if that is the product."""
        if paths.process.is_lognormal:
            return []
        return geometric_control(
            paths, sign, self.strike, WeightedPrices.of(self.asset, self.maturity)
        )


class Vanilla(European, EquityOption):
    """A call pays (S − strike)⁺ and a put (strike − S)⁺."""

    type: Literal["vanilla"]

    @property
    def contracts(self) -> EuropeanPayoff:
        call = self.option == "call"
        return EuropeanPayoff(self.strike, calls=float(call), puts=float(not call))

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        return super().controls(paths) + self._black_scholes_control(paths, SIGNS[self.option])

    def is_ordinary(self, paths: EquityPaths) -> bool:
        process = paths.process
        if not (process.is_lognormal and paths.model.assets == 1) or process.shift.value.any():
            return False
        deviation = float(process.total_deviations[0])
        if not 0 < deviation <= _ORDINARY_DEVIATION:
            return False
        forwards, reach = process.forwards(np.array([self.maturity])), math.exp(deviation)
        return forwards is not None and (
            self.strike / reach <= forwards.value.item() <= self.strike * reach
        )

    def underlying(self, prices: Node) -> Node:
        return prices[self.asset]

    def convex_weights(self, assets: int) -> Floats:
        return np.eye(1, assets, self.asset)[0]

    @property
    def driving_asset(self) -> int:
        return self.asset

    def martingales(
        self, paths: EquityPaths, times: Floats, pick: DateSelector
    ) -> list[Martingale]:
        terms = (SIGNS[self.option], self.strike, self.asset)
        european = european_martingale(paths, times, pick, terms, is_floor=True)
        if european and european[0].is_floor:  # an exact value leaves the asset little to add
            return european
        weights = np.eye(len(paths.spots))[self.asset]
        return asset_martingale(paths, times, weights, pick) + european

    def maturity_controls(self, paths: EquityPaths) -> list[ControlVariate]:
        """The European payoff stands for the paths that are kept. On those that are exercised it
        moves on with the price, which the asset at maturity and at exercise then offset."""
        if paths.process.is_lognormal:
            return []  # the European value at exercise does better
        holding = WeightedPrices.of(self.asset, self.maturity)
        forward = forward_control(paths, paths.price(self.maturity, self.asset), holding)
        sign = SIGNS[self.option]
        return forward + vanilla_control(paths, sign, self.strike, self.maturity, self.asset)


class Forward(European):
    """Pays S − strike."""

    type: Literal["forward"]

    @property
    def contracts(self) -> EuropeanPayoff:
        return EuropeanPayoff(self.strike, forwards=1.0)

    def future_values(self, paths: EquityPaths, times: Floats) -> Node | None:
        """Under any model whose forwards are known: F(T) + (S − F(t))·growth from t to T."""
        dates = np.append(times, self.maturity)
        if (forwards := paths.process.forwards(dates)) is None:
            return None
        forwards, growth = forwards[self.asset], paths.process.growth(dates)[self.asset]
        excess = paths.prices(times, self.asset) - forwards[:-1]
        expected = forwards[-1] + excess * (growth[-1] / growth[:-1])
        return (expected - self.strike) * paths.bonds(times, dates[-1:])

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        # The asset is for `weighted`: as a control it is the product itself, and is dropped.
        call = vanilla_control(paths, 1.0, self.strike, self.maturity, self.asset)
        return call + super().controls(paths)


class Straddle(European):
    """Pays |S − strike|."""

    type: Literal["straddle"]

    @property
    def contracts(self) -> EuropeanPayoff:
        return EuropeanPayoff(self.strike, calls=1.0, puts=1.0)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        options = self._black_scholes_control(paths, 1.0) + self._black_scholes_control(paths, -1.0)
        return super().controls(paths) + options


class Digital(European):
    """Pays `cash` if S ends strictly above (call) or below (put) the strike."""

    type: Literal["digital"]
    option: Option
    """`call` or `put`."""
    cash: float = 1.0
    """The amount paid."""

    @property
    def contracts(self) -> EuropeanPayoff:
        if self.option == "call":
            return EuropeanPayoff(self.strike, digital_calls=self.cash)
        return EuropeanPayoff(self.strike, digital_puts=self.cash)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        sign = SIGNS[self.option]
        vanilla = vanilla_control(paths, sign, self.strike, self.maturity, self.asset)
        return super().controls(paths) + vanilla
