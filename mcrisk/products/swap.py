"""Swaps and swaptions."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mcrisk.dates.periods import Frequency, Periods
from mcrisk.graph import (
    Node,
    absolute,
    concatenate,
    constant,
    exceeds,
    maximum,
    stack,
    stop_gradient,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.products.floating import FloatingStrip, Rates, cap_value, floating_value
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import SAME_TIME, FutureTime, SignedTime, Time, require_by_maturity
from mcrisk.schema.units import RATE
from mcrisk.simulation.american_dates import american_dates, swaption_scales
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.exercisable import DateSelector, Exercisable, ExerciseDates, Martingale
from mcrisk.simulation.linear import LinearFlows, LinearPortfolio
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.rates import RatePaths
from mcrisk.simulation.timeline import Timeline

_SIGNS = {"payer": 1.0, "receiver": -1.0}


class _SwapTerms(Product[Rates]):
    """The two legs of a swap, which a swaption delivers too."""

    needs: ClassVar = RatePaths

    fixed_rate: Annotated[float, RATE]
    """A simple rate, as a decimal."""
    start: SignedTime = 0.0
    """Years or a date. A seasoned swap started in the past, and pays its running coupons whole."""
    maturity: FutureTime
    """Years or a date. Payment dates roll back from it, in calendar months if it is a date."""
    fixed_per_year: Frequency = 1
    """Fixed payments per year."""
    floating_per_year: Frequency = 2
    """Floating payments per year, each on the simple rate that fixed at its period's start."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.maturity <= self.start + 100 * SAME_TIME:
            raise Refusal("must be after the start", "maturity")
        return self

    @property
    def fixed_periods(self) -> Periods:
        return Periods.rolled_back(self.start, self.maturity, self.fixed_per_year)

    @property
    def floating_periods(self) -> Periods:
        return Periods.rolled_back(self.start, self.maturity, self.floating_per_year)

    @property
    def last_payment(self) -> float:
        return self.maturity

    def payment_times(self, model: Model) -> Floats:
        return np.append(self.fixed_periods.ends, self.floating_periods.ends)

    def _as_linear(self, principal: float, current_fixing: float | None = None) -> LinearFlows:
        """The payer swap as a loan of `principal` at the floating rate, funded at the fixed one."""
        fixed, floating = self.fixed_periods, self.floating_periods
        times, amounts = [*fixed.ends], [*(-self.fixed_rate * fixed.accruals)]
        amounts[-1] -= 1.0
        if current_fixing is not None:
            times.append(floating.ends[0])
            amounts.append(1.0 + current_fixing * floating.accruals[0])
            floating = floating.where(np.arange(1, len(floating)))
        elif self.start > SAME_TIME:
            times.append(self.start)
            amounts.append(1.0)
        return LinearFlows(
            np.array(times),
            principal * np.array(amounts),
            floating.starts,
            floating.ends,
            principal,
        )

    def check(self, model: Model) -> None:
        super().check(model)
        with within("maturity"):
            model.check_horizon(self.maturity)


