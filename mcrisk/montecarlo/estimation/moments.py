"""Summaries of independent samples. Each has one entry per column, and merges in any grouping."""

from typing import Self

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import summing_kernel
from mcrisk.schema.record import Array, Record


class Moments(Record):
    """The mean and the second and third central sums of independent samples."""

    count: int
    mean: Array
    scale: Array
    """The unit of the two sums. Without it the square of 1e-200 would be 0."""
    squares: Array
    """Σ((x − mean)/scale)²."""
    cubes: Array
    """Σ((x − mean)/scale)³."""

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """The moments of `[column, sample]`."""
        mean, scale, squares, cubes = results = np.empty((4, len(samples)))
        _central_sums(np.ascontiguousarray(samples), results)
        return cls(count=samples.shape[1], mean=mean, scale=scale, squares=squares, cubes=cubes)

    def merge(self, other: Self) -> Self:
        """The moments of both sets of samples, by Pébay (2008), formulas 1.2 and 2.1."""
        m, n = float(self.count), float(other.count)
        gap = other.mean - self.mean
        scale = np.maximum(np.maximum(self.scale, other.scale), np.abs(gap))
        unit = np.where(scale > 0, scale, 1.0)
        ours, theirs, distance = self.scale / unit, other.scale / unit, gap / unit
        our_squares, their_squares = self.squares * ours**2, other.squares * theirs**2
        return type(self)(
            count=self.count + other.count,
            mean=self.mean + gap * (n / (m + n)),
            scale=scale,
            squares=our_squares + their_squares + distance**2 * (m * n / (m + n)),
            cubes=self.cubes * ours**3
            + other.cubes * theirs**3
            + distance**3 * (m * n * (m - n) / (m + n) ** 2)
            + 3.0 * distance * (m * their_squares - n * our_squares) / (m + n),
        )

    @property
    def moments(self) -> "Moments":
        """Itself, so that a tally's samples give their moments whichever kind they are."""
        return self

    @property
    def std_error(self) -> Floats:
        return self.scale * np.sqrt(self.squares / (self.count * max(self.count - 1.0, 1.0)))

    @property
    def skewness_of_mean(self) -> Floats:
        """The samples' skewness over the root of their number."""
        return self.cubes / np.maximum(self.squares, 1e-100) ** 1.5


class Replicates(Record):
    """Sums over a fixed set of replicates, each of which grows with every chunk."""

    members: int
    """Paths in each replicate."""
    sums: Array
    """`[column, replicate]`."""

    def merge(self, other: Self) -> Self:
        return type(self)(members=self.members + other.members, sums=self.sums + other.sums)

    @property
    def means(self) -> Floats:
        """`[column, replicate]`: each replicate's own mean."""
        return self.sums / self.members

    @property
    def moments(self) -> Moments:
        return Moments.of(self.means)


class LevelSums(Record):
    """The sums of each level of a multilevel run. A replicate's estimate adds its levels' means."""

    levels: list[Replicates]
    """The coarsest first."""

    def merge(self, other: Self) -> Self:
        pairs = zip(self.levels, other.levels, strict=True)
        return type(self)(levels=[ours.merge(theirs) for ours, theirs in pairs])

    @property
    def moments(self) -> Moments:
        return Moments.of(np.sum([level.means for level in self.levels], axis=0))


@summing_kernel
def _central_sums(samples: Floats, results: Floats) -> None:
    """Fill `results[4, column]` with the mean, the scale, and the scaled squares and cubes."""
    columns, count = samples.shape
    for column in range(columns):
        # Measured from the first sample, equal samples have a variance of exactly 0.
        row, first = samples[column], samples[column, 0]
        offset, scale = 0.0, 0.0
        for i in range(count):
            offset += row[i] - first
            scale += abs(row[i] - first)
        mean, scale = first + offset / count, scale / count
        squares, cubes = 0.0, 0.0
        if scale > 1e-305:
            inverse = 1.0 / scale
            for i in range(count):
                distance = (row[i] - mean) * inverse
                squares += distance * distance
                cubes += distance * distance * distance
        results[0, column], results[1, column] = mean, scale
        results[2, column], results[3, column] = squares, cubes
