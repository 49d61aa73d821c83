"""Bachelier's (1900) formula, for an option on a rate that is normally distributed."""

import math

from mcrisk.graph import Node, Value, maximum, normal_cdf, normal_density

AT_THE_MONEY = (2.0 * math.pi) ** -0.5
"""An at-the-money option is worth this many standard deviations."""
_TINY = 1e-100  # a floor that gives the intrinsic value, and its slope, at a deviation of 0


def bachelier(moneyness: Node, deviation: Value) -> Node:
    """E max(X, 0) = m·Φ(m/s) + s·φ(m/s), for a normal X with mean m and standard deviation s.

    For a call, m is the forward less the strike, and for a put the reverse; s is σ√T.
    """
    floored = maximum(deviation, _TINY)
    d = moneyness / floored
    return moneyness * normal_cdf(d) + normal_density(d) * deviation
