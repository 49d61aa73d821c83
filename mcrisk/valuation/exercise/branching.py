"""Paths that branch off another at a date.

A branch repeats its parent's normals up to that date and draws the rest afresh. That restarts any
model, with its whole past, at the price of simulating the shared part again.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import Node
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.batching import Workload
from mcrisk.montecarlo.executor import Workspace
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions

_NANOSECONDS_PER_NORMAL = 3.0
_NANOSECONDS_TO_FILL_A_TILE = 20_000.0
"""The cost model's prices for drawing normals, and for the NumPy calls that place them."""


class Branching:
    """Computes `outputs` on paths whose normals the caller sets, to branch them at `times`."""

    def __init__(self, paths: Paths[Any], times: Floats, outputs: Sequence[Node]) -> None:
        self._driver, self._program = paths.driver, Program(outputs)
        self.dimensions = paths.driver.layout.dimensions
        self._steps_before = positions(paths.times, times)
        self._steps = paths.driver.steps_of_dimensions()
        cost = self._program.path_nanoseconds + _NANOSECONDS_PER_NORMAL * self.dimensions
        self.workload = Workload(
            self._program.rows, cost, self._program.tile_nanoseconds + _NANOSECONDS_TO_FILL_A_TILE
        )

    def drawn_by(self, date: int) -> NDArray[np.bool_]:
        """Which of the normals have been drawn by the date with this number."""
        return self._steps < self._steps_before[date]

    def workspace(self, width: int, inputs: dict[Node, Floats] | None = None) -> Workspace:
        """The arrays for `width` paths. `inputs` are those of any further input nodes."""
        workspace = Workspace(self._program, self._driver, self.dimensions, width, inputs)
        workspace.weights.fill(1.0)
        return workspace
