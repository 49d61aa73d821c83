"""Future values of many European positions under Black–Scholes, as one table."""

from collections.abc import Sequence

import numpy as np

from mcrisk.analytic.black import EuropeanPayoff, binary_calls, black_d2, standard_deviation
from mcrisk.graph import Node, constant, scan
from mcrisk.marketdata.curves import Integral
from mcrisk.numerics.arrays import Floats, Integers


def _value(
    growth: Node, log_growth: Node, d2: Node, inverse: Node, deviation: Node, **binaries: Node
) -> Node:
    """A position's value once its spot has grown by a factor. `d2` is Black's at today's spot,
    `inverse` is 1/deviation, and `binaries` are the amounts of `EuropeanPayoff.as_binaries`."""
    asset, cash = growth * binaries["shares_above"], binaries["cash_above"]
    options = binary_calls(asset, cash, d2 + log_growth * inverse, deviation)
    return options + (growth * binaries["shares"] + binaries["cash"])


def _value_step(_: Node, **inputs: Node) -> Node:
    return _value(**inputs)


class EuropeanTable:
    """Each row is a position, with its own spot and volatility. One kernel values them all, so a
    graph does not grow with their number."""

    def __init__(
        self,
        payoffs: Sequence[EuropeanPayoff],
        quantities: Floats,
        maturities: Floats,
        spots: Floats,
        volatilities: Floats,
        rate: Integral,
    ) -> None:
        self._strikes = np.array([payoff.strike for payoff in payoffs])
        binaries = np.array([payoff.as_binaries() for payoff in payoffs]).reshape(-1, 4)
        self._binaries = binaries.T * quantities
        self.maturities, self.volatilities = maturities, volatilities
        self._spots, self._rate = spots, rate
        self._inputs: dict[float, dict[str, Floats]] = {}
        self.today = self.values(0.0, np.ones(len(payoffs)))
        """`[row]`: today's values."""

    def _inputs_at(self, time: float) -> dict[str, Floats]:
        """The arguments of `_value` that scenarios share. An expired option is worth its payoff."""
        if time not in self._inputs:
            ends, spots = np.maximum(self.maturities, time), self._spots
            discount = np.exp((self._rate(np.array([time])) - self._rate(ends)).value)
            deviation = standard_deviation(self.volatilities**2 * (ends - time))
            shares_above, cash_above, shares, cash = self._binaries
            self._inputs[time] = {
                "d2": black_d2(spots / discount, self._strikes, deviation).value,
                "inverse": 1.0 / deviation.value,
                "deviation": deviation.value,
                "shares_above": shares_above * spots,
                "cash_above": cash_above * discount,
                "shares": shares * spots,
                "cash": cash * discount,
            }
        return self._inputs[time]

    def values(self, time: float, growth: Floats) -> Floats:
        """`[row]`: the values at a time, in one scenario in which each spot grows by a factor."""
        inputs = {name: constant(value) for name, value in self._inputs_at(time).items()}
        logs = np.log(np.maximum(growth, 1e-300))  # a linear shock may pass −100%
        return _value(constant(growth), constant(logs), **inputs).value

    def losses(self, time: float, rows: Integers, growth: Node, log_growth: Node) -> Node:
        """Today's value less that at a time, of some rows, on paths that give each one's growth."""
        inputs = {name: value[rows] for name, value in self._inputs_at(time).items()}
        inputs |= {name: -inputs[name] for name in ("shares_above", "cash_above", "shares")}
        inputs["cash"] = self.today[rows] - inputs["cash"]
        # Each row is a step that ignores the one before, so that one kernel values them all.
        (history,) = scan(_value_step, [0.0], growth=growth, log_growth=log_growth, **inputs)
        return history[1:]
