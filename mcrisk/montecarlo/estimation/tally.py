"""The sums that a chunk of paths leaves behind, which merge with other chunks'."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.montecarlo.estimation.moments import LevelSums, Moments, Replicates
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel, summing_kernel
from mcrisk.schema.record import Array, Record

TOTAL = 0
"""The payoff column of an integrand's total, which `Integrand.payoffs` puts first."""


class Tally(Record):
    """The summary of some paths of an estimator."""

    paths: int
    samples: Moments | Replicates | LevelSums
    """Of the estimator's columns, over independent groups of paths."""
    extremes: Array
    """`[2, payoff column]`: a low and a high value of each payoff, equal only if all were. They are
    no longer widened once they differ."""
    sums: Array
    """`[3, payoff column]`: `absolute_sums`, `squared_sums` and `plain_squares`."""

    @property
    def varied(self) -> NDArray[np.bool_]:
        """Whether each payoff differed between any two paths."""
        return np.less(self.extremes[0], self.extremes[1])

    @property
    def absolute_sums(self) -> Floats:
        """Σ|x|, where x = weight·(payoff − baseline)/unit."""
        return np.asarray(self.sums[0])

    @property
    def squared_sums(self) -> Floats:
        """Σx². With `absolute_sums` it gives the effective sample size."""
        return np.asarray(self.sums[1])

    @property
    def plain_squares(self) -> Floats:
        """Σ weight·(payoff − origin)²/unit: plain sampling's variance, without running it."""
        return np.asarray(self.sums[2])

    def merge(self, other: Self) -> Self:
        lowest = np.minimum(self.extremes[0], other.extremes[0])
        highest = np.maximum(self.extremes[1], other.extremes[1])
        return type(self)(
            paths=self.paths + other.paths,
            samples=self.samples.merge(other.samples),  # type: ignore[arg-type]
            extremes=np.array([lowest, highest]),
            sums=self.sums + other.sums,
        )


@kernel
def track_range(values: Floats, paths: int, extremes: Floats) -> None:
    """Widen `extremes[2, column]` by `values[column, path]`, until they differ."""
    for column in range(len(values)):
        for path in range(min(paths, values.shape[1])):
            if extremes[0, column] < extremes[1, column]:
                break
            extremes[0, column] = min(extremes[0, column], values[column, path])
            extremes[1, column] = max(extremes[1, column], values[column, path])


@summing_kernel
def track_excess(
    weights: Floats,
    values: Floats,
    paths: int,
    baselines: Floats,
    origin: float,
    unit: float,
    sums: Floats,
) -> None:
    """Add a tile's weighted payoffs to the three rows of `Tally.sums`."""
    inverse = 1.0 / unit
    for column in range(len(values)):
        sizes, squares, plain = 0.0, 0.0, 0.0
        for path in range(min(paths, values.shape[1])):
            weight, value = weights[path] * inverse, values[column, path]
            weighted = weight * (value - baselines[column])
            sizes += abs(weighted)
            squares += weighted * weighted
            plain += weight * (value - origin) * (value - origin)
        sums[0, column] += sizes
        sums[1, column] += squares
        sums[2, column] += plain
