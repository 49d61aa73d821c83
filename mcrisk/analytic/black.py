"""Black's (1976) formula, for any European payoff that is linear on each side of one strike."""

from typing import NamedTuple

from mcrisk.graph import Node, Value, as_node, log, maximum, normal_cdf, normal_density, sqrt

_TINY = 1e-150  # a floor that gives the right limit at a price, strike or variance of 0


class EuropeanPayoff(NamedTuple):
    """A payoff at one date, as quantities of the standard contracts that share one strike."""

    strike: float
    calls: float = 0.0
    puts: float = 0.0
    forwards: float = 0.0
    digital_calls: float = 0.0
    digital_puts: float = 0.0

    def as_binaries(self) -> tuple[float, float, float, float]:
        """The same payoff as shares if the price ends above the strike, cash if it does, shares
        in any case, and cash in any case. Puts are turned into calls by put-call parity."""
        options, shares = self.calls + self.puts, self.forwards - self.puts
        cash_above = self.digital_calls - self.digital_puts - options * self.strike
        return options, cash_above, shares, self.digital_puts - shares * self.strike


def intrinsic(sign: float, price: Value, strike: Value) -> Node:
    """What a call (sign 1) or a put (sign −1) pays if it is exercised at this price."""
    return maximum(as_node(price) - strike if sign > 0 else as_node(strike) - price, 0.0)


def standard_deviation(variance: Value) -> Node:
    """σ√T from the total variance σ²T of the log price. It is never quite 0."""
    return sqrt(maximum(variance, _TINY))


def black_d2(forward: Value, strike: Value, deviation: Node) -> Node:
    """d₂ = ln(F/K)/s − s/2, for the deviation s = σ√T. Φ(d₂) is the chance of ending above K."""
    ratio = log(maximum(forward, _TINY)) - log(maximum(strike, _TINY))
    return ratio / deviation - 0.5 * deviation


def binary_calls(asset: Node, cash: Value, d2: Node, deviation: Node) -> Node:
    """The value of an asset-or-nothing call plus a cash-or-nothing call: A·Φ(d₁) + C·Φ(d₂).

    A is the forward value of the shares that are delivered, C the cash, and d₁ = d₂ + s. With d₂
    and s negated it values the two puts. Every other form of Black's formula is built on this.
    """
    return asset * normal_cdf(d2 + deviation) + normal_cdf(d2) * cash


def black(sign: float, forward: Node, strike: Value, variance: Value) -> Node:
    """The undiscounted value of a call (sign 1) or a put, given the log price's total variance."""
    deviation = standard_deviation(variance)
    d2 = black_d2(forward, strike, deviation)
    if sign > 0:
        return binary_calls(forward, -as_node(strike), d2, deviation)
    return binary_calls(-forward, strike, -d2, -deviation)


def digital_with_skew(
    sign: Value, forward: Node, strike: Value, variance: Value, slope: Value
) -> Node:
    """The undiscounted value of 1 paid above (sign 1) or below the strike, on a smile.

    It is the vanilla's slope in strike: Φ(±d₂) ∓ K·φ(d₂)·w′/(2√w), where w′ is the `slope` in
    strike of the total variance w.
    """
    deviation = standard_deviation(variance)
    d2 = black_d2(forward, strike, deviation)
    skew = normal_density(d2) * strike * slope / (2.0 * deviation)
    return normal_cdf(sign * d2) - sign * skew
