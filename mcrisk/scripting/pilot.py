"""A few paths on which a script is tried, to learn what its text does not say: how widely the two
sides of a condition spread, and which variables its value depends on most.

They are the same for every seed and every bump, so they add no noise to a difference.
"""

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.program import Program, Tile
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline

_FEWEST_PATHS, _MOST_PATHS = 64, 4096
_NUMBERS = 2**21  # that a pilot keeps, unless it has the fewest paths: 16 MB
_TILE_NUMBERS = 2**22
_SPREADS = np.array([1.0] * 13 + [2.0, 3.0, 5.0])
"""With `exaggerated`, these multiply the normals of each sixteen paths, to reach rare branches."""


def unbumped(paths: EquityPaths, times: Floats) -> EquityPaths:
    """New paths of the same model on these times, with no bump and no technique."""
    setup = Setup(paths.setup.scheme, paths.setup.steps_per_year)
    return EquityPaths(paths.model, Timeline(times), setup, Driver())


def sample(rows: Node, *, exaggerated: bool = False) -> Floats:
    """`[row, path]`: the values of a node of such paths."""
    program, stream = Program([rows]), Stream(("script pilot",))
    count = int(np.clip(_NUMBERS // max(len(rows), 1), _FEWEST_PATHS, _MOST_PATHS))
    width = 16 * int(np.clip(_TILE_NUMBERS // max(16 * program.rows, 1), 1, _FEWEST_PATHS // 16))
    normals = {
        node: np.empty((*node.shape, width))
        for node in program.nodes
        if node.varies and node.operation is None
    }
    spreads = np.resize(_SPREADS if exaggerated else 1.0, width)
    tile, values = Tile(program, width, normals), np.empty((len(rows), count // width, width))
    for part in range(count // width):
        for array in normals.values():
            np.multiply(stream.normals(*array.shape), spreads, out=array)
        tile.run()
        values[:, part] = tile[rows]
    return values.reshape(len(rows), -1)
