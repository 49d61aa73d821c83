"""A portfolio's losses in given scenarios."""

from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.var.exposure import Exposure
from mcrisk.graph import path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.montecarlo.executor import require_finite
from mcrisk.numerics.arrays import Floats, aligned_empty

_WIDTH = 128


def revalue(exposure: Exposure, returns: Floats) -> Iterator[Floats]:
    """`[part, scenario]` for `returns[asset, scenario]`, in tiles that overwrite each other."""
    node, inputs = path_input(len(returns)), aligned_empty(len(returns), _WIDTH)
    losses = exposure.losses(node)
    tile = Tile(Program([losses]), _WIDTH, {node: inputs})
    for start in range(0, returns.shape[1], _WIDTH):
        part = returns[:, start : start + _WIDTH]
        inputs[:, : part.shape[1]], inputs[:, part.shape[1] :] = part, 0.0
        tile.run()
        require_finite(tile[losses])
        yield tile[losses][:, : part.shape[1]]


def losses_by_part(exposure: Exposure, returns: Floats) -> Floats:
    return np.hstack([tile.copy() for tile in revalue(exposure, returns)])


def total_losses(exposure: Exposure, returns: Floats) -> Floats:
    return np.concatenate([tile.sum(axis=0) for tile in revalue(exposure, returns)])
