"""Euler, Milstein and a scheme of weak order 2, for any one-factor diffusion.

A model gives its drift and volatility as functions of the state, in time units of one step. Their
derivatives come from the graph.
"""

from collections.abc import Callable
from functools import cache

from mcrisk.graph import Node, clip, constant, exp, maximum
from mcrisk.graph.adjoint import derivative
from mcrisk.graph.recurrence import Step
from mcrisk.simulation.scheme import Scheme

DIFFUSION_SCHEMES = (
    Scheme("euler", 100, explicit=True, min_steps=100),
    Scheme("milstein", 100, explicit=True, min_steps=100),
    Scheme("weak_order_2", 25, explicit=True, weak_order=2, min_steps=16),
)

LOG_EULER = Scheme("log_euler", 128, min_steps=64, lognormal=True)

Coefficient = Callable[..., Node]
"""`(state, **inputs)` to a drift or a volatility."""

_CLEAR_OF_ZERO, _NEAR_ZERO = 0.2, 0.3
"""A step's deviation over the price: between these the higher schemes fade into Euler's."""
_SMALLEST_PRICE = 1e-100  # stands for 0 in a division


def increment(scheme: str, state: Node, drift: Node, volatility: Node, normal: Node) -> Node:
    """One step's change under `euler`, `milstein` or `weak_order_2`, each adding terms to the one
    before (Glasserman, 2004, formulas 6.2, 6.10 and 6.36)."""
    change = drift + volatility * normal
    if scheme == "euler":
        return change
    volatility_slope = derivative(volatility, state)
    change += 0.5 * volatility * volatility_slope * (normal * normal - 1.0)
    if scheme == "milstein":
        return change
    drift_slope = derivative(drift, state)

    def generator(slope: Node) -> Node:
        """The drift a·f′ + ½b²·f″ of a function f of the state, from its slope f′."""
        return drift * slope + 0.5 * volatility * volatility * derivative(slope, state)

    mixed = drift_slope * volatility + generator(volatility_slope)
    return change + 0.5 * (mixed * normal + generator(drift_slope))


@cache
def price_step(scheme: str, volatility: Coefficient, reaches_zero: bool = False) -> Step:
    """A price's step: the scheme moves its martingale part, and the growth is exact.

    Cutting a step off at zero would raise the mean. So Euler's step is cut equally on both sides,
    and close to a zero that the price can reach the other schemes fade into it.
    """

    def step(price: Node, growth: Node, normal: Node, **inputs: Node) -> Node:
        deviation = volatility(price, **inputs)
        change = euler = clip(deviation * normal, -price, price)
        if scheme != "euler":
            change = maximum(increment(scheme, price, constant(0.0), deviation, normal), -price)
        if scheme != "euler" and reaches_zero:
            relative = deviation / maximum(price, _SMALLEST_PRICE)
            share = clip((_NEAR_ZERO - relative) / (_NEAR_ZERO - _CLEAR_OF_ZERO), 0.0, 1.0)
            change = euler + share * (change - euler)
        return (price + change) * growth

    return step


def log_euler_step(price: Node, deviation: Node, growth: Node, normal: Node) -> Node:
    """A lognormal step with the volatility of its start: positive, and a martingale."""
    return price * growth * exp(deviation * (normal - 0.5 * deviation))
