"""What an interest-rate product may observe."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph import Node, concatenate, gather, sum_by, tile_mean, where
from mcrisk.marketdata.curves import RateCurve
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.known_means import NO_KNOWN_MEANS, KnownMeans, spread_dates
from mcrisk.simulation.model import Model, ModelType
from mcrisk.simulation.paths import Paths, RiskFactor
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import FinalInterval, Timeline, positions

EXTREME_DEVIATIONS = 4.0
"""`extreme_bonds` takes the state this many standard deviations from its mean."""
_CURVE_MONTHS = 600  # fifty years; the last forward rate is held beyond


class RateModel(Model):
    """A model of interest rates."""

    def conditioning_time(self, end: float) -> float | None:
        """When conditional Monte Carlo hands a payoff that ends then over to closed forms."""
        # A closed form from today would be no simulation, so half of the time is kept.
        return 0.5 * end or None

    @property
    def curve_times(self) -> Floats:
        """Between these, today's forward rates are as good as constant."""
        return np.arange(1, _CURVE_MONTHS + 1) / 12.0

    def zero_curve(self) -> float | RateCurve:
        times = self.curve_times
        timeline, setup = Timeline(last_maturity=times[-1]), Setup(self.scheme(None))
        paths = self.paths_type(self, timeline, setup, Driver())
        assert isinstance(paths, DiscountPaths)
        if (bonds := paths.discount_factors(times)) is None:
            raise Refusal(
                f"needs today's bond prices, for which the {self.type} model has no formula. Use "
                "another rate model."
            )
        rates = -np.log(bonds.value.clip(1e-300, 1e300)) / times
        return RateCurve.model_construct(times=times.tolist(), zero_rates=rates.tolist())


class RateGrid(TimeGrid[RateModel]):
    """The time steps of an interest-rate model."""

    def conditioning_time(self, interval: FinalInterval) -> float | None:
        """When closed forms take over from the simulation, if they do."""
        return self.model.conditioning_time(interval.end) if self.setup.conditional else None

    def _dates(self) -> Floats:
        intervals = self.timeline.final_intervals
        ends = [self.conditioning_time(interval) or interval.end for interval in intervals]
        return np.concatenate([self.timeline.dates, ends])


class DiscountPaths(Paths[ModelType]):
    """Paths of a random bank account, along which payments are discounted."""

    description: ClassVar[str] = "an interest-rate model"
    grid_type: ClassVar = RateGrid
    grid: RateGrid

    @abstractmethod
    def _bank_deflators(self) -> Node:
        """One over the bank account at each date of the grid, from `self.normals`."""

    @abstractmethod
    def _factor_sizes(self) -> Floats:
        """`[variable, factor]`: roughly how far each factor moves each of the model's rates."""

    def discount_factors(self, times: Floats) -> Node | None:
        """Today's bond prices, if the model has a formula for them."""
        return None

    @cached_property
    def normals(self) -> Node:
        return self.driver.increments(self.step_lengths, self._factor_sizes())

    @cached_property
    def _unmatched_deflators(self) -> Node:
        return self._bank_deflators()

    @cached_property
    def _deflators(self) -> Node:
        deflators = self._unmatched_deflators
        return self._matched(deflators, deflators, self.times)

    def _matched(self, values: Node, deflated: Node, maturities: Floats) -> Node:
        """Under moment matching, the values scaled so that the mean of each discounted bond over
        a tile is today's price."""
        if not self.setup.moment_matching:
            return values
        today = self.discount_factors(maturities)
        if today is None:
            raise Refusal(
                "moment_matching needs today's bond prices, for which this model has no formula. "
                "Use control_variates or sobol."
            )
        return values * (today / tile_mean(self.driver.weights * deflated))

    def deflators(self, times: Floats) -> Node:
        return self._deflators[positions(self.times, times)]

    def known_means(self) -> KnownMeans:
        dates = spread_dates(len(self.step_lengths))
        if not len(dates):
            return super().known_means()
        return self._over_todays_bonds(self._unmatched_deflators[dates], self.times[dates])

    def _over_todays_bonds(self, deflated: Node, maturities: Floats) -> KnownMeans:
        """From the discounted values, along the path, of bonds with these maturities."""
        today = self.discount_factors(maturities)
        if today is None:
            return NO_KNOWN_MEANS
        names = [f"the {maturity:g}-year discount factor" for maturity in maturities]
        return KnownMeans(names, deflated / today)

    def driving_normals(self, asset: int) -> Node:
        return self.normals[0]

    def deviations(self, time: float) -> Floats:
        return np.array([self.model.volatility_level() * time**0.5])

    def drift_controls(self, until: float) -> list[ControlVariate]:
        """Control variates for a discount factor: weighted sums of the first factor's increments,
        whose mean is 0. The integral of the short rate is close to such a sum."""
        left = np.maximum(until - self.times[:-1] - 0.5 * self.step_lengths, 0.0)
        if not left.any():
            return []
        shapes = [np.sqrt(self.step_lengths) * (left / until) ** power for power in (0.5, 1.0, 2.0)]
        return [ControlVariate(shape @ self.normals[0]) for shape in shapes[: len(left)]]

    def bond_control(
        self, flows: CashFlows, maturities: Floats, amounts: Floats
    ) -> list[ControlVariate]:
        """The flows as a control variate, if they are worth the same today as these amounts paid
        at these maturities, and the model has today's bond prices."""
        today = self.discount_factors(maturities)
        if today is None:
            return []
        return [ControlVariate(self.present_value(flows) - amounts @ today, is_forward=True)]


