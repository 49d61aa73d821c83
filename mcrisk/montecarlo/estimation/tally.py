"""What a chunk of paths leaves behind."""

from typing import Self

import numpy as np

from mcrisk.montecarlo.estimation.moments import Moments, Replicates
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import kernel, summing_kernel
from mcrisk.schema.record import Array, Record


class Tally(Record):
    paths: int
    samples: Moments | Replicates
    varied: Array
    """For each payoff column, two values before any weight or control: equal only if all were."""
    sums: Array
    """`[3, payoff column]`: Σ|x|, Σx² and Σw·d²/unit, for the weight w, x = w·(payoff −
    baseline)/unit
    and d = payoff − origin. They give the effective sample size, and plain sampling's variance
    without running it."""

    def merge(self, other: Self) -> Self:
        lowest = np.minimum(self.varied[0], other.varied[0])
        highest = np.maximum(self.varied[1], other.varied[1])
        return type(self)(
            paths=self.paths + other.paths,
            samples=self.samples.merge(other.samples),  # type: ignore[arg-type]
            varied=np.array([lowest, highest]),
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
    """Add a tile to `Tally.sums`."""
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
