"""What an equity product may observe."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, Value, as_node, normal_cdf, reshape, running_total
from mcrisk.marketdata.bumps import bumped
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.common_factor import COMMON_FACTOR, CommonFactor
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity_grid import EquityGrid
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.known_means import NO_KNOWN_MEANS, KnownMeans, spread_dates
from mcrisk.simulation.moment_matching import MomentMatching
from mcrisk.simulation.monitoring import Monitor
from mcrisk.simulation.paths import Paths, RiskFactor
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.terminal import LognormalPrice, SimulatedPrice, TerminalPrice
from mcrisk.simulation.timeline import FinalInterval, Timeline, positions

_LEVEL_FOR_ZERO = 1e-4  # a jump at 0 has no level to take a share of, so this one stands in
_DEVIATION_RANGE = (1e-4, 0.5)  # keeps a bump above rounding, and well clear of a price of 0
_NO_DEVIATION = 1e-12  # of a step's log price; less is a volatility of 0 and rounding
_NARROW = 0.5  # a run cannot miss part of a lognormal mean whose log deviation is smaller
_WIDEST_FACTOR = 10.0  # with a log deviation beyond this, a price may underflow and lose its log
_BARRIER_DISTANCES = 10.0  # the widest bump is under a tenth of a scale, so it never crosses


def price_name(asset: int) -> str:
    """The name of an asset's price among the risk factors."""
    return f"price/{asset}"


