"""How many paths each level gets, and what the run will then cost and achieve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.numerics.arrays import Floats

_SIZES = np.geomspace(1.0, 1e11, 256)
"""The paths of the coarsest level among which a run's end is sought: each is a tenth more."""


@dataclass(frozen=True)
class LevelStatistics:
    """What a pilot found of one level: a grid's own values, or their changes from a coarser one."""

    variances: Floats
    """`[column]`: the variance of a mean, times its number of paths."""
    paths: int
    """In the pilot."""
    decay: float
    """Under Sobol points `variances` fall with this power of the paths; otherwise it is 0."""
    nanoseconds: float
    """Of a path, by the cost model."""

    def variance_of_mean(self, paths: Floats, columns: int | slice) -> Floats:
        return self.variances[columns] * (self.paths / paths) ** self.decay / paths


@dataclass(frozen=True)
class Goal:
    """What ends a run: whichever of these comes first."""

    column: int
    """The headline's."""
    variance: float
    """Of the headline; 0 if the paths are fixed."""
    paths: int
    nanoseconds: float


@dataclass(frozen=True)
class Allocation:
    """The paths on each level when a run ends, the coarsest level first."""

    paths: Floats
    variances: Floats
    """`[column]`: of the estimates."""
    nanoseconds: float

    def work(self, goal: Goal) -> float:
        """Variance times cost, which is the lower the better. Beating a target earns nothing."""
        return max(float(self.variances[goal.column]), goal.variance) * self.nanoseconds


def allocate(levels: Sequence[LevelStatistics], goal: Goal, fewest: float) -> Allocation:
    """Share out the paths so that a further nanosecond would lower the variance as much on any
    level. With no decay they are then in proportion to √(variance/cost) (Giles, 2008); with it,
    this is the rule of Giles and Waterhouse (2009). No level has more than the coarsest."""
    costs = np.array([level.nanoseconds for level in levels])[:, None]
    powers = np.array([2.0 + level.decay for level in levels])[:, None]
    at_one = np.array([level.variance_of_mean(np.ones(1), goal.column) for level in levels])
    gains = (powers - 1.0) * np.maximum(at_one / (at_one.max() or 1.0), 1e-30) / costs
    paths = (gains / gains[0] * _SIZES ** powers[0]) ** (1.0 / powers)
    paths = np.maximum(np.minimum(paths, _SIZES), fewest)
    variances = (at_one * paths ** (1.0 - powers)).sum(axis=0)
    nanoseconds = (paths * costs).sum(axis=0)
    goes_on = (paths.sum(axis=0) < goal.paths) & (nanoseconds < goal.nanoseconds)
    end = int(np.argmin(goes_on & ((variances > goal.variance) | (goal.variance == 0))))
    of_levels = [
        level.variance_of_mean(count, slice(None))
        for level, count in zip(levels, paths[:, end], strict=True)
    ]
    return Allocation(paths[:, end], np.sum(of_levels, axis=0), float(nanoseconds[end]))
