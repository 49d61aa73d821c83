"""What an equity product may observe."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import (
    Node,
    Value,
    as_node,
    constant,
    exceeds,
    normal_cdf,
    running_total,
    tile_mean,
    where,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.base import Model, ModelType, Paths, Scheme
from mcrisk.simulation.monitoring import Monitor
from mcrisk.simulation.terminal import LognormalPrice, SimulatedPrice, TerminalPrice
from mcrisk.simulation.timeline import FinalInterval, positions

_BRIDGED = Scheme("bridged", 200, min_steps=64)


class EquityModel(Model):
    @property
    def assets(self) -> int:
        return 1

    @property
    def variables(self) -> int:
        return self.assets

    @property
    def asset_ranks(self) -> list[int]:
        """By volatility, then by yield. Assets that are alike in both share a rank."""
        return [0] * self.assets

    def require_one_per_asset(self, entries: Sequence[float], field: str) -> None:
        if len(entries) != self.assets:
            message = f"needs one entry for each asset of the model: {self.assets}"
            raise Refusal(f"{message}, not {len(entries)}", field)


class EquityPaths(Paths[ModelType]):
    """A model supplies the abstract members; products use the public ones.

    Arrays are `[asset, date]` or `[asset, step]` on the grid `times`.
    """

    description: ClassVar[str] = "an equity model"
    local_volatility_is_fixed: ClassVar[bool] = False
    """Whether the volatility is the same on every path."""
    is_diffusion: ClassVar[bool] = True
    """Whether a path is continuous between the model's `dividend_times`."""

    # What a model supplies.

    @abstractmethod
    def _simulate(self) -> Node:
        """Prices `[asset, date]`, from `self.normals`."""

    @abstractmethod
    def growth(self, times: Floats) -> Node:
        """`[asset, time]`: what the rate less the yield makes of one unit."""

    @property
    @abstractmethod
    def step_carry(self) -> Node:
        """`[asset, step]`: the log of each step's growth."""

    @property
    @abstractmethod
    def spots(self) -> Node: ...

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        """The log price's deviation between successive times, from the price at each one's start.
        A model whose volatility has a state of its own gives `_variances` instead."""
        raise NotImplementedError

    def _variances(self, first: int, times: Floats) -> Node:
        """The log price's variance between successive times, with the volatility that each path
        has on the grid's dates from `first` on."""
        deviations = self.local_deviations(self._left_of(self.paths, first, times), times)
        return deviations * deviations

    @abstractmethod
    def proxy_deviations(self) -> Node:
        """`[asset, step]`, the same on every path: those of a lognormal model close to this one."""

    @property
    def loadings(self) -> Node:
        """`[asset, factor]`, rows of length 1: how the factors combine to move each price."""
        return constant([[1.0]])

    @property
    def shift(self) -> Node:
        """The price plus this is never negative."""
        return constant(0.0)

    @property
    def is_lognormal(self) -> bool:
        return False

    def _factor_sizes(self) -> Floats:
        """See `Layout.loadings`."""
        return self.loadings.value * np.linalg.norm(self.proxy_deviations().value, axis=1)[:, None]

    def _left_of(self, histories: Node, first: int, times: Floats) -> Node:
        """From `[asset, date]`, the values at the start of each interval of `_variances`."""
        return histories[:, first : first + len(times) - 1]

    def _knots(self) -> Sequence[float]:
        """Times at which a coefficient changes."""
        return ()

    def _step_ends(self) -> Node:
        """`[asset, step]`: prices at the end of each step, before any jump there."""
        return self.paths[:, 1:]

    def approximate_forwards(self, times: Floats) -> Node:
        return self.spots[:, None] * self.growth(times)

    def forwards(self, times: Floats) -> Node | None:
        """Expected prices `[asset, time]`, or None if they are not known exactly."""
        return self.approximate_forwards(times)

    # The grid.

    @property
    def _lognormal_span(self) -> float:
        """How long a stretch of the path may be taken as lognormal."""
        return math.inf if self.local_volatility_is_fixed else self._short_span

    @property
    def _short_span(self) -> float:
        scheme, asked = self.setup.scheme, self.setup.steps_per_year
        usual = _BRIDGED.default_step(self.timeline.horizon)
        if scheme.steps_per_year is None:
            return min(usual, 1.0 / asked) if asked else usual
        return 1.0 / asked if asked else min(usual, super()._longest_step())

    def _longest_step(self) -> float:
        bridged = self._short_span if self._bridges_approximately else math.inf
        return min(super()._longest_step(), bridged)

    @property
    def is_discretised(self) -> bool:
        return self._bridges_approximately or super().is_discretised

    @property
    def _bridges_approximately(self) -> bool:
        is_brownian = self.local_volatility_is_fixed and self.is_diffusion
        return self.timeline.monitored_until > 0 and not is_brownian

    @property
    def usual_bias(self) -> float:
        bridges = 0.01 * self._steps_over(_BRIDGED.default_step(self.timeline.horizon))
        return max(super().usual_bias, bridges if self._bridges_approximately else 0.0)

    def _dates(self) -> Floats:
        conditioning_dates = [
            self.conditioning_time(interval) for interval in self.timeline.final_intervals
        ]
        dates = np.concatenate(
            [self.timeline.dates, conditioning_dates, [self.timeline.monitored_until]]
        )
        # A bridge or an approximate step needs constant coefficients between its ends.
        is_stepped = self.setup.scheme.steps_per_year is not None
        knots_until = dates.max() if is_stepped else self.timeline.monitored_until
        knots = [time for time in self._knots() if time < knots_until]
        events = [time for time in self.model.dividend_times() if time <= dates.max() + SAME_TIME]
        return np.concatenate([dates, knots, events])

    def conditioning_time(self, interval: FinalInterval) -> float:
        """Where a closed form takes over from the path; the leg's end if none does."""
        if not self.setup.conditional:
            return interval.end
        events = [time for time in self.model.dividend_times() if time <= interval.end + SAME_TIME]
        start = max(interval.after, interval.end - self._lognormal_span, *events)
        # A closed form from today would be no simulation, so half of the leg is kept.
        return min(start, interval.end) if start > SAME_TIME else 0.5 * interval.end

    @cached_property
    def normals(self) -> Node:
        return self.driver.increments(self.step_lengths, self._factor_sizes())

    @cached_property
    def paths(self) -> Node:
        return self._simulate()

    def adopt(self, paths: Node, normals: Node) -> None:
        """Use these paths in place of the model's own, with the normals that would give them."""
        self.paths, self.normals = paths, normals

    @cached_property
    def _matching_scales(self) -> Node:
        forwards = self.forwards(self.times)
        if forwards is None:
            raise Refusal("moment_matching needs exact forwards, which this model does not give")
        weighted = self.with_likelihood_ratio(self.driver.weights * self.paths, forwards)
        means = tile_mean(weighted) + self.shift
        return where(exceeds(means, 0.0), (forwards + self.shift) / means, 1.0)

    def _matched(self, prices: Node, first_date: int) -> Node:
        if not self.setup.moment_matching:
            return prices
        return (prices + self.shift) * self._matching_scales[:, first_date:] - self.shift

    @cached_property
    def _observed(self) -> Node:
        return self._matched(self.paths, 0)

    def delta_scales(self) -> Floats:
        deviations = np.linalg.norm(self.proxy_deviations().value, axis=1).clip(1e-4, 0.5)
        return np.minimum(
            (self.spots + self.shift).value * deviations, 10.0 * self.monitor.barrier_distance
        )

    # What a product uses.

    def exceeds(self, value: Value, level: Value) -> Node:
        gap = as_node(value) - level
        if not (self.setup.smoothing and gap.varies):
            return super().exceeds(value, level)
        # One side is the product's own number, so the width stays put when the model is bumped.
        edge = abs(value if isinstance(value, float) else level)  # type: ignore[arg-type]
        self.jump_widths.append(self.setup.smoothing * (edge or 1e-4))
        return normal_cdf(gap / self.jump_widths[-1])

    def holds(self, time: float) -> bool:
        """Whether the price at this time is drawn."""
        return time == 0 or bool(np.abs(self.times - time).min() <= SAME_TIME)

    def prices(self, times: Floats, asset: int) -> Node:
        return self._observed[asset, positions(self.times, times)]

    def all_prices(self, time: float) -> Node:
        """Every asset's price at one time."""
        date = int(positions(self.times, time))
        return self._observed[:, date] if date else self.spots

    def price(self, time: float, asset: int) -> Node:
        date = int(positions(self.times, time))
        return self._observed[asset, date] if date else self.spots[asset]

    def surprises(self, times: Floats) -> Node | None:
        """`[asset, time]`: each price less its forward, over its growth. It is a martingale."""
        forwards = self.forwards(times)
        if forwards is None:
            return None
        return (self.price_table(times) - forwards) / self.growth(times)

    def price_table(self, times: Floats) -> Node:
        """`[asset, time]`."""
        return self._observed[:, positions(self.times, times)]

    def volatility_state(self, times: Floats) -> list[Node]:
        """Whatever besides the prices the future depends on, each `[time]`."""
        return []

    def state(self, times: Floats) -> list[Node]:
        prices = [self.prices(times, asset) for asset in range(len(self.spots))]
        return prices + self.volatility_state(times)

    def driving_normals(self, asset: int) -> Node:
        return self.loadings[asset] @ self.normals

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        return self.deflators(maturities) / self.deflators(np.atleast_1d(times))

    def price_distribution(
        self, times: Floats, maturity: float, asset: int, prices: Node | None = None
    ) -> LognormalPrice:
        """Under a lognormal model, the price at `maturity` as seen from each earlier time."""
        dates = np.append(self.on_clock(times), maturity)
        growth, variances = self.growth(dates)[asset], self._variances(0, dates)[asset]
        prices = self.prices(times, asset) if prices is None else prices
        remaining = running_total(variances[::-1])[::-1]
        return LognormalPrice(prices * (growth[-1] / growth[:-1]), remaining, self.shift)

    def terminal(self, interval: FinalInterval, asset: int) -> TerminalPrice:
        """The price at the end of a leg that the product's timeline lists."""
        start = self.conditioning_time(interval)
        if interval.end - start <= SAME_TIME:
            return SimulatedPrice(self.price(interval.end, asset), self.exceeds)
        self.conditioned = True
        times = np.array([start, interval.end])
        growth = self.growth(times)[asset]
        variance = self._variances(int(positions(self.times, start)), times)[asset, 0]
        return LognormalPrice(
            self.price(start, asset) * (growth[1] / growth[0]), variance, self.shift
        )

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor(self)

    def bridge_legs(self, until: float, asset: int) -> tuple[Node, Node | None, Node]:
        """The prices up to a time; those just before each step's jump, if any; the steps'
        variances."""
        end = int(positions(self.times, until))
        times = self.times[: end + 1]
        variances = self._variances(0, times)[asset]
        if not self.local_volatility_is_fixed:  # the volatility at the step's end counts as much
            variances = 0.5 * (variances + self._variances(1, times)[asset])
        ends = (
            self._matched(self._step_ends(), 1)[asset, :end]
            if self.model.dividend_times()
            else None
        )
        return self._observed[asset, : end + 1], ends, variances

    def vanilla_value(self, sign: float, strike: float, maturity: float, asset: int) -> Node | None:
        """A European option's undiscounted value, where a model has a formula beyond Black's."""
        return None
