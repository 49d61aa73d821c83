"""Trades that are sums of bonds and rolling deposits, valued together on shared dates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mcrisk.graph import Node, concatenate, constant, sparse_product, sum_by
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.rates import RatePaths
from mcrisk.simulation.timeline import Timeline, dates_within

_KNOTS = 20
_POINTS = chebpts1(_KNOTS)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_POINTS, _KNOTS - 1))
_SLOWEST_REVERSION = 0.05
_CHECKED_TIMES, _CHECKED_POINTS = 16, np.linspace(-1.0, 1.0, 2 * _KNOTS)
_TO_CHECKED = chebvander(_CHECKED_POINTS, _KNOTS - 1) @ _TO_COEFFICIENTS
_MAX_ERROR = 1e-6


@dataclass(frozen=True)
class LinearFlows:
    """Known amounts, and a principal that earns each period's rate and is then lent again."""

    times: Floats
    amounts: Floats
    starts: Floats = field(default_factory=lambda: np.empty(0))
    ends: Floats = field(default_factory=lambda: np.empty(0))
    principal: float = 0.0


class LinearPortfolio:
    """The cost of a path grows with the distinct dates, not with the trades."""

    def __init__(self, trades: Sequence[LinearFlows], times: Floats) -> None:
        self._times = times
        numbers = np.arange(len(trades))
        self._amounts = np.concatenate([trade.amounts for trade in trades])
        self._payers = np.repeat(numbers, [len(trade.times) for trade in trades])
        self._dates, self._date_of = _shared(np.concatenate([trade.times for trade in trades]))

        starts = np.concatenate([trade.starts for trade in trades])
        ends = np.concatenate([trade.ends for trade in trades])
        lenders = np.repeat(numbers, [len(trade.starts) for trade in trades])
        seen = np.searchsorted(times, starts - SAME_TIME) < np.searchsorted(times, ends - SAME_TIME)
        self._lenders = lenders[seen]
        self._principals = np.array([trade.principal for trade in trades])[self._lenders]
        periods, self._period_of = _shared(starts[seen] + 1j * ends[seen])
        self._starts, self._ends = periods.real, periods.imag

    @property
    def timeline(self) -> Timeline:
        """Only the rates that are running at one of the times need to fix."""
        return Timeline(self._starts, last_maturity=float(self._dates.max(initial=0.0)))

    def paid_today(self, quantities: Floats) -> float:
        today = self._dates[self._date_of] <= SAME_TIME
        return float(self._amounts[today] @ quantities[self._payers[today]])

    def values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        """`[time]`, after each time's payments."""
        return self._bond_values(paths, quantities) + self._deposit_values(paths, quantities)

    def _bond_values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        count, dates = len(self._times), self._dates
        amounts = sparse_product(self._amounts, self._date_of, self._payers, quantities, len(dates))
        if self._knots_serve(paths):
            seen_at, maturities, held = self._on_knots(paths, amounts)
        else:
            seen_at, flows = dates_within(self._times, np.zeros(len(dates)), dates)
            maturities, held = dates[flows], amounts[flows]
        if not len(seen_at):
            return constant(np.zeros(count))
        return sum_by(seen_at, paths.bonds(self._times[seen_at], maturities), count, held)

    def _knots_serve(self, paths: RatePaths[Any]) -> bool:
        """Whether they are fewer than the dates, and keep each bond even in an extreme state."""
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

    def _on_knots(self, paths: RatePaths[Any], amounts: Node) -> tuple[Integers, Floats, Node]:
        """For each time, a few bonds that are worth the same as the flows after it.

        With one state, a bond over its forward price is a smooth function of the maturity. So,
        going back in time, the new flows and the last knots are mapped onto the next knots.
        """
        scale = _time_scale(paths)
        worth = amounts * paths.discount_factors(self._dates)
        maturities, held, stop = np.empty(0), constant([]), len(self._dates)
        found: list[tuple[Integers, Floats, Node]] = []
        for number, time in reversed(list(enumerate(self._times.tolist()))):
            first = int(np.searchsorted(self._dates, time + SAME_TIME, side="right"))
            if first < stop:
                maturities = np.append(self._dates[first:stop], maturities)
                held, stop = concatenate([worth[first:stop], held]), first
            if len(maturities) > _KNOTS:
                knots, weights = _interpolation(np.log(maturities - time + scale))
                maturities, held = np.exp(knots) + time - scale, weights @ held
            found.append((np.full(len(maturities), number), maturities, held))
        seen_at, dates, values = zip(*found, strict=True)
        maturities = np.concatenate(dates)
        held = concatenate(values) / paths.discount_factors(maturities)
        return np.concatenate(seen_at), maturities, held

    def _deposit_values(self, paths: RatePaths[Any], quantities: Node) -> Node:
        count, starts, ends = len(self._times), self._starts, self._ends
        if not len(starts):
            return constant(np.zeros(count))
        principals = sparse_product(
            self._principals, self._period_of, self._lenders, quantities, len(starts)
        )
        seen_at, running = dates_within(self._times, starts, ends)
        grown = (
            paths.bonds(self._times[seen_at], ends[running]) / paths.bonds(starts, ends)[running]
        )
        return sum_by(seen_at, grown, count, principals[running])


def _time_scale(paths: RatePaths[Any]) -> float:
    """The knots are spread in the log of a bond's term plus this."""
    return 1.0 / max(paths.model.reversion_speed, _SLOWEST_REVERSION)


def _shared(values: Any) -> tuple[Any, Integers]:
    """The distinct values in order, however they were rounded, and where each one went."""
    digits = 1 - round(math.log10(SAME_TIME))
    _, first, places = np.unique(values.round(digits), return_index=True, return_inverse=True)
    return values[first], places


def _interpolation(points: Floats) -> tuple[Floats, Floats]:
    """Chebyshev knots over the points' range, and each `[knot, point]`'s Lagrange weight."""
    centre, half = 0.5 * (points[-1] + points[0]), 0.5 * (points[-1] - points[0])
    weights = chebvander((points - centre) / half, _KNOTS - 1) @ _TO_COEFFICIENTS
    return centre + half * _POINTS, np.ascontiguousarray(weights.T)
