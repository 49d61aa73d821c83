"""Upper bounds from a rule's own value process, by nested simulation.

On each outer path, inner paths estimate the value of waiting. Each dual is written as the rule's
value plus a gap, which is never negative and is 0 for the best rule.
"""

import numpy as np

from mcrisk.graph import broadcast, constant, exceeds, maximum, path_input
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.executor import require_finite
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream
from mcrisk.valuation.exercise.branching import Branching
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import ExerciseProblem

_INNER_PATHS = 1024
_OUTER_PATHS = {"additive_dual": 2000, "multiplicative_dual": 20_000}
_DEFAULT_SECONDS = {"additive_dual": 15.0, "multiplicative_dual": 45.0}
_SHARE_OF_DATES = 0.5  # that need inner paths, for the cost model


def additive_gap(values: Floats, waiting: Floats, exercises: Floats) -> float:
    """Andersen and Broadie (2004): the largest excess of the payoff over the rule's martingale."""
    cashed = np.where(exercises, values - waiting, 0.0)
    excess = np.where(exercises, 0.0, values - waiting) - (np.cumsum(cashed) - cashed)
    return float(excess.max())


def multiplicative_gap(values: Floats, waiting: Floats, exercises: Floats) -> float:
    """Jamshidian (2007): the largest payoff·B(end)/B(date), for the rule's positive martingale B.

    B moves with the rule's value, and is set back by value/waiting on each date of exercise. Where
    waiting is worth nothing, B stops.
    """
    terms, to_end = np.empty(len(values)), values[-1]
    terms[-1] = to_end
    for date in range(len(values) - 2, -1, -1):
        terms[date] = values[date] * (to_end / waiting[date] if waiting[date] > 0 else 1.0)
        to_end = terms[date] if exercises[date] else to_end
    return float(terms.max() - to_end)


class Dual:
    def __init__(
        self, option: ExerciseProblem, rule: ExerciseRule | None, options: EarlyExercise
    ) -> None:
        self._dates, self._multiplier = len(option.times), option.product.multiplier
        self._is_additive = options.upper_bound == "additive_dual"
        self._values = broadcast(option.payoffs * option.deflators, (self._dates,))
        advantage = option.in_region(rule)
        self._exercises = exceeds(option.payoffs, 0.0) * exceeds(advantage, 0.0)
        self._floor = constant(np.zeros(self._dates))
        for martingale in option.martingales():
            self._floor = (
                maximum(self._floor, martingale.value) if martingale.is_floor else self._floor
            )
        self._outer = Branching(
            option.paths, option.times, [self._values, self._exercises, self._floor]
        )

        self._start = path_input()
        stop = option.stopping_dates(rule, self._start + 1.0)
        self._waiting = option.stopped(stop)
        # A ratio needs a positive estimate, which controls would not always leave.
        slopes = rule.slopes if rule and self._is_additive else []
        for slope, then, now in zip(
            slopes, option.martingales(stop), option.martingales(self._start), strict=False
        ):
            self._waiting -= slope * (then.value - now.value)
        self._inner = Branching(option.paths, option.times, [self._waiting])

        pairs = -(-(options.inner_paths or _INNER_PATHS) // 2)
        self._rounds = -(-2 * pairs // min(self._inner.workload.widest, 4096))
        self._pairs = -(-pairs // self._rounds)
        inner_seconds = 1e-9 * self._inner.workload.nanoseconds * 2 * pairs
        self.outer_path_seconds = _SHARE_OF_DATES * self._dates * inner_seconds
        affordable = int(_DEFAULT_SECONDS[options.upper_bound] / self.outer_path_seconds)
        self.outer_paths = options.outer_paths or min(
            max(affordable, 128), _OUTER_PATHS[options.upper_bound]
        )

    def gaps(self, key: Key, paths: int) -> Moments:
        stream, start = Stream(key), np.empty(2 * self._pairs)
        outer, inner = (
            self._outer.workspace(paths),
            self._inner.workspace(len(start), {self._start: start}),
        )
        stream.fill_normals(outer.normals)
        outer.tile.run()
        values, exercises, floors = (
            np.broadcast_to(outer.tile[node], (self._dates, paths)).T.copy()
            for node in (self._values, self._exercises, self._floor)
        )
        exercises[:, -1] = 1.0
        gaps = np.empty(paths)
        for path in range(paths):
            # A date on which the payoff is under a known floor of waiting cannot be the best one.
            needed = (exercises[path] > 0) | (values[path] > floors[path])
            waiting = np.where(needed, 0.0, np.inf)
            for date in np.flatnonzero(needed[:-1]).tolist():
                start.fill(date)
                shared = self._inner.settled_by(date)
                inner.normals[shared] = outer.normals[shared, path, None]
                fresh = np.flatnonzero(~shared)
                for _ in range(self._rounds):
                    draws = stream.normals(len(fresh), self._pairs)
                    inner.normals[fresh, : self._pairs], inner.normals[fresh, self._pairs :] = (
                        draws,
                        -draws,
                    )
                    inner.tile.run()
                    waiting[date] += inner.tile[self._waiting].mean() / self._rounds
            gap = additive_gap if self._is_additive else multiplicative_gap
            gaps[path] = gap(values[path], waiting, exercises[path])
        require_finite(gaps)
        return Moments.of(self._multiplier * gaps[None])
