"""Caplets, caps and floors."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from mcrisk.analytic.black import intrinsic
from mcrisk.dates.periods import Frequency, Periods
from mcrisk.graph import Node, sum_by
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Option
from mcrisk.products.floating import FloatingStrip, Rates, cap_value, caplet_values
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import SAME_TIME, FutureTime, SignedTime
from mcrisk.schema.units import RATE
from mcrisk.simulation.model import Model
from mcrisk.simulation.timeline import dates_within


class _CapletStrip(FloatingStrip):
    """Options on the simple rates of successive periods."""

    option: Option
    """`call` is a cap and `put` a floor."""
    strike: Annotated[float, RATE]
    """A simple rate, as a decimal."""
    start: SignedTime
    """When the first rate fixes, in years or as a date. If that is past, give `current_fixing`."""
    end: FutureTime
    """When the last payment is made, in years or as a date."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start + 100 * SAME_TIME:
            raise Refusal("must be after the start", "end")
        self.check_fixing()
        return self

    def check(self, model: Model) -> None:
        super().check(model)
        with within("end"):
            model.check_horizon(self.end)

    def coupons(self, rates: Node) -> Node:
        return intrinsic(SIGNS[self.option], rates, self.strike)

    def coupons_value(self, paths: Rates, time: float, periods: Periods) -> Node | None:
        return cap_value(paths, time, periods, SIGNS[self.option], self.strike)

    def future_values(self, paths: Rates, times: Floats) -> Node | None:
        periods = self.floating_periods
        seen_at, coming = dates_within(times, np.zeros(len(periods)), periods.starts)
        values = caplet_values(
            paths, times[seen_at], periods.where(coming), SIGNS[self.option], self.strike
        )
        return None if values is None else sum_by(seen_at, values, len(times), self.notional)


class Caplet(_CapletStrip):
    """Pays notional·accrual·(simple rate − strike)⁺ at `end`."""

    type: Literal["caplet"]

    @property
    def floating_periods(self) -> Periods:
        return Periods(np.array([self.start]), np.array([self.end]))


class Cap(_CapletStrip):
    """A caplet for every period from `start` to `end`, the first included."""

    type: Literal["cap"]
    payments_per_year: Frequency
    """Caplets per year. Their dates roll back from `end`, in calendar months if that is a date."""

    @property
    def floating_periods(self) -> Periods:
        return Periods.rolled_back(self.start, self.end, self.payments_per_year)
