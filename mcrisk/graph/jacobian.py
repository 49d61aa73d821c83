"""The whole Jacobian of a node that does not vary by path."""

import numpy as np

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.node import Node, Varies
from mcrisk.graph.program import Program, Tile
from mcrisk.numerics.arrays import Floats


def jacobian(output: Node, source: Node) -> Floats:
    """`[output element, source element]`, by one adjoint sweep for each element of the output."""
    seed, unit = Node(None, (), output.shape, Varies.BY_TILE), np.zeros((*output.shape, 1))
    rows = np.zeros((output.size, source.size))
    [adjoint] = adjoints({output: seed}, [source])
    if adjoint is None:
        return rows
    tile = Tile(Program([adjoint]), 1, {seed: unit})
    for element, row in enumerate(rows):
        unit.flat[element] = 1.0
        tile.run()
        row[:] = tile[adjoint].ravel()
        unit.flat[element] = 0.0
    return rows
