"""The price on a payoff's last date: either simulated, or lognormal given the path so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mcrisk.analytic.black import EuropeanPayoff, black, black_d2, intrinsic, standard_deviation
from mcrisk.graph import Node, Value, constant, kink, normal_cdf, where

_NEVER = 40.0  # Φ of minus this is 0 in double precision


class TerminalPrice(Protocol):
    """Expected payoffs on the last price, given the path so far.

    `sign` is 1 for a call or for "above", and −1 for a put or for "below".
    """

    @property
    def forward(self) -> Node:
        """The expected price."""

    def option(self, sign: float, strike: Value) -> Node:
        """The expected payoff of a call or a put."""

    def beyond(self, sign: float, level: float) -> Node:
        """The chance of ending strictly above or below the level."""

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        """The expected payoff of an option that pays only if the price ends on that side of the
        level."""


@dataclass(frozen=True)
class SimulatedPrice:
    """A last price that has been simulated, so that each expected payoff is the payoff itself."""

    forward: Node
    indicator: Callable[[Value, Value], Node]

    def option(self, sign: float, strike: Value) -> Node:
        return intrinsic(sign, self.forward, strike)

    def beyond(self, sign: float, level: float) -> Node:
        price = self.forward
        return self.indicator(price, level) if sign > 0 else self.indicator(level, price)

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        return self.option(sign, strike) * self.beyond(side, level)


@dataclass(frozen=True)
class LognormalPrice:
    """A last price that, plus `shift`, is lognormal, so that Black's formula values payoffs."""

    forward: Node
    variance: Node
    """Of the logarithm, in total."""
    shift: Node
    heavy_tailed_mean: Node | None = None
    """The price's mean as seen from today, if it is known and the paths would miss part of it."""

    def option(self, sign: float, strike: Value) -> Node:
        return black(sign, self.forward + self.shift, self.shift + strike, self.variance)

    def beyond(self, sign: float, level: float) -> Node:
        forward, strike = self.forward + self.shift, self.shift + level
        d2 = black_d2(forward, strike, standard_deviation(self.variance))
        # With no variance, a price that sits on the level is not beyond it.
        chance = normal_cdf(sign * d2 - where(kink(self.variance, 0.0), 0.0, _NEVER))
        if_absorbed = float(-sign * float(strike.value) > 0)
        return where(kink(forward, 0.0), chance, if_absorbed)

    def option_beyond(self, sign: float, strike: float, side: float, level: float) -> Node:
        edge = max(strike, level) if sign > 0 else min(strike, level)
        past_level = self.option(sign, edge) + abs(edge - strike) * self.beyond(sign, edge)
        return past_level if side == sign else self.option(sign, strike) - past_level


def expected_payoff(payoff: EuropeanPayoff, terminal: TerminalPrice) -> Node:
    """The mean of a European payoff, given what is known of the last price.

    If the price's tail is heavy, each call is valued as a put, which is bounded, plus a forward,
    whose mean is known.
    """
    strike, terms, forward = payoff.strike, [], terminal.forward
    mean = terminal.heavy_tailed_mean if isinstance(terminal, LognormalPrice) else None
    if payoff.calls and mean is not None:
        puts, forwards = payoff.puts + payoff.calls, payoff.forwards + payoff.calls
        payoff, forward = payoff._replace(calls=0.0, puts=puts, forwards=forwards), mean
    for sign, options, digitals in (
        (1.0, payoff.calls, payoff.digital_calls),
        (-1.0, payoff.puts, payoff.digital_puts),
    ):
        if options:
            terms.append((options, terminal.option(sign, strike)))
        if digitals:
            terms.append((digitals, terminal.beyond(sign, strike)))
    if payoff.forwards:
        terms.append((payoff.forwards, forward - strike))
    values = [value if quantity == 1.0 else quantity * value for quantity, value in terms]
    return sum(values[1:], values[0]) if values else constant(0.0)
