"""Stratification along a few directions (Glasserman, Heidelberger and Shahabuddin, 1999)."""

import math

import numpy as np

from mcrisk.montecarlo.sampling.design import Strata
from mcrisk.montecarlo.sampling.directions import move_along
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.normal import uniforms_to_normals
from mcrisk.numerics.streams import Stream


class Stratifier:
    """Spreads each group of paths over a grid of strata, which has an axis for each direction.

    By default every path has a stratum of its own. The paths that share a slice of an axis then
    take its thinner slices in a random order, so that each direction alone is stratified as finely
    as if it were the only one (multi-jittered sampling: Chiu, Shirley and Wang, 1994).

    A path's weight is its stratum's probability over its share of the group. More paths for a part
    of the first axis means thinner strata there, which is never worse than several in one.
    """

    def __init__(self, strata: Strata, subspace: Subspace, paths: int, rotate: bool) -> None:
        """`paths` are in each group. A pilot's may be too few for the strata that were asked for,
        and it then gets the default."""
        directions = np.array([strata.direction, *strata.further_directions])
        self._directions = subspace.lift(directions.T).T.copy()
        self._paths, self._rotate = paths, rotate
        count = strata.count if paths >= strata.cells else None
        self._grid = [count] * len(directions) if count else _grid_of(paths, len(directions))
        cells = np.arange(paths) % math.prod(self._grid)
        self._slices = np.unravel_index(cells, self._grid)
        """For each axis, the slice of each path in a group."""
        self._fineness = count or paths
        shares = np.append(0.0, np.cumsum(strata.allocation))
        evenly = np.linspace(0.0, shares[-1], self._fineness + 1)
        self._edges = np.interp(evenly, shares, np.linspace(0.0, 1.0, len(shares)))
        """Of the thinnest slices of the first axis, as probabilities."""
        self._widths = np.diff(self._edges)
        self._weights = paths * self._fineness / (math.prod(self._grid) * np.bincount(cells)[cells])
        """Of each path, over the width of its slice."""

    def apply(self, normals: Floats, weights: Floats, stream: Stream) -> None:
        """Replace each path's position along the directions with a draw from its own stratum."""
        groups = len(weights) // self._paths
        uniforms = np.empty((len(self._grid), groups, self._paths))
        for axis, row in enumerate(uniforms):
            slices, within = self._thinnest(axis, groups, stream), stream.uniforms(*row.shape)
            if axis == 0:
                row[:] = self._edges[slices] + self._widths[slices] * within
                weights.reshape(row.shape)[:] = self._weights * self._widths[slices]
            else:
                row[:] = (slices + within) / self._fineness
            if self._rotate:
                row[:] = (row + stream.uniforms(groups, 1) / self._fineness) % 1.0
        wanted = uniforms.reshape(len(uniforms), -1).clip(2.0**-60, 1.0 - 2.0**-53)
        uniforms_to_normals(wanted.reshape(-1))
        drawn = self._directions @ normals[: self._directions.shape[1]]
        move_along(normals, self._directions, wanted - drawn)

    def _thinnest(self, axis: int, groups: int, stream: Stream) -> Integers:
        """Each path's thinnest slice of an axis, in every group or in each."""
        slices = self._slices[axis]
        if self._grid[axis] == self._fineness:
            return slices
        return (slices + stream.uniforms(groups, self._paths)).argsort().argsort()


def _grid_of(cells: int, axes: int) -> list[int]:
    """Slices of each axis that make this many cells: as even as may be, and most on the first."""
    further = 2 ** (int(math.log2(cells)) // axes)
    while cells % further ** (axes - 1):
        further //= 2
    return [cells // further ** (axes - 1), *[further] * (axes - 1)]
