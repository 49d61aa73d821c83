"""The gains of a hedge along each path: a martingale that follows an option's own value.

As a control variate it leaves only the hedge's error. That is usually under a thousandth of the
payoff's variance, or a hundredth under a random volatility (Clewlow and Carverhill, 1994).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.graph import Node, constant, exceeds, log, maximum, scan, sqrt, stop_gradient
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.hedging.steps import (
    Watching,
    price_and_variance_step,
    price_step,
    survival_step,
)
from mcrisk.simulation.hedging.value_table import ONE_NODE, Axis, Moves, ValueTable
from mcrisk.simulation.terminal import LognormalPrice, SimulatedPrice, TerminalPrice
from mcrisk.simulation.timeline import FinalInterval, positions

_FEWEST_STEPS = 3  # over fewer, a cubic is a poor hedge and Sobol points do well alone
_MOST_CELLS = 2**20  # steps times nodes, in all of a job's tables: up to 46 MB and 0.1 s
_LEAST_DEVIATION = 1e-5  # of the last log price; with less there is nothing to hedge
_REACH = 6.0  # the table covers this many deviations of the log price
_SCALE = 0.7
"""Of the deviation, or of the spot's distance if that is more. Nodes are four times farther apart
there than at the barrier."""
_NODES, _NODES_BESIDE_VARIANCE = 64, 32  # on one side; a random variance leaves larger errors
_VOLATILITY_REACH = 3.3  # in deviations of the volatility; a path beyond goes unhedged
_MOST_VOLATILITIES = 12
_VOLATILITY_SPACING = 1.0  # of ξ·√Δt; the induction is unstable from about 0.6 down
_SMALLEST_PRICE = 1e-150  # stands for a forward of 0, which has no logarithm


def _rounded(scale: float) -> float:
    """To a power of √2, so that a bumped model nearly always has the same nodes."""
    return float(2.0 ** (0.5 * round(2.0 * math.log2(scale))))


@dataclass(frozen=True)
class KnockOut:
    """A barrier on one asset, up to the end of a final interval."""

    asset: int
    side: float
    """1 for a barrier above, and −1 for one below."""
    level: float
    dates: Floats | None
    """On which it is watched; None if continuously."""
    interval: FinalInterval


class Hedger:
    """Hedges payoffs on an asset's last price, with or without one barrier."""

    def __init__(self, paths: EquityPaths, barrier: KnockOut) -> None:
        self._paths, self._process, self._barrier = paths, paths.process, barrier
        self._steps = int(positions(paths.times, paths.grid.conditioning_time(barrier.interval)))
        self._times = paths.times[: self._steps + 1]
        self._ends_in_formula = bool(barrier.interval.end - self._times[-1] > SAME_TIME)
        self._table_times = np.append(self._times, [barrier.interval.end] * self._ends_in_formula)
        self._random = self._process.random_variance(barrier.asset)
        self._shift = float(self._process.shift.value)
        deviations = self._process.proxy_deviations().value[barrier.asset, : self._steps]
        self._variances = deviations**2
        self._deviation = math.sqrt(self._variances.sum())
        forwards = self._process.approximate_forwards(self._table_times)[barrier.asset]
        self._log_forwards = log(maximum(forwards + self._process.shift, _SMALLEST_PRICE))

    @property
    def is_possible(self) -> bool:
        """Whether the paths have something to hedge with, and the tables would not be too large.
        It is the same on a coarsened grid, whose controls take the job's own slopes."""
        paths, barrier = self._paths, self._barrier
        steps = len(paths.timeline.dates) + barrier.interval.end / paths.grid.usual_step
        is_drawn = self._steps and not paths.grid.conditions_on_volatility
        is_large_enough = steps >= _FEWEST_STEPS and self._deviation > _LEAST_DEVIATION
        if not (paths.setup.hedging and is_drawn and is_large_enough):
            return False
        # The gains jump where a discrete barrier is crossed, so they have no adjoint.
        is_smoothed = bool(paths.setup.smoothing or paths.setup.mirrors_smoothed)
        lowest = min(barrier.level, paths.spots.value[barrier.asset]) + self._shift
        if lowest <= 0 or (is_smoothed and barrier.dates is not None):
            return False
        nodes = _NODES_BESIDE_VARIANCE * _MOST_VOLATILITIES if self._random else _NODES
        return paths.timeline.barrier_options * steps * nodes <= _MOST_CELLS

    @property
    def covers_every_risk(self) -> bool:
        """Whether the model has no jumps, and no random volatility that the table leaves out."""
        is_left_out = self._process.volatility_factors() and not self._random
        return self._paths.model.is_diffusion and not is_left_out

    def gains(self, payoff: Callable[[TerminalPrice], Node], *, knocks_out: bool) -> Node:
        """The gains of the hedge of a payoff, not discounted. If it `knocks_out`, the payoff is 0
        after a touch of the barrier."""
        barrier, is_watched = self._barrier, self._is_watched * knocks_out
        watching: Watching = "continuous" if barrier.dates is None else "discrete"
        watching = watching if is_watched.any() else "never"
        table, unit = self._table(payoff, is_watched, watching)
        inputs = self._inputs | {"alive": self._alive(watching), "is_watched": constant(is_watched)}
        if self._random:
            inputs |= table.read(self._distances[:-1], self._random.levels[: self._steps])
        else:
            inputs |= table.read(self._distances[:-1])
        step = price_and_variance_step(watching) if self._random else price_step(watching)
        return unit * scan(step, [0.0], **inputs)[0][-1]

    # The paths.

    @cached_property
    def _is_watched(self) -> Floats:
        """`[step]`: 1 if the barrier applies at its end."""
        dates = self._barrier.dates
        if dates is None:
            return np.ones(self._steps)
        watched = positions(self._paths.times, dates[dates <= self._times[-1] + SAME_TIME])
        return np.isin(np.arange(1, self._steps + 1), watched).astype(np.float64)

    @property
    def _log_level(self) -> float:
        return math.log(self._barrier.level + self._shift)

    @cached_property
    def _distances(self) -> Node:
        """`[date]`: the log price's from the barrier, which is positive on the living side."""
        asset, side = self._barrier.asset, self._barrier.side
        logs = self._paths.monitor.signed_logs(asset, side, self._steps)
        return side * self._log_level - logs

    def _alive(self, watching: Watching) -> Node:
        """`[step]`: the chance that a path has not touched the barrier by its start."""
        barrier = self._barrier
        if watching == "never":
            return constant(1.0)
        if watching == "continuous":
            terms = barrier.interval.end, barrier.asset, barrier.side, barrier.level
            return self._paths.monitor.survivals(*terms)[:-1]
        ends = stop_gradient(self._distances[1:])
        return scan(survival_step, [1.0], distance=ends, is_watched=self._is_watched)[0][:-1]

    @cached_property
    def _inputs(self) -> dict[str, Node]:
        """Those of a step that do not depend on the payoff."""
        paths, barrier, steps, random = self._paths, self._barrier, self._steps, self._random
        drifts = self._log_forwards[1 : steps + 1] - self._log_forwards[:steps]
        inputs = {
            "distance": self._distances[:-1],
            "drift": drifts,
            "variance": paths.monitor.start_variances(barrier.asset, steps),
            "normal": paths.driving_normals(barrier.asset)[:steps],
            "side": constant(barrier.side),
        }
        if random is None:
            return inputs
        return inputs | {
            "slope": -barrier.side * random.rho * random.xi,
            "rest": random.xi * sqrt(1.0 - random.rho * random.rho),
            "length": constant(paths.step_lengths[:steps]),
            "own_normal": random.own_normals[:steps],
            "next_variance": random.levels[1 : steps + 1],
            "next_mean": random.next_means[:steps],
            "price_ratio": random.price_ratios[:steps],
        }

    # The table.

    def _distance_axis(self, is_watched: Floats, watching: Watching) -> Axis:
        """It covers the paths, but past the barrier only as far as a living one may go."""
        centres = self._barrier.side * (self._log_level - self._log_forwards.value)
        deviation, start = self._deviation, float(centres[0])
        if self._random:  # a random volatility fattens the tails
            years = self._times[-1] - self._times[0]
            deviation += self._random.volatility_deviation(years) * math.sqrt(years) / 2
        reach = _REACH * deviation + 0.5 * deviation**2
        low, high = centres.min() - reach, max(centres.max(), 0.0) + reach
        if watching == "continuous":
            low = max(low, 0.0)
        elif watching == "discrete":
            between_dates = np.bincount(
                np.cumsum(is_watched[::-1]).astype(int), self._variances[::-1]
            )
            share = math.sqrt(between_dates.max()) / self._deviation
            low = max(low, min(centres.min(), 0.0) - share * reach)
        # A barrier that is out of the paths' reach needs no close nodes.
        centre = 0.0 if abs(start) < reach else math.copysign(_rounded(abs(start)), start)
        scale = _rounded(_SCALE * max(self._deviation, abs(start - centre)))
        nodes = _NODES_BESIDE_VARIANCE if self._random else _NODES
        return Axis.over(float(low), float(high), centre, scale, nodes)

    @cached_property
    def _volatility_axis(self) -> Axis:
        if self._random is None:
            return ONE_NODE
        lengths = np.diff(self._times)
        means = np.sqrt(self._variances / lengths)
        reach = _VOLATILITY_REACH * self._random.volatility_deviation(lengths.sum())
        reach += 0.1 * means.max()
        low, high = max(float(means.min() - reach), 0.0), float(means.max() + reach)
        spacing = _VOLATILITY_SPACING * float(self._random.xi.value) * math.sqrt(lengths.max())
        scale = _rounded(2.0 * (high - low))  # the axis is then a third of the ratio's range
        density = int(np.clip(scale / max(spacing, 1e-9 * scale), 4, 3 * _MOST_VOLATILITIES))
        return Axis.over(low, high, low, scale, density)

    def _table(
        self, payoff: Callable[[TerminalPrice], Node], is_watched: Floats, watching: Watching
    ) -> tuple[ValueTable, float]:
        """The table of a payoff's values, and the unit that they are in."""
        side, random = self._barrier.side, self._random
        distances, volatilities = self._distance_axis(is_watched, watching), self._volatility_axis
        nodes, lengths = distances.nodes, np.diff(self._table_times)
        prices = np.exp((self._log_level - side * nodes).clip(max=-math.log(_SMALLEST_PRICE)))
        next_variances, slope, rest = np.zeros((len(lengths), 1)), 0.0, 0.0
        if random:
            next_variances, variances = random.means_from(volatilities.nodes**2, lengths)
            variances = variances[:, :, None]
            slope, rest = (float(self._inputs[name].value) for name in ("slope", "rest"))
        else:
            variances = self._process.local_variances(
                prices - self._shift, self._table_times, self._barrier.asset
            )[:, None]
        variances = np.broadcast_to(variances, (len(lengths), volatilities.size, len(nodes))).copy()
        drifts = np.diff(self._log_forwards.value)

        terminal: TerminalPrice = SimulatedPrice(constant(prices - self._shift), exceeds)
        if self._ends_in_formula:
            forwards = constant(prices * math.exp(drifts[-1]) - self._shift)
            terminal = LognormalPrice(forwards, constant(variances[-1]), constant(self._shift))
        last = np.broadcast_to(payoff(terminal).value, variances.shape[1:])
        unit = float(np.abs(last).max()) or 1.0
        means = nodes - side * (drifts[:, None, None] - 0.5 * variances)
        is_continuous = watching == "continuous"
        moves = Moves(means, variances, is_watched, is_continuous, next_variances, slope, rest**2)
        return ValueTable.of(last / unit, moves, distances, volatilities), unit
