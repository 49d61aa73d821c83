"""Stratification along one direction (Glasserman, Heidelberger and Shahabuddin, 1999)."""

import numpy as np

from mcrisk.montecarlo.sampling.design import Strata
from mcrisk.montecarlo.sampling.directions import move_along
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.normal import uniforms_to_normals
from mcrisk.numerics.streams import Stream


class Stratifier:
    """Stratifies the normals along one direction, with one path of each group in each stratum.

    A path's weight is in proportion to its stratum's probability. More paths for a slice means
    thinner strata there, which is never worse than several paths in one wide stratum.
    """

    def __init__(self, strata: Strata, subspace: Subspace, count: int, rotate: bool) -> None:
        self._direction = subspace.lift(np.array(strata.direction)[:, None]).T.copy()
        shares = np.append(0.0, np.cumsum(strata.allocation))
        slices = np.linspace(0.0, 1.0, len(shares))
        self._edges = np.interp(np.linspace(0.0, shares[-1], count + 1), shares, slices)
        self._widths = np.diff(self._edges)
        self._rotate = rotate

    def apply(self, normals: Floats, weights: Floats, stream: Stream) -> None:
        """Replace each path's position along the direction with a draw from its own stratum."""
        count = len(self._widths)
        groups = len(weights) // count
        uniforms = self._edges[:-1] + self._widths * stream.uniforms(groups, count)
        if self._rotate:
            uniforms = (uniforms + stream.uniforms(groups, 1) / count) % 1.0
        wanted = uniforms.reshape(-1).clip(2.0**-60, 1.0 - 2.0**-53)
        uniforms_to_normals(wanted)
        drawn = self._direction @ normals[: self._direction.shape[1]]
        move_along(normals, self._direction, wanted - drawn)
        weights.reshape(groups, count)[:] = count * self._widths
