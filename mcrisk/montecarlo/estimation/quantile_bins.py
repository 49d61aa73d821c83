"""Quantiles of many variables at once, from bins that are narrow where a pilot expects each."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import summing_kernel
from mcrisk.schema.record import Array, Record

_BINS = 64
"""Equal bins between a quantile's lowest and highest likely values."""
_PILOT_ERRORS = 6.0
"""Those values are this many of the pilot's standard errors either side of its quantile."""
_RUNGS = 16
_LADDER = 1.6 ** np.arange(_RUNGS) / 32
"""Ever wider bins on either side, out to 36 scales, in case the pilot was far off."""
_SMALLEST_SCALE = 1 / 16
"""A share of the pilot's whole range, for a quantile that sits on an atom."""
_THIN = 1e-11
"""The relative width of an atom's own bin: wider than rounding, and narrower than any error."""
_NEAR_RATIO = 4.0
"""A tail's measured error is rescaled to another tail only within this factor of it."""


class QuantileBins(Record):
    """Bins for the quantiles of many variables, such as the exposure on each date."""

    levels: list[float]
    marks: Array
    """`[4, level, variable]`: where the quantile may start, is expected and may end; a scale."""

    @classmethod
    def around(cls, sample: Floats, levels: Sequence[float]) -> Self:
        """Lay the bins out from a pilot's `[variable, path]`."""
        chances, count = np.array(levels), sample.shape[1]
        margin = _PILOT_ERRORS * np.sqrt(chances * (1.0 - chances) / count)
        places = (np.array([chances - margin, chances, chances + margin]) * count).astype(int)
        ordered = np.sort(sample, axis=1).T
        low, anchor, high = ordered[places.clip(0, count - 1)]
        scale = np.maximum(high - low, (ordered[-1] - ordered[0]) * _SMALLEST_SCALE)
        return cls(levels=list(levels), marks=np.array([low, anchor, high, scale]))

    @property
    def _thin(self) -> Floats:
        return _THIN * (np.abs(self.marks[2]) + self.marks[3]) + 1e-300

    @property
    def anchors(self) -> Floats:
        """`[level, variable]`: the pilot's quantiles, moved just above any atom there."""
        return self.marks[1] + self._thin

    def edges(self) -> Floats:
        """`[level, variable, edge]`: the bins' edges. An atom at a mark has a thin bin."""
        low, anchor, high, scale = self.marks[..., None]
        marks, thin = np.concatenate([low, anchor, high], axis=2), self._thin[..., None]
        even = low + (high - low) * np.arange(1, _BINS) / _BINS
        parts = [low - scale * _LADDER, marks - thin, even, marks + thin, high + scale * _LADDER]
        return np.sort(np.concatenate(parts, axis=2), axis=2)

    def estimates(
        self, counts: Floats, paths: int, tails: Sequence[Estimate], confidence: float
    ) -> list[list[Estimate]]:
        """`[level][variable]`: the quantiles, with Woodruff's (1952) intervals.

        `counts` is from `count_above`. `tails` has the estimated chance of passing each anchor,
        whose error stands for that of the quantile's own tail.
        """
        above = np.cumsum(counts[..., ::-1], axis=2)[..., ::-1] / paths
        edges, thin, remaining = self.edges(), self._thin, iter(tails)
        found: list[list[Estimate]] = []
        for i, level in enumerate(self.levels):
            found.append([])
            for j in range(edges.shape[1]):
                error, reach = _tail_error(next(remaining), 1.0 - level, paths, confidence)
                chances = [max(1.0 - level + move, 1e-300) for move in (reach, 0.0, -reach)]
                ends = np.interp(-np.minimum(chances, 1.0), -above[i, j], edges[i, j]).tolist()
                near = 2.0 * float(thin[i, j])
                for mark in self.marks[:3, i, j].tolist():
                    ends = [mark if abs(end - mark) <= near else end for end in ends]
                low, value, high = ends
                spread = 0.5 * (high - low) * error / reach
                found[-1].append(Estimate(value=value, std_error=spread, ci=(low, high)))
        return found


def _tail_error(
    tail: Estimate, wanted: float, paths: int, confidence: float
) -> tuple[float, float]:
    """The standard error and the interval's half-width of a tail probability of `wanted`.

    They are rescaled from the measured `tail`, or are plain sampling's if that is too far off.
    """
    if tail.std_error > 0 and wanted / _NEAR_RATIO < tail.value < min(_NEAR_RATIO * wanted, 1.0):
        scale = math.sqrt(wanted * (1.0 - wanted) / (tail.value * (1.0 - tail.value)))
        return scale * tail.std_error, scale * (tail.ci[1] - tail.value)
    error = math.sqrt(wanted * (1.0 - wanted) / paths)
    return error, error * student_quantile(confidence, np.inf)


@summing_kernel
def count_above(counts: Floats, edges: Floats, values: Floats, weights: Floats) -> None:
    """Add each path's weight at the highest edge that its `values[variable, path]` passes.

    Most paths end on the lower ladder, where a sum for each rung is cheaper than a search.
    """
    found = np.empty(len(weights))
    for variable in range(len(values)):
        for path in range(len(found)):
            found[path] = values[variable, min(path, values.shape[1] - 1)]
        for level in range(len(edges)):
            row, sums = edges[level, variable], counts[level, variable]
            for rung in range(_RUNGS):
                low, high, weight = row[rung], row[rung + 1], 0.0
                for path in range(len(found)):
                    is_between = (found[path] > low) & (found[path] <= high)
                    weight += select(is_between, weights[path], 0.0)
                sums[rung] += weight
            for path in range(len(found)):
                place, size = _RUNGS, len(row) - _RUNGS
                if found[path] > row[place]:
                    while size > 1:  # a binary search with no branch to mispredict
                        half = size // 2
                        place, size = place + half * (row[place + half] < found[path]), size - half
                    sums[place] += weights[path]
