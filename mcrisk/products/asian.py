"""Options on an average price."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analytic.black import intrinsic
from mcrisk.graph import Node, concatenate, constant, exp, log, maximum, running_total, total
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, OneAssetProduct, Option
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME, Schedule, require_by_maturity, schedule_times
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import (
    WeightedPrices,
    average_controls,
    forward_control,
    geometric_control,
    terminal_control,
    vanilla_control,
)
from mcrisk.simulation.product import PathState
from mcrisk.simulation.timeline import FinalInterval, Timeline

_SMALLEST_PRICE = 1e-300  # stands for a price of 0, which has no logarithm


class Asian(OneAssetProduct):
    """An option on the average of the past and the coming fixings, equally weighted."""

    type: Literal["asian"]
    option: Option
    """`call` or `put`."""
    fixings: Schedule
    """The fixings still to come: times, or a count spaced evenly up to the maturity."""
    strike: float | None = None
    """If absent, the option is on the price at maturity, struck at the average."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """How the fixings are averaged."""
    past_fixings: Annotated[list[float], Field(max_length=limits.DATES)] = []
    """Prices already fixed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_by_maturity("fixings", self.fixings, self.maturity)
        if not self.fixings and not self.past_fixings:
            raise Refusal("an average needs at least one fixing, past or to come", "fixings")
        if self.average == "geometric" and min(self.past_fixings, default=1.0) <= 0:
            raise Refusal("a geometric average needs positive prices", "past_fixings")
        return self

    @property
    def _times(self) -> Floats:
        return schedule_times(self.fixings, self.maturity)

    @property
    def _weight(self) -> float:
        """Each fixing's share of the average."""
        return 1.0 / (len(self._times) + len(self.past_fixings))

    @property
    def _final_interval(self) -> FinalInterval:
        return self.interval_after(float(self._times.max(initial=0.0)))

    def timeline(self) -> Timeline:
        return Timeline(self._times, [self._final_interval] if self.strike is None else [])

    def first_kink_time(self, paths: EquityPaths) -> float:
        """No single fixing has a kink: only the average does, once it is known."""
        return self.maturity if self.strike is None else self._final_interval.after

    def _average(self, paths: EquityPaths) -> Node:
        prices = paths.prices(self._times, self.asset) if self.fixings else constant([])
        if self.average == "arithmetic":
            return (total(prices) + math.fsum(self.past_fixings)) * self._weight
        if paths.process.shift.value > 0:
            raise Refusal(
                "A geometric average is undefined under a model whose price may be negative. Use "
                "an arithmetic one, or a model with no shift.",
                "average",
            )
        past = math.fsum(map(math.log, self.past_fixings))
        return exp((total(log(maximum(prices, _SMALLEST_PRICE))) + past) * self._weight)

    def payoff(self, paths: EquityPaths) -> Node:
        sign = SIGNS[self.option]
        if self.strike is None:
            return paths.terminal(self._final_interval, self.asset).option(
                sign, self._average(paths)
            )
        return intrinsic(sign, self._average(paths), self.strike)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        """The average itself, a European option, and the same option on a geometric average
        (Kemna and Vorst, 1990). Where the model has a formula for that, it needs no European."""
        controls = (
            terminal_control(paths, self._final_interval, self.asset) if self.strike is None else []
        )
        if not self.fixings:
            return controls
        sign, times, weight = SIGNS[self.option], self._times, self._weight
        coming = WeightedPrices.of(self.asset, times, weight)
        controls += forward_control(paths, total(paths.prices(times, self.asset)) * weight, coming)
        past = math.fsum(self.past_fixings) * weight
        if self.strike is None:
            dates, weights = np.append(times, self.maturity), np.append(-coming.weights, 1.0)
            strike, basket = past, WeightedPrices.of(self.asset, dates, weights)
        else:
            strike, basket = self.strike - past, coming
        is_arithmetic = self.average == "arithmetic" and len(times) > 1
        if is_arithmetic and (own := average_controls(paths, sign, strike, basket)):
            return controls + own
        if self.strike is not None:
            controls += vanilla_control(paths, sign, self.strike, times[-1], self.asset)
        if self.average == "geometric" and paths.process.is_lognormal:
            return controls
        return controls + geometric_control(paths, sign, strike, basket)

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        """First the average that would result if the price stayed where it is."""
        price, *others = super().path_state(paths, times).variables
        fixed = np.searchsorted(self._times, times + SAME_TIME)
        fixings = paths.prices(self._times, self.asset) if self.fixings else constant([])
        sums = concatenate([[0.0], running_total(fixings)]) + math.fsum(self.past_fixings)
        average = (sums[fixed] + price * (len(self._times) - fixed)) * self._weight
        return PathState([price - average if self.strike is None else average, price, *others])
