"""One trade seen from future dates: what its path has settled, and what is still open."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mcrisk.exercise.stopping import Option, at_date
from mcrisk.graph import Node, concatenate, constant, exceeds, running_total, sum_by
from mcrisk.market.base import CashFlows, Market, PathState, Product
from mcrisk.market.exercisable import Exercisable, Pick
from mcrisk.market.timeline import dates_within
from mcrisk.numerics.arrays import Floats
from mcrisk.pricing.book import HeldOption, add_up
from mcrisk.schema.fields import SAME_TIME


@dataclass(frozen=True)
class Prospects:
    """Per unit of the product, in each date's own money and after that date's payments."""

    settled: Node
    """`[date]`: coupons that have fixed, and whatever exercise has delivered."""
    open_times: Floats
    """The first of the dates: those on which some amount is still to be fixed."""
    realised: Node
    """`[open date]`: what those amounts turn out to be worth on this path."""
    formula: Callable[[], Node | None]
    """The expectation of that, if it has a closed form."""
    state: Callable[[], PathState]
    present_value: Node
    alive: Node | None = None
    """`[open date]`: 0 once the option has been exercised."""

    def on_all_dates(self, open_values: Node) -> Node:
        return (
            concatenate([open_values, np.zeros(len(self.settled) - len(open_values))])
            + self.settled
        )


def flow_prospects(product: Product[Any], market: Market[Any], times: Floats) -> Prospects:
    legs = product.cash_flows(market)
    last_fixing = max(float(_fixings(leg).max(initial=0.0)) for leg in legs)
    open_times = times[times < last_fixing - SAME_TIME]
    settled = add_up([_running(leg, market, times) for leg in legs])
    if isinstance(product, Exercisable):
        expiry = np.array([last_fixing])
        settled += _delivered(product, market, times, expiry, lambda rows: rows[0])
    return Prospects(
        settled,
        open_times,
        _remaining(legs, market, open_times),
        partial(product.future_values, market, open_times),
        partial(product.path_state, market, open_times),
        add_up([market.present_value(leg) for leg in legs]),
    )


def option_prospects(held: HeldOption, market: Market[Any], times: Floats) -> Prospects:
    product, dates = held.product, held.dates.times
    option = Option(product, market, dates)
    stops = option.stopping_dates(held.rules[0] if held.rules else None)
    pick = partial(at_date, stops)
    open_times = times[times < dates[-1] - SAME_TIME]
    alive = exceeds(pick(constant(dates)), open_times + SAME_TIME)
    paid = option.stopped(stops) * product.multiplier
    return Prospects(
        _delivered(product, market, times, dates, pick),
        open_times,
        alive * paid / market.deflators(open_times),
        lambda: None,
        lambda: PathState(product.exercise_state(market, open_times)),
        paid,
        alive,
    )


def _fixings(leg: CashFlows) -> Floats:
    return leg.times if leg.fixings is None else leg.fixings


def _running(leg: CashFlows, market: Market[Any], times: Floats) -> Node:
    seen_at, flows = dates_within(times, _fixings(leg), leg.times)
    if not len(flows):
        return constant(np.zeros(len(times)))
    values = leg.amounts[flows] * market.bonds(times[seen_at], leg.times[flows])
    return sum_by(seen_at, values, len(times))


def _remaining(legs: list[CashFlows], market: Market[Any], times: Floats) -> Node:
    by_period = []
    for leg in legs:
        last_open = np.searchsorted(times, _fixings(leg) - SAME_TIME) - 1
        flows = np.flatnonzero(last_open >= 0)
        values = (market.deflators(leg.times) * leg.amounts)[flows]
        by_period.append(sum_by(last_open[flows], values, len(times)))
    return running_total(add_up(by_period)[::-1])[::-1] / market.deflators(times)


def _delivered(
    product: Exercisable, market: Market[Any], times: Floats, dates: Floats, pick: Pick
) -> Node:
    values = product.delivered_values(market, times, dates, pick)
    if values is None:
        return constant(np.zeros(len(times)))
    return values * exceeds(times + SAME_TIME, pick(constant(dates)))
