"""The directions in which a payoff changes most, for Sobol's first coordinates to drive.

They are the principal components of its gradient (Xiao and Wang, 2019). A path's own components
miss them where the payoff reads only some assets or rates, a spread, or the early dates.
"""

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Probe
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sobol import SobolNormals
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Key, Stream

_COORDINATES, _GRADIENTS, _DIRECTIONS = 31, 32, 8
"""About a thousand payoffs, as in the smallest trial. Later directions would be mostly noise."""
_STEP = 0.5
"""Of a difference, in standard deviations. Unlike an adjoint, a step this wide sees a jump too."""
_ALIGNED = 0.97
"""With this share of the gradient along the first coordinate, there is nothing to gain."""


def fit_directions(integrand: Integrand, design: Design, key: Key) -> list[list[float]] | None:
    """`Design.directions` for the integrand's total; None if its construction already suits it."""
    layout = integrand.driver.layout
    count = min(layout.path_dimensions, _COORDINATES)
    moves = np.zeros((layout.dimensions, 1 + count))
    moves[: layout.path_dimensions, 1:] = _STEP * SobolNormals(layout, design).leading_moves(count)
    starts = Stream((*key, "directions")).normals(layout.dimensions, _GRADIENTS)
    start, move = np.divmod(np.arange(_GRADIENTS * (1 + count)), 1 + count)
    probe = Probe(integrand.driver, integrand.total[None])
    tiles = (slice(first, first + probe.width) for first in range(0, len(start), probe.width))
    values = np.hstack([probe.at_normals(starts[:, start[t]] + moves[:, move[t]]) for t in tiles])
    values = values.reshape(_GRADIENTS, -1)
    gradients = values[:, 1:] - values[:, :1]
    if not 0 < (size := np.abs(gradients).max()) < np.inf:
        return None
    moments = (gradients / size).T @ (gradients / size)
    if moments[0, 0] > _ALIGNED * np.trace(moments):
        return None
    directions: list[list[float]] = principal_components(moments)[1].T[:_DIRECTIONS].tolist()
    return directions