class EquityPaths(Paths[EquityModel]):
    """Simulated prices under any equity model. The model's own dynamics are in `process`."""

    description: ClassVar[str] = "an equity model"
    grid_type: ClassVar = EquityGrid
    grid: EquityGrid

    def __init__(
        self, model: EquityModel, timeline: Timeline, setup: Setup, driver: Driver
    ) -> None:
        super().__init__(model, timeline, setup, driver)
        self.gains_from_conditioning = self.grid.may_condition_on_volatility
        self.process = self._new_process()
        self.warnings += self.process.step_warnings()
        self.spots = self.process.spots
        self._matching = MomentMatching(self, self.process)
        self._terminals: dict[tuple[FinalInterval, int], TerminalPrice] = {}
        self.monitor = Monitor(self, self.process, self._matching)
        self.pre_integrated = 0
        """How many payoffs have had a `common_factor` integrated out."""

    def _new_process(self) -> EquityProcess[Any]:
        process: EquityProcess[Any] = self.model.process_type(
            self.grid, self.parameters, self.driver
        )
        return process

    def _risk_factors(self) -> dict[str, RiskFactor]:
        prices: dict[str, RiskFactor] = {
            price_name(asset): partial(self._simulated, asset) for asset in range(self.model.assets)
        }
        return prices | self.process.volatility_factors()

    def _simulated(self, assets: int | slice, times: ArrayLike) -> Node:
        dates = positions(self.times, times)
        if dates.ndim:
            return self._matching.prices[assets, dates]
        return self._matching.prices[assets, int(dates)] if dates else self.spots[assets]

    def price(self, time: float, asset: int) -> Node:
        """One asset's price at one time."""
        return self._simulated(asset, time)

    def prices(self, times: Floats, asset: int) -> Node:
        """`[time]`: one asset's prices."""
        return self.observe(price_name(asset), times)

    def price_table(self, times: float | Floats) -> Node:
        """Every asset's price: `[asset]` at one time, or `[asset, time]` at several."""
        return self._simulated(slice(None), times)

    def volatility_state(self, times: Floats) -> list[Node]:
        """The risk factors other than the prices, each `[time]`."""
        return [self.observe(name, times) for name in self.process.volatility_factors()]

    def price_martingales(self, times: Floats) -> Node | None:
        """`[asset, time]`: each price less its forward, over its growth: martingales with mean 0.
        None if the forwards are not known exactly."""
        forwards = self.process.forwards(times)
        if forwards is None:
            return None
        return (self.price_table(times) - forwards) / self.process.growth(times)

    def known_means(self) -> KnownMeans:
        process, assets = self.process, self.model.assets
        if process.is_lognormal and process.total_deviations.max() < _NARROW:
            return NO_KNOWN_MEANS
        dates = spread_dates(len(self.step_lengths), assets)
        forwards = process.forwards(self.times[dates]) if len(dates) else None
        if forwards is None:
            return super().known_means()
        ratios = (process.prices[:, dates] + process.shift) / (forwards + process.shift)
        names = [
            f"the {time:g}-year forward price" + (f" of asset {asset}" if assets > 1 else "")
            for asset in range(assets)
            for time in self.times[dates]
        ]
        return KnownMeans(names, reshape(ratios, len(names)))

    def price_distribution(self, times: Floats, maturity: float, asset: int) -> LognormalPrice:
        """Under a lognormal model, the price at `maturity` as seen from each earlier time."""
        process, dates = self.process, np.append(self.grid.with_start(times), maturity)
        growth, variances = process.growth(dates)[asset], process.variances(0, dates)[asset]
        forwards = self.prices(times, asset) * (growth[-1] / growth[:-1])
        return LognormalPrice(forwards, running_total(variances[::-1])[::-1], process.shift)

    def terminal(self, interval: FinalInterval, asset: int) -> TerminalPrice:
        """The price at the end of a final interval that the product's timeline lists."""
        if (interval, asset) not in self._terminals:
            self._terminals[interval, asset] = self._terminal(interval, asset)
        return self._terminals[interval, asset]

    def _terminal(self, interval: FinalInterval, asset: int) -> TerminalPrice:
        process, start = self.process, self.grid.conditioning_time(interval)
        times, date = np.array([start, interval.end]), int(positions(self.times, start))
        if self.grid.conditions_on_volatility and date:
            forward, variance = self.price(start, asset), process.variance_given_volatility(date)
        elif interval.end - start <= SAME_TIME:
            return SimulatedPrice(self.price(interval.end, asset), self.indicator)
        else:
            jumps = process.jump_growth(start, interval.end)
            variance = process.variances(date, times)[asset, 0]
            forward = process.expected_price(self.price(start, asset), asset, times)
            forward = forward if jumps is None else forward * jumps
        self.conditioned = True
        means = process.forwards(times[1:]) if self.model.has_heavy_tail(interval.end) else None
        return LognormalPrice(
            forward, variance, process.shift, None if means is None else means[asset, 0]
        )

    def common_factor(self, times: Floats, since: float = 0.0) -> CommonFactor | None:
        """Under conditional Monte Carlo, a normal to integrate out of a payoff that observes the
        prices at these times. It moves no price up to `since`. None if the model has none.

        The cash flows that result have the right means, but each depends on the whole path.
        """
        if not (self.setup.conditional and self.setup.pre_integration and times[0] > SAME_TIME):
            return None
        # For one price on one date the closed form would be from today, and so no simulation.
        if self.model.assets == len(times) == 1 or (moves := self.process.common_moves) is None:
            return None
        if self.process.total_deviations.max() > _WIDEST_FACTOR:
            return None
        self.conditioned = True
        self.pre_integrated += 1
        bump = float(bumped(0.0, COMMON_FACTOR, self.setup.bumps))
        return CommonFactor.of(moves, self.times, np.append(since, times), bump)

    def indicator(self, value: Value, level: Value) -> Node:
        gap = as_node(value) - level
        if not (self.setup.smoothing and gap.varies):
            return super().indicator(value, level)
        # One side is the product's own number, so the width stays put when the model is bumped.
        edge = abs(value if isinstance(value, float) else level)  # type: ignore[arg-type]
        share = self.setup.smoothing * self.process.jump_width_scale
        self.jump_widths.append(share * (edge or _LEVEL_FOR_ZERO))
        return normal_cdf(gap / self.jump_widths[-1])

    def deflators(self, times: Floats) -> Node:
        return self.process.deflators(times)

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        return self.deflators(maturities) / self.deflators(np.atleast_1d(times))

    def driving_normals(self, asset: int) -> Node:
        loadings, normals = self.process.loadings[asset], self.process.normals
        return normals[0] if np.array_equal(loadings.value, [1.0]) else loadings @ normals

    def normal_shifts(self, drifts: Floats) -> Floats | None:
        if not (self.model.has_deterministic_volatility and self.model.is_diffusion):
            return None
        loadings, deviations = self.process.loadings.value, self.process.proxy_deviations().value
        wanted = np.outer(drifts, self.step_lengths)
        in_deviations = wanted / np.where(deviations > _NO_DEVIATION, deviations, np.inf)
        shifts = np.asarray(np.linalg.lstsq(loadings, in_deviations)[0], np.float64)
        # No shift moves a price that has no volatility, or parts two that move as one.
        return shifts if np.allclose(deviations * (loadings @ shifts), wanted, atol=1e-14) else None

    @property
    def likelihood_ratio(self) -> Node | None:
        return self.process.likelihood_ratio

    def deviations(self, time: float) -> Floats:
        shares = ((time - self.times[:-1]) / self.step_lengths).clip(0.0, 1.0)
        logs = np.sqrt(self.process.proxy_deviations().value ** 2 @ shares)
        return (self.spots + self.process.shift).value * logs.clip(*_DEVIATION_RANGE)

    def delta_scales(self) -> Floats:
        levels = (self.spots + self.process.shift).value
        scales = levels * self.process.total_deviations.clip(*_DEVIATION_RANGE)
        return np.minimum(scales, _BARRIER_DISTANCES * self.monitor.barrier_distance)
