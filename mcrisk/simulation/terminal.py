"""A price at a payoff's last date: either drawn, or known by its law given the path so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mcrisk.graph import Node, Value, as_node, exceeds, log, maximum, normal_cdf, sqrt, where

_TINY = 1e-150


class TerminalPrice(Protocol):
    """Expected payoffs given the path so far. `sign` is 1 for a call or above, else −1."""

    @property
    def forward(self) -> Node: ...

    def option(self, sign: float, strike: Value) -> Node: ...

    def beyond(self, sign: float, level: float) -> Node:
        """The chance of ending strictly above or below the level."""

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        """An option that pays only if the price ends on that side of the level."""


def intrinsic(sign: float, price: Value, strike: Value) -> Node:
    return maximum(as_node(price) - strike if sign > 0 else as_node(strike) - price, 0.0)


def _moneyness(forward: Node, strike: Value, deviation: Node) -> Node:
    """Black's d₂. The floors give the right limits at a zero price, strike or variance."""
    ratio = log(maximum(forward, _TINY)) - log(maximum(strike, _TINY))
    return ratio / deviation - 0.5 * deviation


def _deviation(variance: Value) -> Node:
    return sqrt(maximum(variance, _TINY))


def black(sign: float, forward: Node, strike: Value, variance: Value) -> Node:
    """Black's formula, undiscounted, for the total variance of the log price."""
    deviation = _deviation(variance)
    low = _moneyness(forward, strike, deviation)
    exercised = normal_cdf(sign * low)
    return sign * (forward * normal_cdf(sign * (low + deviation)) - exercised * strike)


@dataclass(frozen=True)
class SimulatedPrice:
    forward: Node
    exceeds: Callable[[Value, Value], Node]

    def option(self, sign: float, strike: Value) -> Node:
        return intrinsic(sign, self.forward, strike)

    def beyond(self, sign: float, level: float) -> Node:
        return self.exceeds(self.forward, level) if sign > 0 else self.exceeds(level, self.forward)

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        return self.option(sign, strike) * self.beyond(side, level)


@dataclass(frozen=True)
class LognormalPrice:
    """The price plus `shift` is lognormal."""

    forward: Node
    variance: Node
    shift: Node

    def option(self, sign: float, strike: Value) -> Node:
        return black(sign, self.forward + self.shift, self.shift + strike, self.variance)

    def beyond(self, sign: float, level: float) -> Node:
        deviation = _deviation(self.variance)
        moneyness = _moneyness(self.forward + self.shift, self.shift + level, deviation)
        # With no variance, a price that sits on the level is not beyond it.
        chance = normal_cdf(sign * moneyness - where(exceeds(self.variance, 0.0), 0.0, 40.0))
        absorbed = exceeds(-sign * (self.shift + level), 0.0)
        return where(exceeds(self.forward + self.shift, 0.0), chance, absorbed)

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        edge = max(strike, level) if sign > 0 else min(strike, level)
        past_level = self.option(sign, edge) + abs(edge - strike) * self.beyond(sign, edge)
        return past_level if side == sign else self.option(sign, strike) - past_level
