"""The dates on which American exercise is simulated.

A grid of dates loses about Δt/12 of the carry that exercise earns (for a put, the interest on the
strike less the dividends forgone), so two grids extrapolate to continuous exercise. That holds
only where a step is short beside the time that the underlying takes to reach the exercise boundary.
The dates therefore start dense when the boundary may be near, and widen geometrically.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.exercisable import ExerciseDates
from mcrisk.simulation.timeline import distinct_times

_EVEN_DATES = 50
"""With this many even steps, extrapolation leaves about 0.01% of an ordinary put's value."""
_MAX_EVEN_DATES = 384
"""Bounds the cost of a path."""
_USUAL_CARRY = 0.25
"""The rate times the maturity up to which `_EVEN_DATES` are enough."""
_SWAP_CARRY = 0.05
"""The rate by which a swaption's dates are counted."""
_GROWTH = 0.125
"""Near the boundary, each step is this much longer than the one before. Extrapolation then leaves
at most about 0.25% of a value that lies wholly in the boundary's layer."""
_NEAREST_BOUNDARY = 0.02
"""The shortest distance to the boundary that is resolved, as a share of that from the strike."""
_FIRST_ARRIVALS = 0.25
"""Paths start to reach a boundary that is d deviations away at this share of d² of the term."""
_MOMENT = 1e-7
"""Three seconds: how long before a dividend a call is exercised, and the shortest step."""


@dataclass(frozen=True)
class ExerciseScales:
    """Rough sizes that say how soon, and how sharply, an American option meets its boundary.

    Distances are in standard deviations of the underlying at the maturity.
    """

    moneyness: float
    """How far the option is in the money today."""
    drift: float
    """How far the forward moves out of the money by the maturity; negative if it moves in."""
    carry: float
    """The largest of the interest rate and the yields, times the term."""

    @property
    def distance_to_boundary(self) -> float:
        """A low estimate.

        With no drift the boundary is a deviation or more beyond the strike. Under a strong one it
        is where a perpetual option's is: σ²/2μ, which is 1/(2·drift) deviations.
        """
        from_strike = 1.0 / (1.0 + 2.0 * max(self.drift, 0.0))
        return max(from_strike - self.moneyness, _NEAREST_BOUNDARY * from_strike)

    @property
    def even_dates(self) -> float:
        """More where waiting costs more, or where the drift carries paths across the boundary."""
        need = max(1.0, self.carry / _USUAL_CARRY, -self.drift)
        return _EVEN_DATES * math.sqrt(need)


@dataclass(frozen=True)
class _Spacing:
    """Steps of min(`longest`, `growth`·(t + `offset`)), t being the time since the first date."""

    longest: float
    growth: float
    offset: float

    @property
    def _even_from(self) -> float:
        return max(self.longest / self.growth - self.offset, 0.0)

    def steps_until(self, time: float) -> float:
        graded = min(time, self._even_from)
        return math.log1p(graded / self.offset) / self.growth + (time - graded) / self.longest

    def times_after(self, steps: Floats) -> Floats:
        """The inverse of `steps_until`."""
        graded = np.minimum(steps, self.steps_until(self._even_from))
        return self.offset * np.expm1(self.growth * graded) + (steps - graded) * self.longest


def american_dates(
    start: float,
    end: float,
    scales: ExerciseScales,
    dividend_times: Sequence[float] = (),
    refinement: float = 1.0,
) -> ExerciseDates:
    """A fine grid from `start` to `end`, and a coarse one of every second date.

    Both hold each dividend's date, on which a put may be exercised, and the moment before it, when
    a call may be. `refinement` multiplies the number of dates.
    """
    term, growth = end - start, _GROWTH / refinement
    if term <= _MOMENT:
        return ExerciseDates(distinct_times([start, end])[int(start > SAME_TIME) :])
    first_arrivals = _FIRST_ARRIVALS * min(scales.distance_to_boundary, 1e3) ** 2 * term
    spacing = _Spacing(
        term / min(refinement * scales.even_dates, _MAX_EVEN_DATES),
        growth,
        max(first_arrivals, _MOMENT / growth),
    )
    dividends = sorted(time for time in dividend_times if start < time <= end + SAME_TIME)
    ends = [start, *(time for time in dividends if time < end - SAME_TIME), end]
    fine = [np.array([start])]
    for left, right in itertools.pairwise(ends):
        first, last = spacing.steps_until(left - start), spacing.steps_until(right - start)
        pairs = max(math.ceil(0.5 * (last - first) - 1e-9), 1)
        inner = start + spacing.times_after(np.linspace(first, last, 2 * pairs + 1)[1:-1])
        fine.append(np.append(inner, right))
    grid = np.concatenate(fine)
    before_dividends = [time - _MOMENT for time in dividends if time > start + _MOMENT]
    times = distinct_times(np.append(grid, before_dividends))[int(start > SAME_TIME) :]

    def among(dates: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.abs(times[:, None] - dates).min(axis=1) <= SAME_TIME)

    return ExerciseDates(
        times,
        coarse=among(np.append(grid[::2], before_dividends)),
        movable=~among(np.append(ends, before_dividends)),
    )


def swaption_scales(start: float, end: float) -> ExerciseScales:
    """The scales of an American swaption, whose swap rate has next to no drift.

    One that can be exercised today is taken to be at its boundary. By a later start the paths have
    spread, and even dates do.
    """
    moneyness = 1.0 if start <= SAME_TIME else -math.inf
    return ExerciseScales(moneyness, drift=0.0, carry=_SWAP_CARRY * (end - start))
