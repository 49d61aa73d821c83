"""A loss distribution in bins: bounded, mergeable, and fine where a quantile is expected."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel
from mcrisk.schema.record import Array, Record

NEAR_CELLS = 16
"""Around the expected VaR, each part's loss is summed in this many cells, for its contribution."""

_HISTOGRAM_BINS = 40
_HISTOGRAM_TAILS = (0.999, 0.1)
"""The histogram starts at the loss exceeded with the first probability. It ends at the loss whose
tail is the second's share of that of the highest level."""
_BINS_PER_LEVEL = 96
"""So that interpolating within a bin errs by far less than a run's own error."""
_PILOT_ERRORS = 6.0
"""The fine bins reach this many of the pilot's standard errors either side of its quantile."""
_NEIGHBOURHOOD = 0.1
"""Further bins cover this share of the histogram's range either side, for a discrete loss."""
_LADDER = np.cumsum(1.04 ** np.arange(160)) / 200
"""Ever wider bins beyond the pilot's quantiles, out to 66 times the histogram's range."""


def weighted_quantiles(losses: Floats, weights: Floats, tails: Floats) -> Floats:
    """Quantiles of weighted paths: the lowest losses exceeded with at most the `tails`' chances."""
    order = np.argsort(-losses, kind="stable")
    above = np.cumsum(weights[order]) / len(losses)
    return losses[order][
        np.minimum(np.searchsorted(above, tails * (1 + 1e-12), "right"), len(losses) - 1)
    ]


