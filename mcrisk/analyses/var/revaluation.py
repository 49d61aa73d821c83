"""A portfolio's losses in given scenarios."""

from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.var.exposure import Exposure
from mcrisk.graph import path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.montecarlo.executor import require_finite
from mcrisk.numerics.arrays import Floats, aligned_empty

_WIDTH = 128  # scenarios in a tile: few enough that thousands of positions stay in cache


def revalue(exposure: Exposure, returns: Floats) -> Iterator[Floats]:
    """Yield the losses `[part, scenario]` under `returns[asset, scenario]`, one tile of scenarios
    at a time. Each tile overwrites the one before."""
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
    """`[part, scenario]`: the loss on each part of the portfolio in each scenario."""
    return np.hstack([tile.copy() for tile in revalue(exposure, returns)])


def total_losses(exposure: Exposure, returns: Floats) -> Floats:
    """`[scenario]`: the whole portfolio's loss in each scenario."""
    return np.concatenate([tile.sum(axis=0) for tile in revalue(exposure, returns)])
