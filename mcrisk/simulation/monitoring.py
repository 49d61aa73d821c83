"""Continuous monitoring of a price, by a Brownian bridge between the dates of the grid.

Log prices are multiplied by a sign, 1 for a maximum or a barrier above and −1 for a minimum or a
barrier below, so that the extreme is always a maximum.
"""

import math
from typing import Any

import numpy as np

from mcrisk.analytic.brownian_bridge import bridge_maximum, chance_of_staying_below
from mcrisk.graph import Node, constant, exp, kink, log, maximum, normal_cdf, scan, where
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.moment_matching import MomentMatching
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions

_SMALLEST_PRICE = 1e-150  # stands for a price of 0, which has no logarithm
_SMALLEST_MOVE = 1e-7  # of a log price; over less, a difference of variances is only rounding
_SIGNED = ("start", "end", "variance_slope")  # the arguments of a bridge that carry the sign


def _bridge(
    start: Node,
    end: Node,
    variance: Node,
    end_variance: Node | None = None,
    variance_slope: Node | None = None,
) -> dict[str, Any]:
    """The arguments of `analytic.brownian_bridge` for one step. If the variance is a function of
    the price, its values at the two ends give both its mean and its slope."""
    if end_variance is not None:
        move = end - start
        variance_slope = (end_variance - variance) * move / (move * move + _SMALLEST_MOVE**2)
        variance = 0.5 * (variance + end_variance)
    return {"start": start, "end": end, "variance": variance, "variance_slope": variance_slope}


def _extreme_step(highest: Node, normal: Node, **step: Node) -> Node:
    return maximum(highest, bridge_maximum(uniform=normal_cdf(-normal), **_bridge(**step)))


def _survival_step(alive: Node, barrier: Node, **step: Node) -> Node:
    return alive * chance_of_staying_below(barrier, **_bridge(**step))


