"""Dual upper bounds on an option with early exercise, by nested simulation.

On each outer path, inner paths estimate the value of waiting. Each dual is written as the rule's
value plus a gap, which is never negative and is 0 for the best rule.
"""

import math
from functools import reduce

import numpy as np

from mcrisk.graph import broadcast, constant, exceeds, maximum, path_input
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.executor import Workspace, require_finite
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream
from mcrisk.valuation.exercise.branching import Branching
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import ExerciseProblem

_INNER_PATHS = 1024
"""Their noise biases the bound upward, by an amount that falls as one over their number."""
_MAX_INNER_TILE = 4096
"""Inner paths that are simulated at one time, which bounds the memory."""
_OUTER_PATHS = {"additive_dual": 2000, "multiplicative_dual": 20_000}
"""The multiplicative gap is the noisier."""
_DEFAULT_SECONDS = {"additive_dual": 15.0, "multiplicative_dual": 45.0}
"""By default the outer paths are cut to about this much work, but not below `_MIN_OUTER_PATHS`."""
_MIN_OUTER_PATHS = 128
_SHARE_OF_DATES = 0.5
"""For the cost model: the share of an outer path's dates that need inner paths."""


def additive_gap(payoffs: Floats, waiting: Floats, exercises: Floats) -> float:
    """One path's duality gap, max(payoff − M), as in Andersen and Broadie (2004).

    M is the martingale of the rule's value: that value, plus payoff − waiting from each earlier
    date of exercise. The arguments are by date and discounted: the payoff, the value of waiting,
    and 1 where the rule exercises.
    """
    gains = np.where(exercises, payoffs - waiting, 0.0)
    excess = np.where(exercises, 0.0, payoffs - waiting) - (np.cumsum(gains) - gains)
    return float(excess.max())


def multiplicative_gap(payoffs: Floats, waiting: Floats, exercises: Floats) -> float:
    """One path's gap, max(payoff·B(end)/B(date)) less that at the rule's date (Jamshidian, 2007).

    B is a positive martingale: the rule's value, times payoff/waiting from each earlier date of
    exercise. Where waiting is worth nothing, B stops. The arguments are those of `additive_gap`.
    """
    terms, at_exercise = np.empty(len(payoffs)), payoffs[-1]
    terms[-1] = at_exercise
    for date in range(len(payoffs) - 2, -1, -1):
        terms[date] = payoffs[date] * (at_exercise / waiting[date] if waiting[date] > 0 else 1.0)
        at_exercise = terms[date] if exercises[date] else at_exercise
    return float(terms.max() - at_exercise)


class Dual:
    """The nested simulation that measures how far an upper bound is above a rule's value."""

    def __init__(
        self, option: ExerciseProblem, rule: ExerciseRule | None, options: EarlyExercise
    ) -> None:
        """With no rule, as when a request is checked, only the sizes and costs mean anything."""
        self._dates, self._multiplier = len(option.times), option.product.multiplier
        self._is_additive = options.upper_bound == "additive_dual"
        self._payoffs = broadcast(option.payoffs * option.deflators, (self._dates,))
        self._exercises = exceeds(option.payoffs, 0.0) * exceeds(option.in_region(rule), 0.0)
        floors = [martingale.value for martingale in option.martingales() if martingale.is_floor]
        self._floor = reduce(maximum, floors, constant(np.zeros(self._dates)))
        self._outer = Branching(
            option.paths, option.times, [self._payoffs, self._exercises, self._floor]
        )

        self._branch_date = path_input()
        stop = option.stopping_dates(rule, self._branch_date + 1.0)
        self._waiting = option.stopped(stop)
        # A ratio needs a positive estimate, which control variates would not always leave.
        slopes = rule.slopes if rule and self._is_additive else []
        for slope, then, now in zip(
            slopes, option.martingales(stop), option.martingales(self._branch_date), strict=False
        ):
            self._waiting -= slope * (then.value - now.value)
        self._inner = Branching(option.paths, option.times, [self._waiting])

        pairs = math.ceil((options.inner_paths or _INNER_PATHS) / 2)
        self._tiles = math.ceil(2 * pairs / min(self._inner.workload.widest, _MAX_INNER_TILE))
        self._pairs = math.ceil(pairs / self._tiles)
        inner_seconds = 1e-9 * self._inner.workload.nanoseconds * 2 * pairs
        self.outer_path_seconds = _SHARE_OF_DATES * self._dates * inner_seconds
        affordable = int(_DEFAULT_SECONDS[options.upper_bound] / self.outer_path_seconds)
        self.outer_paths = options.outer_paths or min(
            max(affordable, _MIN_OUTER_PATHS), _OUTER_PATHS[options.upper_bound]
        )

    def gaps(self, key: Key, paths: int) -> Moments:
        """The moments of the duality gap over this many new outer paths, in money."""
        stream, branch_date = Stream(key), np.empty(2 * self._pairs)
        outer = self._outer.workspace(paths)
        inner = self._inner.workspace(len(branch_date), {self._branch_date: branch_date})
        stream.fill_normals(outer.normals)
        outer.tile.run()
        payoffs, exercises, floors = (
            np.broadcast_to(outer.tile[node], (self._dates, paths)).T.copy()
            for node in (self._payoffs, self._exercises, self._floor)
        )
        exercises[:, -1] = 1.0
        gap, gaps = additive_gap if self._is_additive else multiplicative_gap, np.empty(paths)
        for path in range(paths):
            # A date on which the payoff is under a known floor of waiting cannot be the best one.
            needed = (exercises[path] > 0) | (payoffs[path] > floors[path])
            waiting = np.where(needed, 0.0, np.inf)
            for date in np.flatnonzero(needed[:-1]).tolist():
                branch_date.fill(date)
                waiting[date] = self._value_of_waiting(inner, outer.normals[:, path], date, stream)
            gaps[path] = gap(payoffs[path], waiting, exercises[path])
        require_finite(gaps)
        return Moments.of(self._multiplier * gaps[None])

    def _value_of_waiting(
        self, inner: Workspace, outer_normals: Floats, date: int, stream: Stream
    ) -> float:
        """The mean over antithetic inner paths that leave an outer path on this date."""
        shared = self._inner.drawn_by(date)
        inner.normals[shared] = outer_normals[shared, None]
        fresh, total = np.flatnonzero(~shared), 0.0
        for _ in range(self._tiles):
            draws = stream.normals(len(fresh), self._pairs)
            inner.normals[fresh, : self._pairs] = draws
            inner.normals[fresh, self._pairs :] = -draws
            inner.tile.run()
            total += float(inner.tile[self._waiting].mean())
        return total / self._tiles
