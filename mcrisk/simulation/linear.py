"""Trades that are sums of bonds and rolling deposits, valued together on shared dates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcrisk.graph import Node, concatenate, constant, gather, sparse_product
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.chebyshev import chebyshev_knots, lagrange_weights
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.rates import RatePaths
from mcrisk.simulation.timeline import Timeline, dates_within

_KNOTS = 20  # Chebyshev points; enough at usual volatilities, which is checked before each use
_POINTS = chebyshev_knots(_KNOTS)
_SLOWEST_REVERSION = 0.05  # per year; with a slower one the knots are as good as evenly spaced
_MAX_ERROR = 1e-6  # of an interpolated bond; it is checked at these many times, and these points
_CHECKED_TIMES, _CHECKED_POINTS = 16, np.linspace(-1.0, 1.0, 2 * _KNOTS)
_TO_CHECKED = lagrange_weights(_CHECKED_POINTS, _KNOTS)


@dataclass(frozen=True)
class LinearFlows:
    """A trade as known `amounts` paid at `times`, plus a floating-rate deposit: a `principal` that
    earns the simple rate of each period from `starts` to `ends`."""

    times: Floats
    amounts: Floats
    starts: Floats = field(default_factory=lambda: np.empty(0))
    ends: Floats = field(default_factory=lambda: np.empty(0))
    principal: float = 0.0


class LinearPortfolio:
    """Many linear trades, valued together at some future times.

    Their cash flows are netted by date, so the cost of a path grows with the distinct dates and not
    with the trades.
    """

    def __init__(self, trades: Sequence[LinearFlows], times: Floats) -> None:
        self._times = times
        numbers = np.arange(len(trades))
        self._amounts = np.concatenate([trade.amounts for trade in trades])
        self._flow_trades = np.repeat(numbers, [len(trade.times) for trade in trades])
        self._dates, self._date_of = _distinct(np.concatenate([trade.times for trade in trades]))

        starts = np.concatenate([trade.starts for trade in trades])
        ends = np.concatenate([trade.ends for trade in trades])
        period_trades = np.repeat(numbers, [len(trade.starts) for trade in trades])
        is_observed = np.searchsorted(times, starts - SAME_TIME) < np.searchsorted(
            times, ends - SAME_TIME
        )
        self._period_trades = period_trades[is_observed]
        self._principals = np.array([trade.principal for trade in trades])[self._period_trades]
        periods, self._period_of = _distinct(starts[is_observed] + 1j * ends[is_observed])
        self._starts, self._ends = periods.real, periods.imag

    @property
    def timeline(self) -> Timeline:
        """The dates to observe: the start of each period that is running at one of the times."""
        return Timeline(self._starts, last_maturity=float(self._dates.max(initial=0.0)))

    def paid_today(self, quantities: Floats) -> float:
        """The sum of the amounts that are due today, for these quantities of the trades."""
        today = self._dates[self._date_of] <= SAME_TIME
        return float(self._amounts[today] @ quantities[self._flow_trades[today]])

    def values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        """`[time]`: the portfolio's value, after each time's payments."""
        return self._bond_values(paths, quantities) + self._deposit_values(paths, quantities)

    def _bond_values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        """`[time]`: the value of the known amounts that are still to be paid."""
        count, dates = len(self._times), self._dates
        amounts = sparse_product(
            self._amounts, self._date_of, self._flow_trades, quantities, len(dates)
        )
        if self._can_interpolate(paths):
            time_numbers, maturities, holdings = self._mapped_to_knots(paths, amounts)
        else:
            time_numbers, flows = dates_within(self._times, np.zeros(len(dates)), dates)
            maturities, holdings = dates[flows], gather(amounts, flows)
        if not len(time_numbers):
            return constant(np.zeros(count))
        return paths.bond_sums(self._times, time_numbers, maturities, holdings)

    def _can_interpolate(self, paths: RatePaths[Any]) -> bool:
        """Whether bonds at a few knots can stand for all the dates: there are more dates than
        knots, and the interpolation is accurate even at extreme rates."""
        if len(self._dates) <= _KNOTS:
            return False
        times = self._times[self._times < self._dates[-_KNOTS - 1]]
        times, scale = times[:: -1 - len(times) // _CHECKED_TIMES, None], _time_scale(paths)
        shares = 0.5 + 0.5 * np.append(_POINTS, _CHECKED_POINTS)
        ends = times + scale * np.expm1(shares * np.log1p((self._dates[-1] - times) / scale))
        with np.errstate(all="ignore"):
            bonds = paths.extreme_bonds(np.repeat(times, len(shares)), ends.ravel())
            if bonds is None:
                return False
            bonds = bonds.reshape(len(bonds), *ends.shape)
            today = paths.discount_factors(ends.ravel()).value.reshape(ends.shape)
            found = (bonds / today)[..., :_KNOTS] @ _TO_CHECKED.T * today[:, _KNOTS:]
            exact = bonds[..., _KNOTS:]
            return bool((np.abs(found - exact) <= _MAX_ERROR * np.maximum(exact, 1.0)).all())

    def _mapped_to_knots(
        self, paths: RatePaths[Any], amounts: Node
    ) -> tuple[Integers, Floats, Node]:
        """For each time, a few bonds that are worth the same as the flows after it: each bond's
        time (by number), its maturity and the amount held.

        Under a one-factor model, a bond over its forward price is a smooth function of the
        maturity. So, going back in time, the new flows and the last knots are mapped onto the next
        knots.
        """
        scale = _time_scale(paths)
        present_values = amounts * paths.discount_factors(self._dates)
        maturities, holdings, stop = np.empty(0), constant([]), len(self._dates)
        found: list[tuple[Integers, Floats, Node]] = []
        for number, time in reversed(list(enumerate(self._times.tolist()))):
            first = int(np.searchsorted(self._dates, time + SAME_TIME, side="right"))
            if first < stop:
                maturities = np.append(self._dates[first:stop], maturities)
                holdings, stop = concatenate([present_values[first:stop], holdings]), first
            if len(maturities) > _KNOTS:
                knots, weights = _interpolation(np.log(maturities - time + scale))
                maturities, holdings = np.exp(knots) + time - scale, weights @ holdings
            found.append((np.full(len(maturities), number), maturities, holdings))
        time_numbers, dates, values = zip(*found, strict=True)
        maturities = np.concatenate(dates)
        holdings = concatenate(values) / paths.discount_factors(maturities)
        return np.concatenate(time_numbers), maturities, holdings

    def _deposit_values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        """`[time]`: the value of the deposits, each with the interest fixed for its period."""
        count, starts, ends = len(self._times), self._starts, self._ends
        if not len(starts):
            return constant(np.zeros(count))
        principals = sparse_product(
            self._principals, self._period_of, self._period_trades, quantities, len(starts)
        )
        time_numbers, running = dates_within(self._times, starts, ends)
        held = gather(principals, running)
        return paths.deposit_sums(self._times, time_numbers, starts[running], ends[running], held)


def _time_scale(paths: RatePaths[Any]) -> float:
    """The knots are spread in the log of a bond's term plus this."""
    return 1.0 / max(paths.model.reversion_speed, _SLOWEST_REVERSION)


def _distinct(values: Any) -> tuple[Any, Integers]:
    """The distinct values in order, however they were rounded, and where each one went."""
    digits = 1 - round(math.log10(SAME_TIME))
    _, first, places = np.unique(values.round(digits), return_index=True, return_inverse=True)
    return values[first], places


def _interpolation(points: Floats) -> tuple[Floats, Floats]:
    """Chebyshev knots over the points' range, and each `[knot, point]`'s Lagrange weight."""
    centre, half = 0.5 * (points[-1] + points[0]), 0.5 * (points[-1] - points[0])
    weights = lagrange_weights((points - centre) / half, _KNOTS)
    return centre + half * _POINTS, np.ascontiguousarray(weights.T)
