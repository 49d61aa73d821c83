"""A strip of coupons on a floating rate: what caps and swaps share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.analytic.black import black
from mcrisk.dates.periods import Periods
from mcrisk.graph import Node, constant, total
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.units import RATE
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.rates import RatePaths
from mcrisk.simulation.timeline import FinalInterval, Timeline

Rates = RatePaths[Any]


def simple_rates(paths: Rates, periods: Periods) -> Node:
    """Each period's simple rate when it fixes: (1/P(start, end) − 1)/accrual."""
    return (1.0 / paths.bonds(periods.starts, periods.ends) - 1.0) / periods.accruals


def floating_value(paths: Rates, time: float, periods: Periods) -> Node:
    """The value at `time` of successive floating coupons on a notional of 1: P(start) − P(end)."""
    bonds = paths.bonds(time, np.array([periods.starts[0], periods.ends[-1]]))
    return bonds[0] - bonds[1]


def caplet_values(
    paths: Rates, times: ArrayLike, periods: Periods, sign: float, strike: float
) -> Node | None:
    """The value of each period's caplet (sign 1) or floorlet (−1) at a time before it fixes.

    It is Black's formula on the shifted forward rate, or None if the model has no such formula.
    """
    distribution = paths.caplet_distribution(times, periods.starts, periods.ends)
    if distribution is None:
        return None
    paid = paths.bonds(times, periods.ends)
    forwards = (paths.bonds(times, periods.starts) / paid - 1.0) / periods.accruals
    options = black(
        sign, forwards + distribution.shift, distribution.shift + strike, distribution.variances
    )
    return options * paid * periods.accruals


def cap_value(
    paths: Rates, time: float, periods: Periods, sign: float, strike: float
) -> Node | None:
    """The sum of `caplet_values` at one time."""
    values = caplet_values(paths, time, periods, sign, strike)
    return None if values is None else total(values)


class FloatingStrip(Product[Rates]):
    """Coupons that each depend on the simple rate that fixes at the start of their period."""

    needs: ClassVar = RatePaths

    notional: float = 1.0
    """The amount on which the rates accrue."""
    current_fixing: Annotated[float | None, RATE] = None
    """The simple rate of the floating period that is running, as a decimal."""

    @property
    @abstractmethod
    def floating_periods(self) -> Periods:
        """The periods whose coupons are still to be paid."""

    @abstractmethod
    def coupons(self, rates: Node) -> Node:
        """What each coupon pays for its rate, per unit of notional and of accrual."""

    @abstractmethod
    def coupons_value(self, paths: Rates, time: float, periods: Periods) -> Node | None:
        """The value at `time` of coupons that fix later, per unit of notional, in closed form."""

    def check_fixing(self) -> None:
        """Require `current_fixing` if a period has started, and refuse it if none has."""
        start = self.floating_periods.starts[0]
        if start < 0 and self.current_fixing is None:
            raise Refusal(
                f"is required: give the rate at which the running period fixed, at time {start:g}",
                "current_fixing",
            )
        if start > 0 and self.current_fixing is not None:
            raise Refusal(
                "is given, but no floating period has started; leave it out", "current_fixing"
            )

    @property
    def _unfixed(self) -> Periods:
        """The periods whose rates are simulated."""
        periods = self.floating_periods
        return periods.where(np.arange(len(periods)) >= (self.current_fixing is not None))

    @property
    def _final_interval(self) -> FinalInterval:
        return FinalInterval(0.0, max(float(self.floating_periods.starts[-1]), 0.0))

    def timeline(self) -> Timeline:
        """The paths stop at the last fixing, if that is to come: later steps only add noise."""
        ends, final = self.floating_periods.ends, self._final_interval
        simulated = ends[:-1] if final.end > SAME_TIME else ends
        return Timeline(np.append(self._unfixed.starts, simulated), [final], last_maturity=ends[-1])

    def _paid(self, periods: Periods, rates: Node) -> CashFlows:
        amounts = self.coupons(rates) * (self.notional * periods.accruals)
        return CashFlows(periods.ends, amounts, periods.starts)

    @property
    def last_payment(self) -> float:
        return float(self.floating_periods.ends[-1])

    def payment_times(self, model: Model) -> Floats:
        return self.floating_periods.ends

    def path_state(self, paths: Rates, times: Floats) -> PathState:
        """The bond to the last payment. A model with several factors also needs the growth over
        all the coming periods, and over the next one."""
        periods = self.floating_periods
        coming = np.searchsorted(periods.starts, times + SAME_TIME)
        starts = np.append(periods.starts, periods.ends[-1])[coming]
        ends = np.append(periods.ends, periods.ends[-1])[coming]
        first = paths.bonds(times, starts)
        last = paths.bonds(times, np.full(len(times), periods.ends[-1]))
        if paths.has_one_state:
            return PathState([last])
        return PathState([first / last, first / paths.bonds(times, ends), last])

    def cash_flows(self, paths: Rates) -> list[CashFlows]:
        """Under conditional Monte Carlo, the later coupons are replaced by their closed form."""
        flows, simulated = [], self._unfixed
        if self.current_fixing is not None:
            periods = self.floating_periods
            flows.append(
                self._paid(periods.where(periods.starts <= 0), constant([self.current_fixing]))
            )
        time = paths.grid.conditioning_time(self._final_interval)
        value = (
            None
            if time is None
            else self.coupons_value(paths, time, simulated.where(simulated.starts > time))
        )
        if time is not None and value is not None:
            paths.conditioned = True
            flows.append(CashFlows.single(time, self.notional * value))
            simulated = simulated.where(simulated.starts <= time)
        return (
            [*flows, self._paid(simulated, simple_rates(paths, simulated))] if simulated else flows
        )

    def controls(self, paths: Rates) -> list[ControlVariate]:
        """The annuity and the plain floating leg, whose values today's bonds give."""
        periods = self._unfixed
        controls = paths.drift_controls(self._final_interval.end)
        if not periods:
            return controls
        annuity = CashFlows(periods.ends, constant(periods.accruals), periods.starts)
        floating = replace(annuity, amounts=simple_rates(paths, periods) * periods.accruals)
        ends = np.array([periods.starts[0], periods.ends[-1]])
        controls += paths.bond_control(annuity, periods.ends, periods.accruals)
        return controls + paths.bond_control(floating, ends, np.array([1.0, -1.0]))
