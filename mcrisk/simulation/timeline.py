"""The dates that a product needs, and the grid of steps that covers them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME

_ROUNDING = 1e-9
"""A gap that exceeds a whole number of steps by less than this share of one gets no more."""
_JUST_AFTER = 1e-3 * SAME_TIME
"""A time may fall this far short of its date on the grid, through rounding."""
_MERGED_WITHIN = 100 * SAME_TIME
"""A run of nearly equal dates is merged into its first, which may be this far before its last."""


@dataclass(frozen=True)
class FinalInterval:
    """A span in which a payoff observes only the price at `end`, and none after `after`.

    Conditional Monte Carlo may put a closed form in the place of its draws.
    """

    after: float
    end: float


@dataclass(frozen=True)
class Timeline:
    """What a product needs a model to simulate. Times are in years from today."""

    dates: Sequence[float] | Floats = ()
    """On which prices or rates are observed."""
    final_intervals: Sequence[FinalInterval] = ()
    monitored_until: float = 0.0
    """The path is monitored continuously up to this time."""
    last_maturity: float = 0.0
    """The latest maturity of a bond whose price is observed."""
    movable_dates: Sequence[float] | Floats = ()
    """Those of `dates` that only stand in for continuous time, as an American option's do."""
    barriers: Sequence[float] = ()
    """The levels that are monitored continuously. The first steps are short if one is near."""
    barrier_options: int = 0
    """How many there are. They share a limit on the size of their hedges' tables."""

    @property
    def horizon(self) -> float:
        """The last time that is simulated."""
        ends = [interval.end for interval in self.final_intervals]
        return float(max(self.monitored_until, np.max(self.dates, initial=0.0), *ends))

    @property
    def end(self) -> float:
        """The last time that the model must reach, by a path or by a bond."""
        return max(self.horizon, self.last_maturity)

    @staticmethod
    def merge(timelines: Iterable["Timeline"]) -> "Timeline":
        """The timeline of several products. A date stays movable unless one of them fixes it."""
        parts = list(timelines)
        movable = np.concatenate([part.movable_dates for part in parts])
        if len(movable):
            fixed = np.concatenate([np.setdiff1d(part.dates, part.movable_dates) for part in parts])
            movable = np.setdiff1d(movable, fixed)
        return Timeline(
            np.unique(np.concatenate([part.dates for part in parts], axis=None)),
            list(dict.fromkeys(interval for part in parts for interval in part.final_intervals)),
            max(part.monitored_until for part in parts),
            max(part.last_maturity for part in parts),
            movable,
            sorted({level for part in parts for level in part.barriers}),
            sum(part.barrier_options for part in parts),
        )


def distinct_times(dates: ArrayLike) -> Floats:
    """Today and the given dates, in order and each once."""
    times = np.concatenate([dates, 0.0], axis=None)
    times.sort()
    return times[np.concatenate([[True], times[1:] - times[:-1] > SAME_TIME])]


def time_grid(dates: ArrayLike, longest_step: float | Floats, refinement: int = 1) -> Floats:
    """Today, the dates, and evenly spaced times between them so that no step is too long.

    `longest_step` may give one length for each gap between dates. `refinement` then cuts
    every step into that many.
    """
    times = distinct_times(dates)
    gaps = times[1:] - times[:-1]
    counts = np.maximum(np.ceil(gaps / longest_step - _ROUNDING), 1).astype(np.int64)
    if counts.sum() > limits.DATES:
        raise Refusal(
            f"the path would have {counts.sum():,} steps and the limit is {limits.DATES:,}; "
            "use fewer dates or fewer steps_per_year"
        )
    return subdivided(times, counts * refinement)


def subdivided(points: Floats, counts: Integers) -> Floats:
    """The points, with each gap between them cut into its count of equal parts."""
    if (counts == 1).all():
        return points
    within_gap = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    parts = np.repeat(np.diff(points) / counts, counts)
    return np.append(np.repeat(points[:-1], counts) + within_gap * parts, points[-1])


def halved(grid: Floats, dates: ArrayLike) -> Floats:
    """The grid with its steps joined in pairs between the dates, which it keeps. Where their number
    is odd, three are joined once."""
    kept = np.unique(np.append(positions(grid, dates), [0, len(grid) - 1]))
    counts = np.maximum(np.diff(kept) // 2, 1)
    return grid[(subdivided(kept.astype(float), counts) + 0.5 + _ROUNDING).astype(np.int64)]


def first_fixed_time(grid: Floats, dates: Floats, movable: ArrayLike) -> float:
    """The first time of the grid that theta's bump leaves in place.

    It is the end of the first step or, if movable dates come first, the first date that is not.
    """
    fixed = np.setdiff1d(dates, movable) if np.size(movable) else np.asarray(dates)
    first = float(fixed[fixed > SAME_TIME].min(initial=grid[-1]))
    if (np.asarray(movable) < first).any():
        return first
    return float(grid[1]) if len(grid) > 1 else 1.0


def positions(grid: Floats, times: ArrayLike) -> Integers:
    """The index of each time in a grid that holds it."""
    times = np.asarray(times)
    found = np.searchsorted(grid, times + _JUST_AFTER, side="right") - 1
    # The first date is today's, even if the paths start a little off it.
    found = np.where(times == 0, 0, np.maximum(found, 0))
    missing = (found > 0) & (times - grid[found] > _MERGED_WITHIN)
    assert not missing.any(), "a date is missing from the timeline"
    return found


def dates_within(times: Floats, starts: Floats, ends: Floats) -> tuple[Integers, Integers]:
    """Every pair of a time and a span [start, end) that contains it.

    Returns the pairs' indexes into `times`, and those into the spans.
    """
    first = np.searchsorted(times, starts - SAME_TIME)
    counts = np.maximum(np.searchsorted(times, ends - SAME_TIME) - first, 0)
    if counts.sum() > limits.NUMBERS_PER_PATH:
        raise Refusal(
            f"{counts.sum():,} cash flows would be valued on each path, and the limit is "
            f"{limits.NUMBERS_PER_PATH:,}; use a coarser grid"
        )
    spans = np.repeat(np.arange(len(starts)), counts)
    return np.arange(len(spans)) - (np.cumsum(counts) - counts - first)[spans], spans
