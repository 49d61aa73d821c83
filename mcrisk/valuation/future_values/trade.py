"""One trade seen from future dates: what its path has settled, and what is still open."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from mcrisk.graph import Node, concatenate, constant, exceeds, running_total, stop_gradient, sum_by
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.exercisable import DateSelector, Exercisable
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.timeline import dates_within
from mcrisk.valuation.exercise.stopping import ExerciseProblem, at_date
from mcrisk.valuation.pricer import EarlyExercisePosition, add_up


@dataclass(frozen=True)
class TradeValues:
    """One unit of a trade on future dates, in each date's own money and after its payments."""

    settled: Node
    """`[date]`: coupons that have fixed, and whatever exercise has delivered."""
    open_times: Floats
    """The first of the dates: those on which some amount is still to be fixed."""
    last_fixing: float
    """When the last amount is fixed."""
    asset: int
    """The asset that moves the value most; 0 under a rate model."""
    realised: Node
    """`[open date]`: what those amounts turn out to be worth on this path."""
    formula: Callable[[], Node | None]
    """The expectation of that, if it has a closed form."""
    state: Callable[[], PathState]
    """What that expectation depends on, for a regression."""
    present_value: Node
    """Everything that the path pays, discounted to today."""
    alive: Node | None = None
    """`[open date]`: 0 once the option has been exercised."""

    def on_all_dates(self, open_values: Node) -> Node:
        """`[date]`: the whole value, given that of the open amounts on the open dates."""
        return (
            concatenate([open_values, np.zeros(len(self.settled) - len(open_values))])
            + self.settled
        )


def cash_flow_values(product: Product[Any], paths: Paths[Any], times: Floats) -> TradeValues:
    """A product with no early exercise, seen from each of the times."""
    legs = product.cash_flows(paths)
    last_fixing = max(float(_fixings(leg).max(initial=0.0)) for leg in legs)
    open_times = times[times < last_fixing - SAME_TIME]
    settled = add_up([_fixed_but_unpaid(leg, paths, times) for leg in legs])
    if isinstance(product, Exercisable):
        expiry = np.array([last_fixing])
        settled += _delivered(product, paths, times, expiry, lambda rows: rows[0])
    return TradeValues(
        settled,
        open_times,
        last_fixing,
        getattr(product, "asset", 0),
        _still_to_fix(legs, paths, open_times),
        partial(product.future_values, paths, open_times),
        cache(partial(product.path_state, paths, open_times)),
        add_up([paths.present_value(leg) for leg in legs]),
    )


def early_exercise_values(
    position: EarlyExercisePosition, paths: Paths[Any], times: Floats
) -> TradeValues:
    """A Bermudan or American position under its exercise rule, seen from each of the times."""
    product, dates = position.product, position.dates.times
    option = ExerciseProblem(product, paths, dates)
    stops = option.stopping_dates(position.rules[0] if position.rules else None)
    pick = partial(at_date, stops)
    open_times = times[times < dates[-1] - SAME_TIME]
    alive = stop_gradient(exceeds(pick(constant(dates)), open_times + SAME_TIME))
    paid = option.stopped(stops) * product.multiplier
    return TradeValues(
        _delivered(product, paths, times, dates, pick),
        open_times,
        float(dates[-1]),
        product.driving_asset,
        alive * paid / paths.deflators(open_times),
        lambda: None,
        cache(lambda: PathState(product.exercise_state(paths, open_times))),
        paid,
        alive,
    )


def _fixings(leg: CashFlows) -> Floats:
    return leg.times if leg.fixings is None else leg.fixings


def _fixed_but_unpaid(leg: CashFlows, paths: Paths[Any], times: Floats) -> Node:
    """`[time]`: the value of a leg's amounts that have fixed by each time and are paid after it."""
    seen_at, flows = dates_within(times, _fixings(leg), leg.times)
    if not len(flows):
        return constant(np.zeros(len(times)))
    values = leg.amounts[flows] * paths.bonds(times[seen_at], leg.times[flows])
    return sum_by(seen_at, values, len(times))


def _still_to_fix(legs: list[CashFlows], paths: Paths[Any], times: Floats) -> Node:
    """`[time]`: the amounts that fix after each time, discounted to it along the path."""
    by_period = []
    for leg in legs:
        last_open = np.searchsorted(times, _fixings(leg) - SAME_TIME) - 1
        flows = np.flatnonzero(last_open >= 0)
        values = (paths.payment_deflators(leg) * leg.amounts)[flows]
        by_period.append(sum_by(last_open[flows], values, len(times)))
    return running_total(add_up(by_period)[::-1])[::-1] / paths.deflators(times)


def _delivered(
    product: Exercisable, paths: Paths[Any], times: Floats, dates: Floats, pick: DateSelector
) -> Node:
    """`[time]`: the value of what exercise has delivered, such as a swap; 0 before exercise."""
    values = product.delivered_values(paths, times, dates, pick)
    if values is None:
        return constant(np.zeros(len(times)))
    return values * stop_gradient(exceeds(times + SAME_TIME, pick(constant(dates))))