class Monitor:
    """The running extremes of continuously monitored prices, and whether they touch barriers."""

    def __init__(
        self, paths: Paths[Any], process: EquityProcess[Any], matching: MomentMatching
    ) -> None:
        self._paths, self._process, self._matching = paths, process, matching
        self._extremes: dict[tuple[int, float], Node] = {}
        self._built_bridges: dict[tuple[int, float], dict[str, Node]] = {}
        self._logs: dict[tuple[int, float], Node] = {}
        self._variances: Node | None = None
        self._survivals: dict[tuple[float, int, float, float], Node] = {}
        self.barrier_distance = math.inf
        """From a spot to the nearest barrier or running extreme. No bump may cross it."""
        self.sits_on_extreme = False
        """Whether a spot equals a lookback's running extreme."""

    def extreme(self, until: float, asset: int, sign: float) -> Node:
        """The highest (sign 1) or lowest price from today up to a time."""
        if until <= SAME_TIME:
            return self._process.spots[asset]
        return self.extremes(np.array([until]), asset, sign)[0]

    def extremes(self, times: Floats, asset: int, sign: float) -> Node:
        """`[time]`: the highest (sign 1) or lowest price from today up to each time."""
        if (asset, sign) not in self._extremes:
            steps = self._bridges(self._paths.timeline.monitored_until, asset, sign)
            normals = self._paths.driver.extra_normals(len(steps["start"]))
            first = steps["start"][0]
            (self._extremes[asset, sign],) = scan(_extreme_step, [first], normal=normals, **steps)
        dates = positions(self._paths.times, times)
        last = self._signed_log(self._matching.prices[asset, dates], sign)
        levels = exp(sign * maximum(self._extremes[asset, sign][dates], last))
        return where(kink(levels, 2.0 * _SMALLEST_PRICE), levels, 0.0) - self._process.shift

    def survival(self, until: float, asset: int, sign: float, barrier: float) -> Node:
        """1 if the price stays below (sign 1) or above a barrier up to a time, else 0.

        Under conditional Monte Carlo it is the chance of that, given the prices on the grid.
        """
        paths = self._paths
        distance = sign * (barrier - float(self._process.spots.value[asset]))
        self.barrier_distance = min(self.barrier_distance, abs(distance) or math.inf)
        if distance <= 0:
            return constant(0.0)
        if until <= SAME_TIME:
            return constant(1.0)
        if not paths.setup.conditional:
            return paths.indicator(sign * barrier, sign * self.extreme(until, asset, sign))
        paths.conditioned = True
        alive = self.survivals(until, asset, sign, barrier)[-1]
        if any(abs(time - until) <= SAME_TIME for time in paths.model.dividend_times()):
            after_dividend = self._matching.prices[asset, int(positions(paths.times, until))]
            return alive * paths.indicator(sign * barrier, sign * after_dividend)
        return alive

    def survivals(self, until: float, asset: int, sign: float, barrier: float) -> Node:
        """`[date]`: the chance of no touch by each of the grid's dates, given the prices on it."""
        if (key := (until, asset, sign, barrier)) not in self._survivals:
            level = self._signed_log(constant(barrier), sign)
            steps = self._bridges(until, asset, sign)
            (self._survivals[key],) = scan(_survival_step, [1.0], barrier=level, **steps)
        return self._survivals[key]

    def signed_logs(self, asset: int, sign: float, steps: int) -> Node:
        """`[date]`: the log price times the sign, from today to the end of this many steps."""
        if (asset, sign) not in self._logs:
            mirrored = self._logs.get((asset, -sign))
            prices = self._matching.prices[asset]
            logs = self._signed_log(prices, sign) if mirrored is None else -mirrored
            self._logs[asset, sign] = logs
        return self._logs[asset, sign][: steps + 1]

    def start_variances(self, asset: int, steps: int) -> Node:
        """`[step]`: σ²Δt of the first steps, at the volatility that a path has at their starts."""
        if self._variances is None:
            self._variances = self._process.variances(0, self._process.times)
        return self._variances[asset, :steps]

    def note_extreme(self, asset: int, level: float) -> None:
        """Record a lookback's running extreme, on each side of which the gamma differs."""
        distance = abs(level - float(self._process.spots.value[asset]))
        self.sits_on_extreme |= distance == 0
        self.barrier_distance = min(self.barrier_distance, distance or math.inf)

    def _signed_log(self, prices: Node, sign: float) -> Node:
        return sign * log(maximum(prices + self._process.shift, _SMALLEST_PRICE))

    def _bridges(self, until: float, asset: int, sign: float) -> dict[str, Node]:
        """Each step's Brownian bridge up to a time: the arguments of `_bridge`, each `[step]`."""
        last = int(positions(self._paths.times, until))
        bridges = self._all_bridges(asset, sign)
        return {name: row[:last] if last < len(row) else row for name, row in bridges.items()}

    def _all_bridges(self, asset: int, sign: float) -> dict[str, Node]:
        """Those of all the monitored steps. Every product on the asset shares them."""
        built = self._built_bridges
        if (asset, sign) not in built:
            if mirrored := built.get((asset, -sign)):
                rows = {name: -row if name in _SIGNED else row for name, row in mirrored.items()}
                built[asset, sign] = rows
            else:
                built[asset, sign] = self._new_bridges(asset, sign)
        return built[asset, sign]

    def _new_bridges(self, asset: int, sign: float) -> dict[str, Node]:
        process, until = self._process, self._paths.timeline.monitored_until
        last = int(positions(self._paths.times, until))
        times = process.times[: last + 1]
        logs = self.signed_logs(asset, sign, last)
        starts, ends = logs[:-1], logs[1:]
        if process.model.dividend_times():
            before = self._matching.apply(process.prices_before_dividends(), 1)
            ends = self._signed_log(before[asset, :last], sign)
        steps = {"start": starts, "end": ends, "variance": self.start_variances(asset, last)}
        if process.model.has_deterministic_volatility:
            return steps
        at_end = process.variances(1, times)[asset]
        variances = 0.5 * (steps["variance"] + at_end)  # the trapezoid rule
        slopes = process.variance_slopes(variances, np.diff(times))
        if slopes is None:
            return steps | {"end_variance": at_end}
        return steps | {"variance": variances, "variance_slope": sign * slopes}