class LossGrid(Record):
    """The bins in which a run counts its losses."""

    edges: Array
    """A loss on an edge falls in the bin above it."""
    histogram: list[float]
    """The edges that are reported."""
    anchor: float
    """The pilot's VaR at the first level."""
    reach: float
    """How far from `anchor` the true VaR may lie."""

    def cells(self, offsets: Floats) -> Integers:
        """The cell of each loss, given as its distance from the anchor, among `NEAR_CELLS` equal
        ones.
        """
        places = np.floor(offsets / max(self.reach, 1e-300) * (NEAR_CELLS // 2)) + NEAR_CELLS // 2
        return places.clip(0, NEAR_CELLS - 1).astype(np.int64)

    @classmethod
    def around(
        cls, losses: Floats, weights: Floats, levels: Sequence[float], thresholds: Sequence[float]
    ) -> Self:
        """Lay the bins out from a pilot's paths: finest near each level's quantile."""
        windows = []
        for tail in 1.0 - np.array(levels):
            centre = weighted_quantiles(losses, weights, np.array(tail))
            terms = weights * (losses >= centre)
            margin = (
                1.0
                + _PILOT_ERRORS
                * max(terms.std() / max(terms.mean(), 1e-300), 1.0)
                / len(terms) ** 0.5
            )
            low, high = weighted_quantiles(losses, weights, tail * np.array([margin, 1.0 / margin]))
            windows.append((float(low), float(centre), float(high)))
        ends = np.array(_HISTOGRAM_TAILS) * [1.0, 1.0 - max(levels)]
        low, high = weighted_quantiles(losses, weights, ends)
        span = max(high - low, 1e-9 * abs(high), 1e-100)
        histogram = np.linspace(low, low + span, _HISTOGRAM_BINS + 1)
        fine = [np.linspace(a, b, _BINS_PER_LEVEL + 1) for a, _, b in windows]
        # Wider too, so that the atoms of a discrete loss next to the pilot's each have a bin.
        fine += [
            np.linspace(c - _NEIGHBOURHOOD * span, c + _NEIGHBOURHOOD * span, _BINS_PER_LEVEL)
            for _, c, _ in windows
        ]
        low, anchor, high = windows[0]
        ladder = max(b for _, _, b in windows) + span * _LADDER
        edges = np.unique(np.concatenate([histogram, ladder, thresholds, [anchor], *fine]))
        return cls(
            edges=edges,
            histogram=histogram.tolist(),
            anchor=anchor,
            reach=max(anchor - low, high - anchor),
        )


class LossTally(Record):
    """Weighted sums of a run's losses, by bin and replicate, and of their parts in the tail."""

    members: int
    """Paths in each replicate."""
    bins: Array
    """`[2, replicate, bin]`: Σw and Σw·loss."""
    ranges: Array
    """`[3, bin]`: the lowest loss, the highest, and the number of paths."""
    tail_parts: Array
    """`[part, replicate]`: Σw·part over losses from the anchor up."""
    near_parts: Array
    """`[cell, part + 2, 2]`: over each cell of the losses within reach of the anchor, Σw·y and
    Σw·y·(loss − anchor), for y being each part, then 1, then loss − anchor."""
    tail_squares: float = 0.0
    """Σw² over losses from the anchor up."""

    @classmethod
    def empty(cls, grid: LossGrid, parts: int, replicates: int, members: int) -> Self:
        bins = len(grid.edges) + 1
        return cls(
            members=members,
            bins=np.zeros((2, replicates, bins)),
            ranges=np.array([[np.inf], [-np.inf], [0.0]]).repeat(bins, axis=1),
            tail_parts=np.zeros((parts, replicates)),
            near_parts=np.zeros((NEAR_CELLS, parts + 2, 2)),
        )

    def add(
        self, grid: LossGrid, first: int, losses: Floats, weights: Floats, parts: Floats
    ) -> float:
        """Add a tile's `losses[replicate, path]` and `parts[part, path]`, and return its tail's
        Σw².

        `first` is the number of the tile's first replicate.
        """
        groups, members = losses.shape
        _fill_bins(self.bins, self.ranges, first, grid.edges, losses, weights)
        in_tail, offsets = weights * (losses >= grid.anchor), (losses - grid.anchor).ravel()
        for group in range(groups):
            self.tail_parts[:, first + group] += (
                parts[:, group * members : (group + 1) * members] @ in_tail[group]
            )
        near = np.flatnonzero(np.abs(offsets) <= grid.reach)
        _fill_cells(
            self.near_parts, near, grid.cells(offsets[near]), offsets, weights.ravel(), parts
        )
        return float((in_tail * in_tail).sum())

    def merge(self, other: Self) -> Self:
        ours, theirs = self.ranges, other.ranges
        return type(self)(
            members=self.members + other.members,
            bins=self.bins + other.bins,
            ranges=np.array(
                [
                    np.minimum(ours[0], theirs[0]),
                    np.maximum(ours[1], theirs[1]),
                    ours[2] + theirs[2],
                ]
            ),
            tail_parts=self.tail_parts + other.tail_parts,
            near_parts=self.near_parts + other.near_parts,
            tail_squares=self.tail_squares + other.tail_squares,
        )

    @property
    def paths(self) -> int:
        return self.members * self.bins.shape[1]


@kernel
def _fill_bins(
    bins: Floats, ranges: Floats, first: int, edges: Floats, losses: Floats, weights: Floats
) -> None:
    """Add each path to its bin of `LossTally.bins` and `LossTally.ranges`."""
    for group in range(len(losses)):
        for path in range(losses.shape[1]):
            loss, weight = losses[group, path], weights[group, path]
            place, size = 0, len(edges)
            while size > 1:  # a binary search with no branch to mispredict
                half = size // 2
                place, size = place + half * (edges[place + half - 1] <= loss), size - half
            place += edges[place] <= loss
            bins[0, first + group, place] += weight
            bins[1, first + group, place] += weight * loss
            ranges[0, place] = min(ranges[0, place], loss)
            ranges[1, place] = max(ranges[1, place], loss)
            ranges[2, place] += 1.0


@kernel
def _fill_cells(
    sums: Floats, paths: Integers, cells: Integers, offsets: Floats, weights: Floats, parts: Floats
) -> None:
    """Add the listed paths to their cells of `LossTally.near_parts`."""
    for row in range(len(parts) + 2):
        for i, path in enumerate(paths):
            y = (
                parts[row, path]
                if row < len(parts)
                else 1.0
                if row == len(parts)
                else offsets[path]
            )
            sums[cells[i], row, 0] += weights[path] * y
            sums[cells[i], row, 1] += weights[path] * y * offsets[path]
