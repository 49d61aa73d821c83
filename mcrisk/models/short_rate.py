"""Stepping a short rate and its integral by one of the general schemes."""

from functools import cache

from mcrisk.graph import Node, scan
from mcrisk.graph.recurrence import Step
from mcrisk.models.diffusion import increment
from mcrisk.numerics.arrays import Floats


@cache
def short_rate_step(scheme: str, coefficients: Step) -> Step:
    """A short rate's step under a general scheme. `coefficients(rate, **inputs)` gives the drift
    and the volatility over one step."""

    def step(rate: Node, normal: Node, **inputs: Node) -> Node:
        found = coefficients(rate, **inputs)
        assert isinstance(found, tuple)
        return rate + increment(scheme, rate, found[0], found[1], normal)

    return step


def _add_step(total: Node, amount: Node) -> Node:
    return total + amount


def accumulated(amounts: Node) -> Node:
    """0, then the running total of each step's amount."""
    return scan(_add_step, [0.0], amount=amounts)[0]


def trapezoid_integral(rates: Node, lengths: Floats) -> Node:
    """`[date]`: ∫r dt from today, by the trapezoid rule."""
    return accumulated((rates[:-1] + rates[1:]) * (0.5 * lengths))