class RatePaths(DiscountPaths[ModelType]):
    """Paths that also give the price of any bond on each date."""

    description: ClassVar[str] = "an interest-rate model with a formula for bond prices"

    @abstractmethod
    def discount_factors(self, times: Floats) -> Node: ...

    @abstractmethod
    def _bonds(self, times: Floats, maturities: Floats) -> Node: ...

    def known_means(self) -> KnownMeans:
        """With the longest bond too, if it outlives the paths, as a swaption's does."""
        last, end = self.times[-1:], np.array([self.timeline.end])
        if not 0 < last[0] < end[0] - SAME_TIME:
            return super().known_means()
        deflated = self._unmatched_deflators[-1] * self._bonds(last, end)
        return super().known_means() + self._over_todays_bonds(deflated, end)

    def bonds(self, times: ArrayLike, maturities: Floats) -> Node:
        observed = np.broadcast_to(np.asarray(times, dtype=np.float64), maturities.shape)
        prices = self._bonds(observed, maturities)
        if self.setup.elapsed and (observed == 0).any():
            # A rate that fixes today stays fixed as time passes.
            others = tuple(bump for bump in self.setup.bumps if bump.target != "theta")
            today = type(self)(
                self.model, self.timeline, replace(self.setup, bumps=others), Driver()
            )
            prices = where(observed == 0, today.discount_factors(maturities), prices)
        if not self.setup.moment_matching:
            return prices
        return self._matched(prices, self.deflators(observed) * prices, maturities)

    def bond_sums(self, times: Floats, rows: Integers, maturities: Floats, amounts: Node) -> Node:
        """`[time]`: the value of some amounts of bonds. `rows` numbers the time of each."""
        return sum_by(rows, self.bonds(times[rows], maturities), len(times), amounts)

    def deposit_sums(
        self, times: Floats, rows: Integers, starts: Floats, ends: Floats, principals: Node
    ) -> Node:
        """The same of running deposits, each with the interest that fixed at its start."""
        periods, period_of = np.unique(starts + 1j * ends, return_inverse=True)
        at_start = gather(self.bonds(periods.real, periods.imag), period_of)
        return sum_by(rows, self.bonds(times[rows], ends) / at_start, len(times), principals)

    def payment_deflators(self, flows: CashFlows) -> Node:
        """A last payment whose date is not simulated is valued at its fixing, as a bond."""
        last = flows.times[-1:]
        if flows.fixings is None or (np.abs(self.timeline.dates - last) <= SAME_TIME).any():
            return super().payment_deflators(flows)
        fixing = flows.fixings[-1:]
        deflators = self.deflators(np.append(flows.times[:-1], fixing))
        return concatenate([deflators[:-1], deflators[-1:] * self.bonds(fixing, last)])

    @property
    def has_one_state(self) -> bool:
        """Whether one rate tells the whole curve."""
        return True

    def extreme_bonds(self, times: Floats, maturities: Floats) -> Floats | None:
        """`[2, bond]`: under a one-factor model, `bonds` at a very low and a very high rate."""
        return None

    def _risk_factors(self) -> dict[str, RiskFactor]:
        end = self.timeline.end
        return {"last_bond": lambda times: self.bonds(times, np.full(len(times), end))}

    def caplet_distribution(
        self, times: ArrayLike, starts: Floats, ends: Floats
    ) -> "CapletDistribution | None":
        """The distribution of each period's simple rate given the path up to its time, if it is
        known."""
        return None

    def bond_option(
        self, times: Floats, sign: float, maturities: Floats, amounts: Floats
    ) -> Node | None:
        """At each time, the right to sign·Σ amount·bond at the first maturity, if it has a
        formula."""
        return None


@dataclass(frozen=True)
class CapletDistribution:
    """Each rate plus `shift` is lognormal under the measure of its payment date."""

    shift: Node
    variances: Node
