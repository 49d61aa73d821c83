"""An autocallable note on the worst of the assets."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analytic.black import binary_calls
from mcrisk.graph import (
    Node,
    concatenate,
    exceeds,
    least,
    log,
    maximum,
    minimum,
    normal_cdf,
    scan,
    total,
)
from mcrisk.graph.running_minima import running_minimum, sum_of_trailing_minima
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import (
    SAME_TIME,
    FutureTime,
    Index,
    NonNegative,
    Positive,
    Schedule,
    Spot,
    require_by_maturity,
    schedule_times,
)
from mcrisk.schema.units import RATE, SHARE
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.common_factor import CommonFactor
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import WeightedPrices, forward_control, vanilla_control
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.timeline import Timeline, distinct_times

_MAX_CONTROLLED_ASSETS = 4  # the lowest few; the others are seldom the worst, and only add cost
_MOST_DATES_WITH_MEMORY = 1000
"""For pre-integration, whose work then grows with their square, and soon outweighs its gain."""
_LOG_OF_ZERO = -1e4  # below the log of any performance
_CERTAIN = 40.0  # Φ of this is 1
_LOWEST_PERFORMANCE = 1e-300  # keeps its log finite


def _step(alive: Node, missed: Node, uncalled: Node, unpaid: Node) -> tuple[Node, Node]:
    """One observation: whether the note still lives, and how many coupons it owes."""
    return alive * uncalled, unpaid * (missed + 1.0)


def _log(barrier: float) -> float:
    return math.log(barrier) if barrier else _LOG_OF_ZERO


def _log_performance(worst: Node) -> Node:
    return log(maximum(worst, _LOWEST_PERFORMANCE))


def _integrated_step(
    lives_below: Node,
    alive: Node,
    unpaid: Node,
    *,
    worst: Node,
    normal: Node,
    slope: Node,
    autocall: Node,
    coupon: Node,
) -> tuple[Node, Node, Node]:
    """One observation, over all values of the common factor Z, which is `normal` on the path.

    Its states are the Z below which the note lives on, the chance of that, and the chance that it
    has reached this date and missed the coupon. A move of Z by `slope` adds 1 to the log prices.
    `autocall` and `coupon` are the barriers' logs times that.
    """
    at_par = normal - slope * _log_performance(worst)
    lives_below = minimum(lives_below, at_par + autocall)
    return lives_below, normal_cdf(lives_below), minimum(alive, normal_cdf(at_par + coupon))


class Autocallable(Product[EquityPaths]):
    """A note that is repaid early if the worst of its assets does well.

    The performance is the lowest of the prices, each over its initial level. At an observation
    the note pays a coupon if that is at or above `coupon_barrier`, and is repaid if it is at or
    above `autocall_barrier`. At the maturity it is repaid, less a put if the performance is then
    below `knock_in_barrier`."""

    needs: ClassVar = EquityPaths

    type: Literal["autocallable"]
    maturity: FutureTime
    """Years or a date. It is always an observation."""
    observations: Schedule
    """Those after today: times, or a count spaced evenly up to the maturity."""
    initial_levels: Annotated[list[Spot], Field(min_length=1, max_length=limits.ASSETS)]
    """Each asset's price when the note was struck."""
    autocall_barrier: Annotated[NonNegative, SHARE] = 1.0
    """A share of the initial level: 1 is 100%."""
    coupon_barrier: Annotated[NonNegative, SHARE]
    """A share of the initial level."""
    coupon: Annotated[float, RATE]
    """At each observation, as a share of the notional: 0.02 is 2%."""
    memory: bool = False
    """Whether a coupon that is paid brings those that were missed before it."""
    missed_coupons: Annotated[Index, Field(le=limits.DATES)] = 0
    """With `memory`: how many are owed from before today."""
    knock_in_barrier: Annotated[NonNegative, SHARE]
    """A share of the initial level, observed at the maturity only."""
    strike: Annotated[Positive, SHARE] = 1.0
    """Of the put, as a share of the initial level. Knocked in, the note repays
    notional·min(1, performance/strike)."""
    notional: float = 1.0
    """The amount that is repaid."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_by_maturity("observations", self.observations, self.maturity)
        if isinstance(self.observations, list) and min(self.observations, default=1) <= SAME_TIME:
            raise Refusal(
                "must all lie after today. Leave out those that have passed.", "observations"
            )
        if self.missed_coupons and not self.memory:
            raise Refusal(
                "are lost without memory. Set memory to true, or leave this out.", "missed_coupons"
            )
        return self

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        model.require_one_per_asset(self.initial_levels, "initial_levels")

    @property
    def last_payment(self) -> float:
        return self.maturity

    def payment_times(self, model: Model) -> Floats:
        return self._times

    @property
    def _times(self) -> Floats:
        observed = schedule_times(self.observations, self.maturity)
        return distinct_times(np.append(observed, self.maturity))[1:]

    def timeline(self) -> Timeline:
        return Timeline(self._times)

    def _performances(self, paths: EquityPaths, times: Floats) -> Node:
        """`[asset, time]`: each price over its initial level."""
        return paths.price_table(times) / np.array(self.initial_levels)[:, None]

    def _history(self, paths: EquityPaths, worst: Node) -> tuple[Node, Node]:
        """Whether the note lives, and the coupons in arrears: today, and after each date."""
        alive, missed = scan(
            _step,
            [1.0, float(self.missed_coupons)],
            uncalled=paths.indicator(self.autocall_barrier, worst),
            unpaid=paths.indicator(self.coupon_barrier, worst),
        )
        return alive, missed

    def cash_flows(self, paths: EquityPaths) -> list[CashFlows]:
        times = self._times
        worst = least(self._performances(paths, times))
        is_affordable = not self.memory or len(times) <= _MOST_DATES_WITH_MEMORY
        factor = paths.common_factor(times) if is_affordable else None
        shares = self._expected_payments(factor, worst) if factor else self._payments(paths, worst)
        return [CashFlows(times, self.notional * shares)]

    def _payments(self, paths: EquityPaths, worst: Node) -> Node:
        """`[date]`: what is paid, as a share of the notional."""
        alive, missed = self._history(paths, worst)
        earned = 1.0 - paths.indicator(self.coupon_barrier, worst)
        coupons = self.coupon * earned * (1.0 + missed[:-1] if self.memory else 1.0)
        put = maximum(1.0 - worst[-1:] / self.strike, 0.0)
        at_maturity = alive[-2:-1] * (
            1.0 - put * paths.indicator(self.knock_in_barrier, worst[-1:])
        )
        # Before the maturity, the notional is repaid on the date on which the note dies.
        repaid = concatenate([alive[:-2] - alive[1:-1], at_maturity])
        return alive[:-1] * coupons + repaid

    def _expected_payments(self, factor: CommonFactor, worst: Node) -> Node:
        """The mean of those payments over the common factor Z. The note lives while Z is below
        every autocall threshold so far, and misses a coupon if Z is below that date's too."""
        slopes = 1.0 / factor.deviations
        lives_below, alive, unpaid = scan(
            _integrated_step,
            [_CERTAIN, 1.0, 0.0],
            worst=worst,
            normal=factor.normal,
            slope=slopes,
            autocall=slopes * _log(self.autocall_barrier),
            coupon=slopes * _log(self.coupon_barrier),
        )
        alive, unpaid = alive[:-1], unpaid[1:]
        loss_gap = _log(min(self.knock_in_barrier, self.strike)) - _log_performance(worst[-1])
        loses_below = minimum(lives_below[-2], factor.normal + slopes[-1] * loss_gap)
        forward = worst[-1] * factor.last_growth().forward / self.strike
        put = binary_calls(-forward, 1.0, loses_below, -factor.deviations[-1])
        repaid = alive - concatenate([alive[1:], put[None]])
        return self.coupon * self._expected_coupons(alive, unpaid) + repaid

    def _expected_coupons(self, alive: Node, unpaid: Node) -> Node:
        """`[date]`: the mean number of coupons that are paid, from the chances that the note
        reaches each date, and that it does so and misses the coupon."""
        earned = alive - unpaid
        if not self.memory:
            return earned
        if self.coupon_barrier > self.autocall_barrier:  # the first that is earned ends the note
            return earned * (self.missed_coupons + 1.0 + np.arange(len(earned)))
        # A coupon is still owed if every one since was missed: if Z is below all their thresholds.
        owed = sum_of_trailing_minima(unpaid)
        if self.missed_coupons:
            owed += self.missed_coupons * running_minimum(1.0, unpaid)[1:]
        return alive + concatenate([[float(self.missed_coupons)], owed[:-1]]) - owed

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        """The lowest assets at maturity, and puts on them at the knock-in and the strike. Puts
        do not repay their cost once the common factor is integrated out."""
        controls: list[ControlVariate] = []
        lowest = np.argsort(paths.spots.value / self.initial_levels, kind="stable")
        for asset in lowest[:_MAX_CONTROLLED_ASSETS].tolist():
            price = paths.price(self.maturity, asset)
            controls += forward_control(paths, price, WeightedPrices.of(asset, self.maturity))
            for share in () if paths.pre_integrated else (self.knock_in_barrier, self.strike):
                level = share * self.initial_levels[asset]
                controls += vanilla_control(paths, -1.0, level, self.maturity, asset)
        return controls

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        """The worst performance first. A note that has been called is a regime of its own."""
        alive, missed = self._history(paths, least(self._performances(paths, self._times)))
        passed = np.searchsorted(self._times, times + SAME_TIME)
        performances = self._performances(paths, times)
        variables = [least(performances), *paths.volatility_state(times)]
        variables += [missed[passed]] if self.memory else []
        if (assets := len(performances)) > 1:
            # Which asset is the worst matters, if their volatilities differ.
            has_room = len(variables) + assets <= limits.REGRESSORS
            each = [performances[asset] for asset in range(assets)]
            variables[1:1] = each if has_room else [total(performances)]
        return PathState(variables, exceeds(alive[passed], 0.5))
