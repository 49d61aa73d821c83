"""The directions in which a payoff changes most, for Sobol's first coordinates to drive.

They are the principal components of its gradient (Xiao and Wang, 2019). A path's own components
miss them where the payoff reads only some assets or rates, a spread, or the early dates.
"""

import math

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Probe
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sobol import SobolNormals
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Key, Stream

_FEWEST_PAYOFFS = 1024
"""As in the smallest trial: 32 gradients in 31 coordinates."""
_MOST_COORDINATES = 47
"""Turning them costs each path their square."""
_GRADIENTS_PER_COORDINATE = 8
"""More no longer improve the directions."""
_GRADIENTS_PER_DIRECTION = 4
"""Further directions would be mostly noise."""
_STEP = 0.5
"""Of a difference, in standard deviations. Unlike an adjoint, a step this wide sees a jump too."""
_ALIGNED = 0.97
"""With this share of the gradient along the first coordinate, there is nothing to gain."""


def fit_directions(
    integrand: Integrand, design: Design, key: Key, payoffs: int = _FEWEST_PAYOFFS
) -> list[list[float]] | None:
    """`Design.directions` for the integrand's total, from about this many `payoffs`; None if its
    construction already suits it."""
    layout = integrand.driver.layout
    count = min(layout.path_dimensions, math.isqrt(payoffs) - 1, _MOST_COORDINATES)
    samples = min(payoffs // (1 + count), _GRADIENTS_PER_COORDINATE * max(count, 4))
    moves = np.zeros((layout.dimensions, 1 + count))
    moves[: layout.path_dimensions, 1:] = _STEP * SobolNormals(layout, design).leading_moves(count)
    starts = Stream((*key, "directions")).normals(layout.dimensions, samples)
    start, move = np.divmod(np.arange(samples * (1 + count)), 1 + count)
    probe = Probe(integrand.driver, integrand.total[None])
    tiles = (slice(first, first + probe.width) for first in range(0, len(start), probe.width))
    values = np.hstack([probe.at_normals(starts[:, start[t]] + moves[:, move[t]]) for t in tiles])
    values = values.reshape(samples, -1)
    gradients = values[:, 1:] - values[:, :1]
    if not 0 < (size := np.abs(gradients).max()) < np.inf:
        return None
    moments = (gradients / size).T @ (gradients / size)
    if moments[0, 0] > _ALIGNED * np.trace(moments):
        return None
    kept = samples // _GRADIENTS_PER_DIRECTION
    directions: list[list[float]] = principal_components(moments)[1].T[:kept].tolist()
    return directions