class Swap(_SwapTerms, FloatingStrip):
    """A `payer` pays the fixed rate and receives the floating one."""

    type: Literal["swap"]
    side: Literal["payer", "receiver"]
    """Whether we pay or receive the fixed rate."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_fixing()
        return self

    def timeline(self) -> Timeline:
        return Timeline.merge([super().timeline(), Timeline(self.fixed_periods.ends)])

    def linear_flows(self) -> LinearFlows:
        return self._as_linear(_SIGNS[self.side] * self.notional, self.current_fixing)

    def coupons(self, rates: Node) -> Node:
        return _SIGNS[self.side] * rates

    def coupons_value(self, paths: Rates, time: float, periods: Periods) -> Node:
        return _SIGNS[self.side] * floating_value(paths, time, periods)

    def cash_flows(self, paths: Rates) -> list[CashFlows]:
        periods = self.fixed_periods
        fixed = -_SIGNS[self.side] * self.notional * self.fixed_rate * periods.accruals
        return [*super().cash_flows(paths), CashFlows(periods.ends, constant(fixed))]


class Swaption(Exercisable, _SwapTerms):
    """The right to enter the swap at its start or, with `exercise`, what is left of it at one of
    those times. A `straddle` may enter on either side."""

    type: Literal["swaption"]
    side: Literal["payer", "receiver", "straddle"]
    """Whether the holder may enter to pay the fixed rate, to receive it, or to do either."""
    start: Time = 0.0
    """Years or a date: when the option expires and the swap starts."""
    notional: float = 1.0
    """The amount on which the rates accrue."""

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        require_by_maturity("exercise", self.exercise, self.maturity)
        if self.exercise == []:
            raise Refusal("needs at least one time", "exercise")
        return self

    def timeline(self) -> Timeline:
        return Timeline([self.start], last_maturity=self.maturity)

    @property
    def signs(self) -> list[float]:
        """The sides on which the swap may be entered: 1 for the payer's, −1 for the receiver's."""
        return [sign for side, sign in _SIGNS.items() if self.side in (side, "straddle")]

    def payer_bonds(self, time: float) -> tuple[Floats, Floats]:
        """The maturities and amounts of the bonds that make up the payer swap entered at `time`."""
        periods, start = self.fixed_periods, max(time, self.start)
        periods = periods.where(
            (periods.ends > start + SAME_TIME) | (periods.ends == periods.ends[-1])
        )
        amounts = -self.fixed_rate * (periods.ends - np.maximum(periods.starts, start))
        amounts[-1] -= 1.0
        return np.append(start, periods.ends), np.append(1.0, amounts)

    def _payer_value(self, paths: Rates, time: float) -> Node:
        maturities, amounts = self.payer_bonds(time)
        return amounts @ paths.bonds(time, maturities)

    def _exercised(self, payer_value: Node) -> Node:
        """What exercise gives, from the payer swap's value at that time."""
        if self.side == "straddle":
            return absolute(payer_value)
        return maximum(_SIGNS[self.side] * payer_value, 0.0)

    def cash_flows(self, paths: Rates) -> list[CashFlows]:
        value = self._exercised(self._payer_value(paths, self.start))
        return [CashFlows.single(self.start, self.notional * value)]

    def controls(self, paths: Rates) -> list[ControlVariate]:
        """The swap itself, and the cap or floor on its periods where that has a closed form."""
        swap = CashFlows.single(self.start, self._payer_value(paths, self.start))
        controls = paths.bond_control(swap, *self.payer_bonds(self.start))
        periods, sign = self.floating_periods, _SIGNS.get(self.side, 1.0)
        then, now = (cap_value(paths, t, periods, sign, self.fixed_rate) for t in (self.start, 0.0))
        if then is not None and now is not None:
            controls.append(
                ControlVariate(paths.present_value(CashFlows.single(self.start, then)) - now)
            )
        return controls

    def path_state(self, paths: Rates, times: Floats) -> PathState:
        return PathState(self.exercise_state(paths, times))

    def future_values(self, paths: Rates, times: Floats) -> Node | None:
        value: Node = constant(0.0)
        for sign in self.signs:
            option = paths.bond_option(times, sign, *self.payer_bonds(self.start))
            if option is None:
                return None
            value += self.notional * option
        return value

    def delivery_timeline(self) -> Timeline:
        return Timeline(self.floating_periods.starts, last_maturity=self.maturity)

    def entered_swap(
        self, paths: Rates, times: Floats, dates: Floats
    ) -> Callable[[DateSelector], Node]:
        """From each path's date of exercise to the value, at each time, of the payer swap that it
        enters: that of the whole swap, less what each leg had accrued before that date."""
        ended = times >= self.maturity - SAME_TIME
        times = times[~ended]
        whole = LinearPortfolio([self._as_linear(1.0)], times).values(paths, constant([1.0]))
        entries = np.maximum(dates, self.start)
        stubs = []
        for periods, is_fixed in ((self.fixed_periods, True), (self.floating_periods, False)):
            entered = periods.around(entries)
            if not (entries > entered.starts + SAME_TIME).any():
                continue
            if is_fixed:
                accrued = constant(-self.fixed_rate * (entries - entered.starts))
            else:
                accrued = 1.0 / paths.bonds(entered.starts, entered.ends) - 1.0 / paths.bonds(
                    np.maximum(entries, entered.starts), entered.ends
                )
            stubs.append((accrued, entered.ends, paths.bonds(times, periods.around(times).ends)))

        def values(pick: DateSelector) -> Node:
            value = whole
            for accrued, ends, bonds in stubs:
                unpaid = stop_gradient(exceeds(pick(constant(ends)), times + SAME_TIME))
                value -= pick(accrued) * unpaid * bonds
            return concatenate([value, np.zeros(ended.sum())])

        return values

    def delivered_values(
        self, paths: Rates, times: Floats, dates: Floats, pick: DateSelector
    ) -> Node:
        payer = pick(stack([self._payer_value(paths, date) for date in dates.tolist()]))
        pays = exceeds(payer, 0.0) * float(self.side != "receiver")
        receives = exceeds(0.0, payer) * float(self.side != "payer")
        return self.notional * (pays - receives) * self.entered_swap(paths, times, dates)(pick)

    @property
    def multiplier(self) -> float:
        return self.notional

    def exercise_dates(self, model: Model, refinement: float = 1.0) -> ExerciseDates:
        """The dates of possible exercise, without the maturity, when no swap is left to enter."""
        if self.exercise == "american":
            dates = american_dates(
                self.start,
                self.maturity,
                swaption_scales(self.start, self.maturity),
                (),
                refinement,
            )
        else:
            dates = self.bermudan_dates(self.maturity)
        return dates[: max(len(dates.times) - 1, 1)]

    def exercise_timeline(self, times: Floats) -> Timeline:
        return Timeline(times, last_maturity=self.maturity)

    def exercise_values(self, underlying: Node) -> Node:
        return self._exercised(underlying)

    def exercise_today(self, paths: Rates) -> Node:
        maturities, amounts = self.payer_bonds(0.0)
        return self._exercised(amounts @ paths.discount_factors(maturities))

    def exercise_state(self, paths: Rates, times: Floats) -> list[Node]:
        """The regressors of the exercise rule: the payer swap's value and, under a model with
        several factors, the bond to the next floating payment."""
        state = [stack([self._payer_value(paths, time) for time in times.tolist()])]
        if paths.has_one_state:
            return state
        ends = self.floating_periods.ends
        following = ends[np.minimum(np.searchsorted(ends, times + SAME_TIME), len(ends) - 1)]
        return [*state, paths.bonds(times, following)]

    def martingales(self, paths: Rates, times: Floats, pick: DateSelector) -> list[Martingale]:
        ends = np.full(len(times), self.maturity)
        last_bond = pick(paths.deflators(times) * paths.bonds(times, ends))
        return [Martingale(last_bond, paths.discount_factors(ends[:1])[0])]
