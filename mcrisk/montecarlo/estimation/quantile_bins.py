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
_DOUBT = 6.0  # standard errors of the pilot
_RUNGS = 16
_LADDER = 1.6 ** np.arange(_RUNGS) / 32
_THIN = 1e-11


class QuantileBins(Record):
    levels: list[float]
    marks: Array
    """`[4, level, variable]`: where the quantile may start, is expected and may end; a scale."""

    @classmethod
    def around(cls, sample: Floats, levels: Sequence[float]) -> Self:
        """From a pilot's `[variable, path]`."""
        chances, count = np.array(levels), sample.shape[1]
        doubt = _DOUBT * np.sqrt(chances * (1.0 - chances) / count)
        places = (np.array([chances - doubt, chances, chances + doubt]) * count).astype(int)
        ordered = np.sort(sample, axis=1).T
        low, anchor, high = ordered[places.clip(0, count - 1)]
        scale = np.maximum(high - low, (ordered[-1] - ordered[0]) / 16)
        return cls(levels=list(levels), marks=np.array([low, anchor, high, scale]))

    @property
    def _thin(self) -> Floats:
        return _THIN * (np.abs(self.marks[2]) + self.marks[3]) + 1e-300

    @property
    def anchors(self) -> Floats:
        """`[level, variable]`, just above any atom there."""
        return self.marks[1] + self._thin

    def edges(self) -> Floats:
        """`[level, variable, edge]`. An atom at one of the marks has a thin bin to itself."""
        low, anchor, high, scale = self.marks[..., None]
        marks, thin = np.concatenate([low, anchor, high], axis=2), self._thin[..., None]
        even = low + (high - low) * np.arange(1, _BINS) / _BINS
        parts = [low - scale * _LADDER, marks - thin, even, marks + thin, high + scale * _LADDER]
        return np.sort(np.concatenate(parts, axis=2), axis=2)

    def estimates(
        self, counts: Floats, paths: int, tails: Sequence[Estimate], confidence: float
    ) -> list[list[Estimate]]:
        """`[level][variable]`, with Woodruff's (1952) intervals. `counts` is from `count_above`,
        and `tails` holds the chance of passing each anchor, whose error stands for the
        quantile's."""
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
    """The standard error and half-width at the wanted chance. Plain sampling's, if the anchor is
    too far off to tell."""
    if tail.std_error > 0 and 0.25 * wanted < tail.value < min(4.0 * wanted, 1.0):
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
