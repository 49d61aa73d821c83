"""What a Brownian bridge does between two dates (Glasserman, 2004, §6.4).

Log prices are signed so that the extreme is always a maximum and a barrier always lies above.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mcrisk.graph import Node, constant, exceeds, exp, log, maximum, normal_cdf, scan, sqrt, where
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.timeline import positions

if TYPE_CHECKING:
    from mcrisk.simulation.equity import EquityPaths

_SMALLEST_PRICE = 1e-150


def _extreme_step(highest: Node, start: Node, end: Node, variance: Node, normal: Node) -> Node:
    move = end - start
    spread = sqrt(move * move - 2.0 * variance * log(normal_cdf(-normal)))
    return maximum(highest, 0.5 * (start + end + spread))


def _survival_step(alive: Node, start: Node, end: Node, variance: Node, barrier: Node) -> Node:
    room = maximum(barrier - start, 0.0) * maximum(barrier - end, 0.0)
    return alive * (1.0 - exp(-2.0 * room / maximum(variance, 1e-200)))


class Monitor:
    """Continuous monitoring of a market's prices."""

    def __init__(self, paths: "EquityPaths[Any]") -> None:
        self._paths = paths
        self._extremes: dict[tuple[int, float], Node] = {}
        self.barrier_distance = math.inf
        """From a spot to the nearest level that is watched."""
        self.sits_on_extreme = False

    def extreme(self, until: float, asset: int, sign: float) -> Node:
        """The highest (sign 1) or lowest price from today on, under continuous monitoring."""
        if until <= SAME_TIME:
            return self._paths.spots[asset]
        return self.extremes(np.array([until]), asset, sign)[0]

    def extremes(self, times: Floats, asset: int, sign: float) -> Node:
        if (asset, sign) not in self._extremes:
            steps = self._bridged_steps(self._paths.timeline.monitored_until, asset, sign)
            normals = self._paths.driver.extra_normals(len(steps["start"]))
            first = steps["start"][0]
            (self._extremes[asset, sign],) = scan(_extreme_step, [first], normal=normals, **steps)
        highest = self._extremes[asset, sign][positions(self._paths.times, times)]
        last = self._signed_log(self._paths.prices(times, asset), sign)
        levels = exp(sign * maximum(highest, last))
        return where(exceeds(levels, 2.0 * _SMALLEST_PRICE), levels, 0.0) - self._paths.shift

    def survival(self, until: float, asset: int, sign: float, barrier: float) -> Node:
        """Whether the price stays below (sign 1) or above a barrier under continuous monitoring.

        Under `conditional` it is the chance of that, given the prices on the grid.
        """
        distance = sign * (barrier - float(self._paths.spots.value[asset]))
        self.barrier_distance = min(self.barrier_distance, abs(distance) or math.inf)
        if distance <= 0:
            return constant(0.0)
        if until <= SAME_TIME:
            return constant(1.0)
        if not self._paths.setup.conditional:
            return self._paths.exceeds(sign * barrier, sign * self.extreme(until, asset, sign))
        self._paths.conditioned = True
        level = self._signed_log(constant(barrier), sign)
        steps = self._bridged_steps(until, asset, sign)
        alive = scan(_survival_step, [1.0], barrier=level, **steps)[0][-1]
        if any(abs(time - until) <= SAME_TIME for time in self._paths.model.dividend_times()):
            return alive * self._paths.exceeds(
                sign * barrier, sign * self._paths.price(until, asset)
            )
        return alive

    def note_extreme(self, asset: int, level: float) -> None:
        """A running extreme: the value has a different curvature on each side of it."""
        distance = abs(level - float(self._paths.spots.value[asset]))
        self.sits_on_extreme |= distance == 0
        self.barrier_distance = min(self.barrier_distance, distance or math.inf)

    def _signed_log(self, prices: Node, sign: float) -> Node:
        return sign * log(maximum(prices + self._paths.shift, _SMALLEST_PRICE))

    def _bridged_steps(self, until: float, asset: int, sign: float) -> dict[str, Node]:
        prices, before_jumps, variances = self._paths.bridge_legs(until, asset)
        logs = self._signed_log(prices, sign)
        ends = logs[1:] if before_jumps is None else self._signed_log(before_jumps, sign)
        return {"start": logs[:-1], "end": ends, "variance": variances}
