"""The Brownian motions whose increments hedge a regression's cash flows."""

from typing import Any

import numpy as np

from mcrisk.graph import Node, concatenate, running_total
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions

_MAX_FACTORS = 3  # each adds to the sample's memory, and later ones move a value little


def brownian_motions(paths: Paths[Any], times: Floats, asset: int, all_factors: bool) -> list[Node]:
    """Each `[time]`: the motion that drives an asset or, with `all_factors`, the first few."""
    if not len(paths.step_lengths):
        return []
    normals = [paths.driving_normals(asset)]
    if all_factors:
        factors = paths.factor_normals
        normals = [factors[i] for i in range(min(len(factors), _MAX_FACTORS))]
    sums = [running_total(rows * np.sqrt(paths.step_lengths)) for rows in normals]
    return [concatenate([[0.0], rows])[positions(paths.times, times)] for rows in sums]
