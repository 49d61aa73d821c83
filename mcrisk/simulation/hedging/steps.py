"""One step's gain of a hedge: a polynomial in the step's normals, less its exact mean.

The polynomial stands for the option's next value, and counts only if a normal move with the path's
own variance stays clear of the barrier. Everything else is known at the step's start, so the gain's
mean is 0 under any model and scheme, however poor the polynomial is.
"""

from functools import cache
from typing import Literal

from mcrisk.graph import (
    Node,
    clip,
    exp,
    kink,
    maximum,
    normal_cdf,
    normal_density,
    sqrt,
    where_rare,
)
from mcrisk.graph.recurrence import Step
from mcrisk.numerics.cubics import Cubic, cubic_at, mean_above, mean_of_crossings, substituted
from mcrisk.simulation.hedging.value_table import OUT_OF_REACH

Watching = Literal["never", "discrete", "continuous"]

_NEAR = 4.5  # of a step's deviations; a barrier beyond is crossed in one step of 150,000
_SMALLEST_VARIANCE = 1e-24  # keeps a distance in deviations finite
_SKEWED_REACH, _WAY_SHARE, _LEAST_VARIANCE_SHARE = 3.3, 0.4, 0.4
"""Within about this many deviations of a barrier, the variance is that at this share of the way
there, down to this share of its own. They were fitted on Heston barriers, and nearly double the
gain."""


class _Move:
    """The normal step of the distance from the barrier."""

    def __init__(self, distance: Node, drift: Node, variance: Node, normal: Node, side: Node):
        self.variance = maximum(variance, _SMALLEST_VARIANCE)
        self.deviation, self.normal = sqrt(self.variance), -side * normal
        self.mean = distance - side * (drift - 0.5 * self.variance)

    def gain(self, cubic: Cubic, rest: Node | float, watching: Watching, counts: Node) -> Node:
        """The cubic in the normal, plus a `rest` whose mean given that normal is 0, on the paths
        that survive; less the mean of that. The barrier applies where `counts` is not 0."""
        value = cubic_at(cubic, self.normal) + rest
        unbarred = value - (cubic[0] + cubic[2])
        if watching == "never":
            return unbarred
        floor = 0.0 if watching == "continuous" else -OUT_OF_REACH
        reach = clip(self.mean / self.deviation, floor, OUT_OF_REACH)
        terms = cubic, reach, normal_cdf(reach), normal_density(reach)
        mean, end = mean_above(*terms), reach + self.normal
        if watching == "continuous":
            survival = 1.0 - exp(-2.0 * reach * maximum(end, 0.0))
            mean -= mean_of_crossings(*terms)
        else:
            # This jumps with the payoff, so only a sweep that pins the prices comes through it.
            survival = kink(end, 0.0)
        # Each side has a mean of 0 by itself, and so has its derivative.
        is_near = kink(counts * (_NEAR * self.deviation - self.mean), 0.0)
        return where_rare(is_near, survival * value - mean, unbarred)


@cache
def price_step(watching: Watching) -> Step:
    """The hedge of an option whose value depends on the price alone."""

    def step(
        gains: Node,
        alive: Node,
        is_watched: Node,
        node: Node,
        u0: Node,
        u1: Node,
        u2: Node,
        u3: Node,
        **terms: Node,
    ) -> Node:
        move = _Move(**terms)
        cubic = substituted((u0, u1, u2, u3), move.mean - node, move.deviation)
        return gains + alive * move.gain(cubic, 0.0, watching, alive * is_watched)

    return step


@cache
def price_and_variance_step(watching: Watching) -> Step:
    """The hedge of an option whose value depends on a random variance too.

    Near a variance of 0 the true moves are far from normal. Their means are known, so they take the
    place of the normal ones in the terms of first order. And a path that reaches the barrier has
    the variance of the levels on its way there, which the normal move takes if that is close.
    """

    def step(gains: Node, alive: Node, is_watched: Node, **x: Node) -> Node:
        distance, slope = x["distance"], x["slope"]
        variance = maximum(x["variance"], _SMALLEST_VARIANCE)
        square = distance * distance / (_SKEWED_REACH**2 * variance)
        closeness = is_watched / (1.0 + square * square)
        on_the_way = variance - _WAY_SHARE * closeness * slope * x["length"] * distance
        variance = maximum(on_the_way, _LEAST_VARIANCE_SHARE * variance)
        move = _Move(distance, x["drift"], variance, x["normal"], x["side"])
        deviation, normal = move.deviation, move.normal
        centre, shift = move.mean - x["node"], x["next_mean"] - slope * move.mean - x["node_rest"]
        # U + Q·e + R·e², with e measured from this path's mean and no longer from the node's.
        q0, q1 = x["q0"] + shift * x["r0"], x["q1"] + shift * x["r1"]
        u = (
            x["u0"] + shift * q0,
            x["u1"] + shift * q1,
            x["u2"] + shift * x["q2"],
            x["u3"] + shift * x["q3"],
        )
        q = q0 + shift * x["r0"], q1 + shift * x["r1"], x["q2"], x["q3"]
        cubic, end = substituted(u, centre, deviation), centre + deviation * normal

        spread, own = x["rest"] * deviation, x["own_normal"]
        rest = cubic_at(q, end) * own
        rest = spread * (rest + (x["r0"] + end * x["r1"]) * spread * (own * own - 1.0))
        gain = move.gain(cubic, rest, watching, alive * is_watched)

        convexity = 0.5 * move.variance * (normal * normal - 1.0)
        distance_error = x["side"] * (1.0 + convexity - x["price_ratio"]) - deviation * normal
        rest_error = x["next_variance"] - x["next_mean"] - spread * own
        rest_error -= slope * (deviation * normal + distance_error)
        delta = u[1] + centre * (2.0 * u[2] + 3.0 * centre * u[3])
        vega = cubic_at(q, centre)
        correction = (1.0 - 0.5 * closeness) * (delta * distance_error + vega * rest_error)
        return gains + alive * (gain + correction)

    return step


def survival_step(alive: Node, distance: Node, is_watched: Node) -> Node:
    """1 until the price is at or past the barrier on a date that is watched."""
    return alive * (1.0 - is_watched * (1.0 - kink(distance, 0.0)))
